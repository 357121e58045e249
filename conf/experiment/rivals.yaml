# @package _global_
# fcuc schedule: each rival in the network's place, open loop.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      security: paper
      contingencies: all
      security.predictor: ramp,sfr,tree,network
