# @package _global_
# fcuc train: what the networks read.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      sampling.budget: 8000
      audit.max_count: 4
      network.features: paper,load,headroom,full
      seed: 0,1,2
