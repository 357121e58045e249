# In place of config.yaml under `config=FILE`. `fcuc_base` then holds that file's settings, and no
# group overlays them unless the command line chooses one.
defaults:
  - fcuc_base
  - sampling: null
  - network: null
  - simulator: null
  - security: null
  - experiment: null
  - _self_
