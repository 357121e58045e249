# `fcuc_base` holds every key with its default. It is built from fcuc.pipeline.config.Config, and
# `fcuc run --cfg` prints it. The groups below are overlays on it.
defaults:
  - fcuc_base
  - sampling: active
  - network: default
  - simulator: auto
  - security: verified
  - experiment: null
  - _self_
