base: island/study.yaml
batteries:
  - {name: Store, bus: 2, power_mw: 15, energy_mwh: 30}
