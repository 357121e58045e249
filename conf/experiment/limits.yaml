# @package _global_
# fcuc run: what each under-frequency limit costs.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      limits.nadir_hz: 58.8,59.0,59.2
