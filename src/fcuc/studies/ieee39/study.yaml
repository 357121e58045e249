# The IEEE 39-bus system with four wind farms. The network is ANDES's; the economics in units.csv
# and the day in forecast.csv are invented. The reactive limits are those of a power factor of 0.85
# lagging and 0.95 leading at the machine's rating, as is usual for steam sets.
format_version: 1
name: ieee39
base: ieee39-ideal
typical_dynamics:
  - {kind: steam, replace: [machine, exciter, governor]}
upgraded: true  # what was trained on, or edits, the plants of the base keeps working
