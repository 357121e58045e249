# The example island without its typical dynamics. Its plants are simple enough to check by hand.
name: island
case: case.json
units: units.csv
forecast: forecast.csv
wind_farms:
  - {name: Ridge, bus: 6, capacity_mw: 120}
load_range_mw: [160, 330]
