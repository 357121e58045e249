# @package _global_
# The 48-unit system. Its area equivalents hold frequency up, so the limit is tight. Losing one
# takes a whole region's reactive power, which no schedule makes up for, so voltage is only reported.
study: npcc
limits: {nadir_hz: 59.8, voltage_pu: null, high_voltage_pu: null}
sampling: {budget: 4500, wide: 2000}
evaluation: {validation: 300, test: 500, calibration: 200, roi_drop_hz: 0.3}
audit: {max_count: 4}
network: {epochs: 150}
scheduling: {mip_gap: 0.005}
