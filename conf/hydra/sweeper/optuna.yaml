# Adaptive search. fcuc asks Optuna for settings and tells it their scores; it needs no plug-in.
n_trials: 20  # settings tried, each with every seed
n_jobs: 2  # settings asked for at once, to train side by side
sampler:
  seed: 0
  n_startup_trials: 6  # drawn at random, before the scores guide the choice
params: null
