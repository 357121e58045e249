"""The bounds that spare patterns from being priced, against brute force."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from fcuc.dynamics.criteria import Criteria
from fcuc.grid.contingency import ContingencySet
from fcuc.grid.forecast import Forecast
from fcuc.security.cuts import Check, Cut, Source
from fcuc.security.points import NO_LEADER, SHED
from fcuc.security.prediction import Prediction, Predictors
from fcuc.security.steady_state import Balance
from fcuc.uc.formulation.blocks import Blocks
from fcuc.uc.patterns import paths
from fcuc.uc.patterns.floors import dual_floor
from fcuc.uc.patterns.table import PatternTable
from fcuc.uc.problem import Problem
from fcuc.uc.settings import ScheduleSettings
from fcuc.uc.solver import run
from tests.toys import day, star_grid


@pytest.mark.parametrize("few_units", [14, 0], ids=["unit by unit", "pair by pair"])
@pytest.mark.parametrize("seed", range(3))
def test_a_path_bound_is_the_cheapest_of_all_paths(small_study, monkeypatch, few_units, seed):
    monkeypatch.setattr(paths, "_FEW_UNITS", few_units)
    rng, grid = np.random.default_rng(seed), small_study.grid
    grid = replace(grid, units=tuple(replace(unit, initial_h=-9) for unit in grid.units))
    problem = Problem(grid, small_study.forecast.part(slice(3)), ScheduleSettings())
    period, on = np.repeat(range(3), 5), rng.random((15, len(grid.units))) < 0.5
    cost, least = rng.uniform(0, problem.startup_cost.max(), 15), np.full(15, np.inf)
    for path in map(list, product(*np.arange(15).reshape(3, 5))):
        starts = np.diff(on[path].astype(int), axis=0, prepend=0).clip(min=0)
        least[path] = np.minimum(
            least[path], cost[path].sum() + (starts @ problem.startup_cost).sum()
        )
    assert paths.Paths(problem, period, on).bounds(cost) == pytest.approx(least)


@pytest.mark.parametrize("seed", range(8))
def test_dual_values_give_a_floor_in_other_periods_and_the_cost_in_their_own(small_study, seed):
    rng, grid, periods = np.random.default_rng(seed), small_study.grid, np.arange(6)
    forecast = Forecast(rng.uniform(220, 330, 6), rng.uniform(0, 60, (6, 1)))
    problem, on = Problem(grid, forecast, ScheduleSettings()), np.ones((6, len(grid.units)), bool)
    points = problem.even_points(periods, on, np.full(6, NO_LEADER), np.zeros(6))
    slopes, added_mw = (
        rng.normal(0, 0.01, (3, points.mw.shape[1])),
        forecast.load_mw - forecast.load_mw[0],
    )

    def cut(k, t):
        """The same plane in every period, on which more load acts as less shedding."""
        margin, at_mw = 0.05 - slopes[k, SHED] * added_mw[t], points.mw[0]
        return Cut(
            Check("nadir", k),
            Source.PREDICTOR,
            on[0],
            NO_LEADER,
            at_mw,
            margin,
            0.0,
            slopes[k],
            at_mw,
        )

    balance = Balance(np.tile(points.columns.supplies, (6, 1)), forecast.load_mw, np.zeros(6))
    cuts = [tuple(cut(k, t) for k in range(3)) for t in periods]
    blocks = Blocks(problem, points, balance, cuts, np.zeros(points.mw.shape[1]))
    answer = run(blocks.program)
    _, cost, shortfall = blocks.read(answer.x)
    cost += problem.shortfall_price * shortfall

    pull = blocks.pull(answer.row_duals, lambda _: 0.0, 0.0)
    floor = dual_floor(problem, points, pull[0 * periods, :-1], added_mw)
    assert floor[0] == pytest.approx(cost[0])
    assert (floor <= cost + 1e-6 * np.abs(cost)).all()


class FlatNearCollapse:
    """Like a network, it tells one hopeless point from another by next to nothing."""

    def nadir_hz(self, scenarios):
        return np.where(scenarios.load_mw > 250, 56.0, 59.5) - 1e-5 * scenarios.lost_mw


def test_a_pattern_that_collapses_at_the_peak_stays_open_at_night():
    problem = Problem(star_grid(), day(300, 100), ScheduleSettings())
    predictors = Predictors(FlatNearCollapse())
    prediction = Prediction(problem.grid, 2, ContingencySet.named("all"), Criteria(), predictors)
    table = PatternTable(problem, prediction)
    table.add(np.arange(2), np.array([[True, True, False, False]] * 2))
    table.settle(np.array([0]))
    at_peak, at_night = table.rows["estimate"]
    assert at_peak > problem.shortfall_price
    assert at_night == pytest.approx(300 + 400 + 60 * 10, abs=1)
