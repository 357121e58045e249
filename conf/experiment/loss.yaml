# @package _global_
# fcuc train: the regressor's loss and output, and whether it favours the region of interest.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      sampling.budget: 8000
      audit.max_count: 4
      network.loss: mse,huber
      network.logarithmic: false,true
      network.focus: false,true
      seed: 0,1
