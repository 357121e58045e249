# @package _global_
# fcuc train: active against random selection, at two budgets.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      sampling.method: active,random
      sampling.budget: 1000,3000
      sampling.batch: 100
      seed: 0,1,2
