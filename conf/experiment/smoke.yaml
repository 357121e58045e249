# @package _global_
# The whole job in miniature.
periods: 2
sampling: {budget: 400, initial: 200, batch: 100, pool: 1000}
network: {hidden: [32], epochs: 10}
evaluation: {validation: 100, test: 100, gate: 100}
audit: {min_count: 2}
