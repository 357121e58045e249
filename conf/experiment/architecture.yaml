# @package _global_
# fcuc train: width and depth.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      sampling.budget: 8000
      audit.max_count: 4
      network.hidden: "[64],[256],[128,64],[96,64,64]"
      seed: 0,1,2
