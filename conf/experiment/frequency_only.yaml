# @package _global_
# Frequency alone: the loss of any unit, with no criterion but stability and the nadir.
contingencies: all
limits: {voltage_pu: null}
scheduling: {v_min_pu: 0.8, v_max_pu: 1.2, reactive_limits: false}
