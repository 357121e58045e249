import numpy as np
import pytest

from fcuc.dynamics.criteria import Criteria
from fcuc.errors import InputError
from fcuc.grid.schedule import Schedule
from fcuc.security.verification import largest_dispatch_mismatch, verify_schedule
from tests.toys import Physics, day, star_grid

GRID = star_grid()
OUTPUTS = np.array([[60.0, 59.5, 58, 0], [180, 40, 0, 0]])
SCHEDULE = Schedule(OUTPUTS > 0, OUTPUTS, 0 * OUTPUTS, np.zeros((2, 0)))
FORECAST = day(*OUTPUTS.sum(axis=1))


def verify(rule="all", grid=GRID, forecast=FORECAST, schedule=SCHEDULE, predictor=None):
    return verify_schedule(grid, forecast, schedule, Criteria(59.0), rule, Physics(grid), predictor)


def test_every_online_unit_gets_a_row():
    verification = verify(predictor=Physics(GRID))
    assert verification.period.tolist() == [0, 0, 0, 1, 1]
    assert verification.scenarios.lost.tolist() == [0, 1, 2, 0, 1]
    assert verification.insecure_periods == [1]
    assert verification.predicted_nadir_hz == tuple(o.nadir_hz for o in verification.outcomes)


def test_units_tied_for_largest_all_get_a_row():
    assert verify("largest").scenarios.lost.tolist() == [0, 1, 0]


def test_a_period_with_no_unit_is_not_secure():
    nothing = Schedule(OUTPUTS < 0, 0 * OUTPUTS, 0 * OUTPUTS, np.zeros((2, 0)))
    assert verify("largest", schedule=nothing).insecure_periods == [0, 1]


def test_a_schedule_that_ignores_losses_shows_a_mismatch():
    assert largest_dispatch_mismatch(verify()) < 1e-6
    assert largest_dispatch_mismatch(verify(grid=star_grid(impedance=0.01 + 0.05j))) > 0.01


def test_a_schedule_of_another_length_is_refused():
    with pytest.raises(InputError, match=r"2 periods.*3 periods"):
        verify(forecast=day(100, 100, 100))
