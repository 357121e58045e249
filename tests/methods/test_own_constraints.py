from dataclasses import replace

import pytest

from fcuc.dynamics.criteria import Criteria
from fcuc.errors import InfeasibleError, InputError
from fcuc.methods.open_loop import schedule_ordinary
from fcuc.methods.verified import Simulators, schedule_verified
from fcuc.security.prediction import Predictors
from fcuc.uc.settings import ScheduleSettings
from tests import toys

GRID, DAY = toys.star_grid(), toys.day(200, 260)
FIRST, *_, LAST = (unit.name for unit in GRID.units)


def with_own(target, **arguments):
    return ScheduleSettings(constraints={"mine": {"_target_": target, **arguments}})


def capped(units, most_mwh):
    return with_own("examples.extensions.constraints.energy_cap", units=units, most_mwh=most_mwh)


class Row:
    def __init__(self, kind):
        self.kind = kind

    def __call__(self, model):
        on, p_mw = model.on[LAST][0], model.p_mw[FIRST][0]
        model.add({"on": on >= 1, "product": on * p_mw <= 5, "sum": on + p_mw}[self.kind])


def verified(settings):
    physics, predictors = toys.Physics(GRID), Predictors(toys.linear_nadir(GRID))
    simulators = Simulators(physics, physics)
    return schedule_verified(GRID, DAY, settings, Criteria(58.5), "all", predictors, simulators)


@pytest.mark.parametrize("schedule", [verified, lambda own: schedule_ordinary(GRID, DAY, own)])
def test_a_constraint_across_periods_binds_the_final_dispatch(schedule):
    free = schedule(ScheduleSettings())
    most_mwh = 0.9 * float(free.schedule.p_mw[:, 0].sum())
    held = schedule(capped([FIRST], most_mwh))
    assert 0 < held.schedule.p_mw[:, 0].sum() <= most_mwh + 0.01


def test_a_long_horizon_is_not_cut_into_windows_that_would_each_get_the_whole_cap():
    settings = replace(capped([FIRST], 500), window_periods=1, look_ahead_h=0.0)
    held = schedule_ordinary(GRID, toys.day(*[200] * 6), settings)
    assert held.schedule.p_mw[:, 0].sum() == pytest.approx(500, abs=0.01)


def test_a_constraint_binds_the_commitment():
    settings = with_own("tests.methods.test_own_constraints.Row", kind="on")
    assert not schedule_ordinary(GRID, DAY, ScheduleSettings()).schedule.on[0, -1]
    assert schedule_ordinary(GRID, DAY, settings).schedule.on[0, -1]


@pytest.mark.parametrize(
    ("settings", "error", "message"),
    [
        (capped([u.name for u in GRID.units], 300), InfeasibleError, "(?s)period 2.*too: mine"),
        (capped(["Z"], 1), InputError, r"constraints.mine: KeyError: 'Z' \(.*constraints.py, line"),
        (with_own(f"{__name__}.Row", kind="product"), InputError, "linear rows only"),
        (with_own(f"{__name__}.Row", kind="sum"), InputError, "takes one comparison"),
    ],
)
def test_a_constraint_that_cannot_work_is_named(settings, error, message):
    with pytest.raises(error, match=message):
        schedule_ordinary(GRID, DAY, settings)
