# The NPCC 140-bus system, with 48 machines. The 21 classical ones stand for whole
# areas, so they must run, and keep the case's reactive limits. The others' reactive limits are
# those of a power factor of 0.85 lagging and 0.95 leading, at the machine's rating.
# Network and dynamic data are ANDES's. The wind farms, the limits and economics in units.csv and
# the day in forecast.csv are INVENTED: larger units are cheaper, and ranges follow the case's dispatch.
format_version: 1
name: npcc
case: andes:npcc/npcc.xlsx
units: units.csv
forecast: forecast.csv
wind_farms:
  - {name: W9, bus: 9, capacity_mw: 800}
  - {name: W44, bus: 44, capacity_mw: 800}
  - {name: W83, bus: 83, capacity_mw: 800}
min_online_share: 0.7
