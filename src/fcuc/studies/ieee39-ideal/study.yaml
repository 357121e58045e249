# The network and farms of ieee39, with plants that are better than real ones: no valve rate limit,
# dead band or saturation, droop on the machines' MVA, and stabilisers that relieve load after a loss.
format_version: 1
name: ieee39-ideal
case: andes:ieee39/ieee39_full.xlsx
units: ../ieee39/units.csv
forecast: ../ieee39/forecast.csv
wind_farms:
  - {name: W2, bus: 2, capacity_mw: 900}
  - {name: W10, bus: 10, capacity_mw: 900}
  - {name: W20, bus: 20, capacity_mw: 900}
  - {name: W25, bus: 25, capacity_mw: 900}
load_model: current
load_range_mw: [2200, 6400]

# The case's own dynamic data are unfit: X''d is below Xl on nine machines of ten, and the machine
# at bus 39 has H = 50 s, which would decide every result alone. These are typical values.
edits:
  - model: GENROU
    set: {xd: 1.8, xq: 1.7, xd1: 0.3, xq1: 0.55, xd2: 0.25, xq2: 0.25, xl: 0.15, ra: 0.003,
          Td10: 8, Tq10: 0.4, Td20: 0.03, Tq20: 0.05}
  - model: GENROU
    where: {bus: 39}
    set: {M: 10}
  - model: IEEEX1
    set: {KA: 50, TA: 0.05, KE: 1, TE: 0.35, KF1: 0.05, TF1: 1, VRMAX: 8, VRMIN: -8,
          E1: 3, SE1: 0.1, E2: 4, SE2: 0.3}
  - model: TGOV1N
    replace_with: IEESGO
    set: {T1: 0.1, T2: 0, T3: 0.15, T4: 0.3, T5: 8, T6: 0.4, K1: 20, K2: 0.7, K3: 0.4,
          PMAX: 1, PMIN: 0}
  # Every bus gets a frequency meter of ours, so the case's ten are not needed.
  - model: IEEEST
    set: {busf: null}
  - model: BusFreq
    remove: true
