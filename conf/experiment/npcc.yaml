# @package _global_
# The 48-unit system. Its area equivalents hold frequency up, so the limit is tight.
study: npcc
limits: {nadir_hz: 59.8}
sampling: {budget: 6000}
evaluation: {validation: 300, test: 500, roi_drop_hz: 0.3}
audit: {max_count: 4}
network: {teacher_rows: 60000}
