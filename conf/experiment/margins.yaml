# @package _global_
# fcuc schedule: the open-loop method with a margin, and with its stability penalty.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      security: paper
      security.margin_hz: 0,0.05,0.1
      scheduling.stability_penalty: 0,1000
