# The paper's Algorithm 1: the most uncertain hundred of one fixed pool, round after round.
method: active
rule: entropy
fresh_pool: false
pool: 5000
initial: 100
batch: 100
budget: 1000
