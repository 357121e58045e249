# @package _global_
# The paper's method from end to end.
defaults:
  - override /sampling: paper
  - override /network: paper
  - override /security: paper
