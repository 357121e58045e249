# @package _global_
# fcuc train: the region of interest. Each trial is scored in its own, so compare `full.*`.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      sampling.budget: 8000
      audit.max_count: 4
      evaluation.roi_drop_hz: 1.0,1.2,1.5,2.0
      seed: 0,1
