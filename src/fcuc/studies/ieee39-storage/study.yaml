# ieee39 with two solar farms and two batteries. The forecast is ieee39's day, with invented sun.
format_version: 1
name: ieee39-storage
base: ieee39
forecast: forecast.csv
solar_farms:
  - {name: S4, bus: 4, capacity_mw: 300}
  - {name: S27, bus: 27, capacity_mw: 300}
batteries:
  - {name: B8, bus: 8, power_mw: 150, energy_mwh: 300}
  - {name: B16, bus: 16, power_mw: 150, energy_mwh: 300}
