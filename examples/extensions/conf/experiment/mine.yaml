# @package _global_
# From the checkout: fcuc run --config-dir examples/extensions/conf +experiment=mine
study: examples/island/study.yaml
sampling:
  budget: 2000
  batch: 200
  selector:
    _target_: examples.extensions.selection.near
    drop_hz: 1.0
network:
  epochs: 40
  model:
    _target_: examples.extensions.network.Residual
    width: 32
  extra_features:
    _target_: examples.extensions.features.spare
  optimiser:
    _target_: torch.optim.AdamW
    weight_decay: 0.01
trainer:
  gradient_clip_val: 1.0
callbacks:
  early_stop:
    _target_: pytorch_lightning.callbacks.EarlyStopping
    monitor: validation_loss
    patience: 20
scheduling:
  constraints:
    coal_contract:
      _target_: examples.extensions.constraints.energy_cap
      units: [Coal]
      most_mwh: 260
evaluation: {validation: 300, test: 300, gate: 300}
