# @package _global_
# fcuc train: how active selection chooses, in how many rounds and from how many candidates.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      sampling.budget: 2000
      sampling.rule: entropy,diverse,error
      sampling.batch: 100,400
      sampling.pool: 1000,5000
      seed: 0,1
