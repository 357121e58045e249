# @package _global_
# The paper's method from end to end.
defaults:
  - override /sampling: paper
  - override /network: paper
  - override /security: paper
limits: {voltage_pu: null}
scheduling: {v_min_pu: 0.8, v_max_pu: 1.2, reactive_limits: false}
