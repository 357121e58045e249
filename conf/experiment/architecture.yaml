# @package _global_
# fcuc train: width and depth.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      sampling.budget: 8000
      network.hidden: "[64],[256],[512],[128,64]"
      seed: 0,1,2
