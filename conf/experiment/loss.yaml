# @package _global_
# fcuc train: the regressor's loss and output, and the region that it favours.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      sampling.budget: 8000
      network.loss: mse,huber
      network.logarithmic: false,true
      evaluation.roi_drop_hz: 1.2,1.5
      seed: 0,1
