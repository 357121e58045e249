from dataclasses import replace

import numpy as np
import pytest

from fcuc.dynamics.criteria import Criteria
from fcuc.errors import InfeasibleError
from fcuc.grid.plants import Battery
from fcuc.grid.readers.study import load_study
from fcuc.methods import windows
from fcuc.methods.open_loop import schedule_open_loop, schedule_ordinary
from fcuc.methods.verified import Simulators, schedule_verified
from fcuc.security.prediction import Predictors
from fcuc.uc.settings import ScheduleSettings
from fcuc.uc.solver import OutOfTimeError
from fcuc.uc.validator import find_violations
from tests import toys
from tests.conftest import ROOT
from tests.toys import FLEET, Physics, day, star_grid, unit

WHOLE = ScheduleSettings(mip_gap=0.0)
ROLLED = replace(WHOLE, window_periods=3, look_ahead_h=2)
WEEK = ROOT.parent / "shared" / "cases" / "tables" / "week-no-schedule" / "forecast.csv"
LIMITS = Criteria(59.0)


def both(grid, forecast, **changes):
    whole, rolled = (replace(settings, **changes) for settings in (WHOLE, ROLLED))
    found = schedule_ordinary(grid, forecast, rolled)
    assert len(found.round_seconds) > 1
    assert find_violations(grid, forecast, found.schedule, whole) == []
    return schedule_ordinary(grid, forecast, whole), found


def test_water_and_stored_energy_are_kept_for_a_peak_beyond_the_look_ahead():
    hydro = unit("H", 0, 100, 0, 1, energy_mwh_per_day=400)
    steep = replace(FLEET[0], p_max_mw=300, segments=((150, 90),))
    grid = replace(star_grid([steep, hydro]), batteries=(Battery("S", "hub", 30, 60, 60, 0),))
    whole, rolled = both(grid, day(*[120] * 9, 230, 240, 250))
    assert rolled.cost_bound.cost <= whole.cost + 0.1
    assert rolled.cost == pytest.approx(whole.cost, rel=1e-4)
    assert rolled.schedule.p_mw[:, 1].sum() == pytest.approx(200, abs=0.01)


def test_a_stop_does_not_take_away_the_reserve_of_the_window_before():
    grid = star_grid([FLEET[0], replace(FLEET[1], initial_h=5)])
    forecast = replace(day(*[150] * 8), reserve_mw=np.array([0, 0, 120.0, 0, 0, 0, 0, 0]))
    whole, rolled = both(grid, forecast)
    assert rolled.schedule.on[:, 1].tolist() == [True] * 4 + [False] * 4
    assert rolled.cost == pytest.approx(whole.cost)


def test_a_stop_that_leads_to_a_dead_end_is_taken_back():
    slow = replace(FLEET[1], min_down_h=20, initial_h=5)
    whole, rolled = both(star_grid([FLEET[0], slow]), day(*[150] * 10, 260, 150))
    assert rolled.schedule.on[:11, 1].all()
    assert rolled.cost == pytest.approx(whole.cost)


def test_a_period_out_of_reach_is_named_as_the_whole_horizon_has_it():
    grid = star_grid([unit("A", 20, 200, 300, 10, ramp=30)])
    with pytest.raises(InfeasibleError, match="period 11: ") as caught:
        schedule_ordinary(grid, day(*[50] * 10, 180, 180), ROLLED)
    assert caught.value.periods == (11,)


def test_a_window_that_finds_nothing_in_time_is_halved(monkeypatch):
    class Slow(windows.Search):
        def run(self, assessor):
            if self.problem.forecast.periods > 4:
                raise OutOfTimeError
            return super().run(assessor)

    monkeypatch.setattr(windows, "Search", Slow)
    found = schedule_ordinary(star_grid(FLEET[:1]), day(*[100] * 7), ROLLED)
    assert (found.cost, found.hit_time_limit) == (pytest.approx(7 * 1100), True)


def test_the_secure_methods_roll_too_and_the_reference_sees_each_trip_once():
    grid, forecast = star_grid(), day(170, 200, 230, 235, 205, 175, 165)
    predictors, reference = Predictors(Physics(grid, gain=3.5)), Physics(grid)
    problem = grid, forecast, replace(ROLLED, mip_gap=1e-3), LIMITS, "all"
    only_a = np.tile([True, False, False, False], (7, 1))
    found = schedule_verified(*problem, predictors, Simulators(Physics(grid), reference), only_a)
    assert found.verification.is_secure
    assert reference.rows == len(found.verification.outcomes) == found.schedule.on.sum()
    assert set(found.reasons) == set(map(tuple, np.argwhere(found.schedule.on & ~only_a)))

    exact = Predictors(Physics(grid))
    ideal = schedule_open_loop(grid, forecast, ScheduleSettings(), LIMITS, "all", exact)
    assert found.cost_bound.cost < ideal.cost == pytest.approx(found.cost, rel=3e-3)
    assert schedule_open_loop(*problem, exact).cost == pytest.approx(ideal.cost, rel=2e-3)


def test_a_reference_that_needs_another_unit_rolls_again():
    grid, forecast = star_grid(FLEET[:3]), day(*[140] * 5)
    settings = replace(ROLLED, window_periods=2, mip_gap=1e-3)
    simulators = Simulators(Physics(grid, gain=2), Physics(grid, gain=3.5))
    predictors = Predictors(toys.linear_nadir(grid))
    found = schedule_verified(grid, forecast, settings, LIMITS, "all", predictors, simulators)
    assert found.verification.is_secure
    assert found.schedule.on.all()


def test_a_unit_that_is_dear_to_start_stays_on_for_a_need_beyond_the_look_ahead():
    dear = replace(FLEET[1], startup_cost=9000, initial_h=5)
    whole, rolled = both(star_grid([FLEET[0], dear]), day(340, *[150] * 7, 340, 340))
    assert rolled.schedule.on.all() and rolled.cost == pytest.approx(whole.cost)


@pytest.mark.skipif(not WEEK.is_file(), reason="the cases in ../shared are absent")
def test_the_ordinary_week_of_the_39_bus_study():
    study = load_study("ieee39", WEEK)
    released = ScheduleSettings(v_min_pu=0.8, v_max_pu=1.2, reactive_limits=False)
    released = replace(released, voltage_control=False)
    found = schedule_ordinary(study.grid, study.forecast, released)
    assert found.cost == pytest.approx(8_071_000, rel=0.002)
