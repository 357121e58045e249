# @package _global_
# fcuc run: the cost of security against the size of the batteries. Each size has its own models.
study: ieee39-storage
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      battery_scale: 0,0.5,1,2
