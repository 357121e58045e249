from dataclasses import replace

import numpy as np
import pytest

from fcuc.grid.contingency import ContingencySet
from fcuc.methods.open_loop import schedule_ordinary
from fcuc.methods.prices import Probes, prices_of
from fcuc.uc.problem import Problem
from fcuc.uc.settings import ScheduleSettings
from tests.methods.test_storage import EXACT, MERIT, with_battery
from tests.methods.test_verified import GRID, LIMITS, verified
from tests.toys import Physics, day, star_grid

SHARE, RESPONSE_MW = 0.01, 0.5
# In the toy, more inertia is a smaller gain.
HEAVIER, QUICKER = Physics(GRID, gain=4 / (1 + SHARE)), Physics(GRID, response_mw=RESPONSE_MW)
PROBES = Probes(Physics(GRID), HEAVIER, SHARE, QUICKER, RESPONSE_MW)


@pytest.mark.parametrize("period_h", [1.0, 0.25])
def test_each_price_agrees_with_solving_again(period_h):
    forecast = day(345, wind_mw=[[10]], period_h=period_h)
    found = verified(Physics(GRID), forecast=forecast)
    problem = Problem(GRID, forecast, ScheduleSettings())
    prices = prices_of(problem, found, ContingencySet.ALL, LIMITS, PROBES)
    fixed = replace(forecast, commitment=found.schedule.on)

    def saving_per_h(truth, more_mw=0.0):
        changed = replace(fixed, load_mw=fixed.load_mw + more_mw)
        return (found.cost - verified(truth, truth, forecast=changed).cost) / period_h

    added_mws = SHARE * found.schedule.on[0] @ GRID.inertia_mws
    again = (
        -saving_per_h(Physics(GRID), 2.0) / 2.0,
        saving_per_h(HEAVIER) / added_mws,
        saving_per_h(QUICKER) / RESPONSE_MW,
    )
    assert np.ravel(list(vars(prices).values())) == pytest.approx(again, rel=0.05)
    assert min(again) > 0


def test_a_battery_carries_one_periods_price_into_another():
    grid, forecast = with_battery(star_grid(MERIT)), day(50, 110)
    found = schedule_ordinary(grid, forecast, EXACT)
    prices = prices_of(Problem(grid, forecast, EXACT), found, ContingencySet.ALL, LIMITS, PROBES)
    assert prices.energy_per_mwh == pytest.approx([10, 10 / 0.9 / 0.8 + 1], rel=0.02)
    assert not prices.inertia_per_mws_h.any() and not prices.fast_response_per_mw_h.any()
