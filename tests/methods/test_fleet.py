from dataclasses import replace

import numpy as np
import pytest

from fcuc.dynamics.criteria import Criteria
from fcuc.errors import InfeasibleError
from fcuc.grid.network import Load
from fcuc.grid.scenarios import NO_TRIP
from fcuc.methods.open_loop import schedule_open_loop, schedule_ordinary
from fcuc.methods.verified import Simulators, schedule_verified
from fcuc.security.prediction import Predictors
from fcuc.uc import solver
from fcuc.uc.problem import Problem
from fcuc.uc.settings import ScheduleSettings
from tests import toys
from tests.methods.fleets import brute_force, random_fleet
from tests.toys import FLEET, Physics, day, star_grid, unit

EXACT = ScheduleSettings(mip_gap=0.0)
LIMITS = Criteria(59.0)


def cost_by(method, grid, forecast):
    """The predictor objects to nothing, so the secure methods need only have two units on."""
    harmless = Predictors(toys.linear_nadir(grid, 0.0, 0.0))
    try:
        if method == "none":
            found = schedule_ordinary(grid, forecast, EXACT)
        else:
            settings = replace(EXACT, encoding=method)
            found = schedule_open_loop(grid, forecast, settings, LIMITS, "all", harmless)
    except InfeasibleError:
        return np.inf
    assert found.cost_bound.cost <= found.cost + 0.05  # outputs are rounded
    return found.cost


@pytest.mark.parametrize(
    ("method", "seeds"), [("none", range(8)), ("patterns", range(100, 104)), ("big_m", [150])]
)
def test_random_fleets_match_brute_force(method, seeds):
    fleets = [random_fleet(seed) for seed in seeds]
    expected = [brute_force(*fleet, fewest=1 if method == "none" else 2) for fleet in fleets]
    found = [cost_by(method, star_grid(units), forecast) for units, forecast in fleets]
    assert found == pytest.approx(expected, rel=2e-4)
    assert np.isfinite(expected).mean() >= 0.5


def test_the_help_for_large_fleets_changes_no_optimum(monkeypatch):
    """Slow units with long minimum times get the rows of their trajectories."""
    slow = [replace(u, ramp_up_mw_per_h=50, ramp_down_mw_per_h=35, min_up_h=4) for u in FLEET[:3]]
    grid = star_grid([replace(slow[0], segments=((120, 30),)), *slow[1:]])
    forecast = replace(day(90, 150, 220, 300, 330, 280, 200, 130, 90), reserve_mw=np.full(9, 8.0))
    monkeypatch.setattr(solver, "_LARGE", 0)
    helped = cost_by("none", grid, forecast)
    monkeypatch.setattr(Problem, "is_detailed", False)
    assert helped == pytest.approx(cost_by("none", grid, forecast)) and np.isfinite(helped)


def test_a_derating_takes_a_unit_down_at_once_and_no_further():
    dear = unit("A", 20, 200, 300, 50, ramp=10, initial_h=5, initial_p_mw=190)
    forecast = replace(day(200, 200), derating_mw=np.array([[100.0, 0], [100, 0]]))
    found = schedule_ordinary(star_grid([dear, FLEET[1]]), forecast, EXACT)
    assert found.schedule.p_mw[:, 0].tolist() == [100, 90]


def test_simulation_sees_that_a_derated_unit_has_less_to_give():
    class Governed(Physics):
        def nadir_hz(self, scenarios):
            spare_mw = self.grid.headroom_mw(scenarios.p_mw, scenarios.derating_mw)
            return 60 - scenarios.lost_mw / np.maximum((scenarios.survivors * spare_mw).sum(1), 1)

    def units_on(forecast):
        problem, both = (grid, forecast, ScheduleSettings()), Simulators(*[Governed(grid)] * 2)
        hopeful = Predictors(toys.linear_nadir(grid, 0.004, 0.0))
        found = schedule_verified(*problem, LIMITS, "all", hopeful, both)
        assert found.verification.is_secure
        return found.schedule.on.sum(axis=1).tolist()

    grid = star_grid(FLEET[:3])
    derating_mw = np.array([[0.0, 0, 0], [70, 0, 0]])
    assert units_on(replace(day(150, 150), derating_mw=derating_mw))[1] == 3
    assert units_on(day(150, 150)) == [2, 2]


def test_where_the_load_lies_decides_what_a_line_can_carry():
    grid = star_grid(FLEET[:2], ratings={"A": 100})
    grid = replace(grid, loads=(Load("near", "A", 50, 0), Load("far", "hub", 50, 0)))
    forecast = replace(day(180, 180), load_weights=np.array([[2.0, 1], [1, 5]]))
    schedule = schedule_ordinary(grid, forecast, replace(EXACT, line_limits=True)).schedule
    points = schedule.scenarios(grid, forecast, np.arange(2), np.full(2, NO_TRIP))
    assert points.load_p_mw == pytest.approx(np.array([[120, 60], [30, 150]]))
    assert schedule.p_mw[1] == pytest.approx([130, 50], abs=0.3)
    assert schedule.p_mw[0] == pytest.approx([160, 20], abs=0.01)


def test_reserve_that_the_true_losses_would_eat_is_found_elsewhere():
    """With both on, the losses are guessed at 4 MW. A alone loses 8, and cannot then hold 14."""
    slow = replace(FLEET[0], ramp_up_mw_per_h=20, initial_p_mw=150)
    grid = star_grid([slow, FLEET[1]], impedance=0.033 + 0.05j)
    found = schedule_ordinary(grid, day(150), replace(EXACT, reserve_mw=14))
    assert found.schedule.on.tolist() == [[True, True]]


def test_a_budget_too_small_for_a_must_run_unit_is_named():
    grid = toys.with_unit(star_grid(), 1, must_run=True, energy_mwh_per_day=240)
    with pytest.raises(InfeasibleError, match=r"period 2: B must have given 40 MWh.* allows 20"):
        schedule_ordinary(grid, day(150, 150), EXACT)
