# @package _global_
# fcuc train: an adaptive search over the optimiser's settings and the layers.
defaults:
  - override /hydra/sweeper: optuna
hydra:
  sweeper:
    params:
      sampling.budget: 8000
      audit.max_count: 4
      network.learning_rate: tag(log, interval(0.002, 0.05))
      network.weight_decay: interval(0.0, 0.5)
      network.hidden: "choice([128], [128,64], [96,64,64])"
