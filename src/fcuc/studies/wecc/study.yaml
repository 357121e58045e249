# The WECC 179-bus system, with 29 machines.
# Network and dynamic data are ANDES's. The wind farms, the limits and economics in units.csv and
# the day in forecast.csv are INVENTED: larger units are cheaper, and ranges follow the case's dispatch.
# Most machines and loads stand for whole areas, joined by long lines. So most samples with a unit
# off have no power flow, and the loss of G78, a sixth of the capacity, is seldom survived.
format_version: 1
name: wecc
case: andes:wecc/wecc_full.xlsx
units: units.csv
forecast: forecast.csv
wind_farms:
  - {name: W75, bus: 75, capacity_mw: 1200}
  - {name: W107, bus: 107, capacity_mw: 1200}
  - {name: W150, bus: 150, capacity_mw: 1200}
min_online_share: 0.85
load_range_mw: [42000, 54000]
