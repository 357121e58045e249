from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fcuc.errors import InfeasibleError
from fcuc.grid.plants import Battery, FastResponse
from fcuc.grid.schedule import Schedule
from fcuc.grid.storage import possible_reserve_mw, stored_mwh
from fcuc.methods.open_loop import schedule_ordinary
from fcuc.uc.settings import ScheduleSettings
from fcuc.uc.validator import find_violations
from tests import toys
from tests.methods.test_verified import FORECAST, GRID, verified
from tests.toys import Physics, day, star_grid, unit

EXACT = ScheduleSettings(mip_gap=0.0)
BATTERY = Battery("Store", "hub", 40, 80, 40, 40, 0.9, 0.8, wear_cost_per_mwh=1.0)
MERIT = (
    unit("A", 0, 100, 0, 10, must_run=True),
    unit("B", 0, 60, 0, 25, must_run=True),
    unit("C", 0, 200, 0, 70, must_run=True),
)
LOAD_MW = (50, 70, 130, 190, 210, 120)


def with_battery(grid, **changes):
    return replace(grid, batteries=(replace(BATTERY, **changes),))


def test_arbitrage_worked_by_hand():
    # 40 MW bought at 10 stores 36 MWh, which sell as 28.8 MW in place of the dearest unit's.
    found = schedule_ordinary(with_battery(star_grid(MERIT)), day(50, 220), EXACT)
    assert found.schedule.battery_mw[:, 0] == pytest.approx([-40, 28.8])
    assert found.cost == pytest.approx(90 * 10 + 1000 + 1500 + (60 - 28.8) * 70 + 28.8)


def test_the_cost_is_the_one_that_pypsa_finds():
    """`python -m experiments.storage_peer` solves this case in both."""
    found = schedule_ordinary(with_battery(star_grid(MERIT)), day(*LOAD_MW), EXACT)
    assert found.cost == pytest.approx(12_299.244, abs=0.01)


def test_it_never_burns_a_surplus_by_charging_and_discharging_at_once():
    grid = with_battery(star_grid([unit("A", 100, 200, 0, 10, must_run=True)]), initial_mwh=80)
    with pytest.raises(InfeasibleError):
        schedule_ordinary(grid, day(98), EXACT)


@pytest.mark.parametrize(
    ("initial_mwh", "p_mw", "reserve_mw"),
    [(80, 0, 40), (80, 40, 0), (0, 0, 0), (5, 0, 16), (0, -30, 30), (40, -30, 70), (30, 20, 16)],
)
def test_reserve_ends_at_the_power_or_at_the_energy(initial_mwh, p_mw, reserve_mw):
    grid, output_mw = with_battery(GRID, initial_mwh=initial_mwh), np.array([[p_mw]], float)
    assert possible_reserve_mw(grid, output_mw, 1.0) == pytest.approx(reserve_mw)
    on = np.ones((1, 5), bool)
    boastful = Schedule(
        on, on * 50.0, on * 0.0, np.zeros((1, 1)), None, output_mw, on[:, :1] * 99.0
    )
    assert boastful.held_mw(grid, day(250, wind_mw=[[0]]))[0] == pytest.approx([0, reserve_mw])


@settings(max_examples=6, derandomize=True, deadline=None)
@given(st.lists(st.integers(40, 300), min_size=3, max_size=3), st.sampled_from([1.0, 0.5]))
def test_no_plan_on_a_grid_of_outputs_is_cheaper(load_mw, period_h):
    grid, forecast = with_battery(star_grid(MERIT)), day(*load_mw, period_h=period_h)
    plans = np.array(list(product(np.linspace(-40, 40, 81), repeat=3)))
    energy_mwh = 40 - period_h * np.cumsum(np.where(plans > 0, plans / 0.8, plans * 0.9), axis=1)
    allowed = (energy_mwh >= 0).all(1) & (energy_mwh <= 80).all(1) & (energy_mwh[:, -1] >= 40)
    hourly = np.interp(load_mw - plans, [0, 100, 160, 360], [0, 1000, 2500, 16500])
    cheapest = period_h * (hourly + plans.clip(min=0)).sum(axis=1)[allowed].min()
    assert cheapest - 70 <= schedule_ordinary(grid, forecast, EXACT).cost <= cheapest + 0.01


def test_fast_response_makes_security_cheaper_and_is_backed_by_energy():
    costs = {}
    for name, response in (("off", None), ("on", FastResponse())):
        grid = with_battery(GRID, response=response, sustain_h=1.0)
        found = verified(Physics(grid, gain=3.8), grid=grid, rule="infeeds")
        schedule, costs[name] = found.schedule, found.cost
        assert found.verification.is_secure
        assert find_violations(grid, FORECAST, schedule, EXACT) == []
        assert found.cost_bound.cost < found.cost
        lost = found.verification.scenarios.lost == len(grid.resources) - 1
        discharging = np.flatnonzero(schedule.battery_mw[:, 0] > 0.01)
        assert found.verification.period[lost].tolist() == discharging.tolist()
        assert schedule.reserve_mw.any() == (name == "on")
    assert costs["on"] < 0.98 * costs["off"]
    assert costs["off"] <= 1.001 * verified(Physics(GRID, gain=3.8), rule="infeeds").cost


def test_a_farm_responds_with_what_it_is_curtailed_by():
    grid = replace(GRID, farms=(replace(GRID.farms[0], response=FastResponse()),))
    windy = day(200, wind_mw=[[250]])
    found = verified(Physics(grid, gain=14), Physics(grid, gain=14), forecast=windy, grid=grid)
    without = verified(Physics(GRID, gain=14), Physics(GRID, gain=14), forecast=windy)
    period, scenarios = found.verification.period, found.verification.scenarios
    assert scenarios.reserve_mw == pytest.approx(windy.wind_mw[period] - scenarios.wind_mw)
    assert found.verification.is_secure and found.cost < without.cost


def test_the_validator_finds_what_a_battery_cannot_do():
    grid = with_battery(toys.star_grid(MERIT))
    schedule = schedule_ordinary(grid, day(50, 220), EXACT).schedule
    assert stored_mwh(grid, schedule.battery_mw, 1.0)[:, 0] == pytest.approx([40, 76, 40])

    def faults(**changes):
        found = find_violations(grid, day(50, 220), replace(schedule, **changes), EXACT)
        return " ".join(v.message for v in found if v.message.startswith("Store"))

    assert "beyond its 40 MW" in faults(battery_mw=np.array([[-45.0], [0.0]]))
    assert "outside 0 to 80" in faults(battery_mw=np.array([[40.0], [0.0]]))
    assert "short of 40" in faults(battery_mw=np.array([[0.0], [1.0]]))
    assert "lacks the power" in faults(reserve_mw=np.array([[0.0], [12.0]]))
    drained = np.array([[30.0], [-40.0]])
    assert "lacks the energy" in faults(battery_mw=drained, reserve_mw=np.array([[10.0], [0.0]]))
