# @package _global_
# A label takes seconds here, so fewer are drawn.
simulator: {name: andes}
sampling: {budget: 600}
evaluation: {validation: 100, test: 200, gate: 200}
