"""Marginal values at the final commitment, from the dispatch's duals and simulated slopes.

price of x = sum over the binding cuts of (dual of the cut) (d margin / d x)
"""

from dataclasses import dataclass

import numpy as np

from fcuc.arrays import Floats
from fcuc.dynamics.criteria import Criteria
from fcuc.dynamics.protocol import Labeler
from fcuc.grid.contingency import ContingencySet
from fcuc.methods.solution import Solution
from fcuc.security.assessor import step_size_mw
from fcuc.security.points import NO_LEADER, SHED, Points
from fcuc.security.simulation import Simulation
from fcuc.uc.dispatch import Dispatcher
from fcuc.uc.problem import Problem

_MOVE_PRICE = 1e-4  # of the mean marginal cost: among equal dispatches, keep the scheduled one


@dataclass(frozen=True, eq=False)
class Prices:
    """By period. The last two are for one hour of that period."""

    energy_per_mwh: Floats
    inertia_per_mws_h: Floats
    fast_response_per_mw_h: Floats


@dataclass(frozen=True)
class Probes:
    """Simulators of the grid as it is, with more inertia, and with more fast response."""

    as_is: Labeler
    more_inertia: Labeler
    inertia_share: float
    more_response: Labeler
    response_mw: float


def prices_of(
    problem: Problem, solution: Solution, rule: ContingencySet, criteria: Criteria, probes: Probes
) -> Prices:
    grid, periods, points = problem.grid, problem.forecast.periods, _points_of(problem, solution)
    move_price = _MOVE_PRICE * float(np.abs(problem.marginal_cost).mean())
    balance = problem.steady_state().balance(points)
    duals = Dispatcher(problem, points).duals(points, balance, solution.cuts, move_price)
    as_is, more_inertia, more_response = (
        Simulation(grid, rule, criteria, labeler, 0.0, band=problem.band)
        for labeler in (probes.as_is, probes.more_inertia, probes.more_response)
    )
    prices = np.array([duals.load_price, np.zeros(periods), np.zeros(periods)])
    if binding := [entry for entry in duals.binding if entry[1].check in as_is.position]:
        rows, cuts, dual = zip(*binding, strict=True)
        at, checks = points[list(rows)], np.array([as_is.position[cut.check] for cut in cuts])
        step_mw, loaded = step_size_mw(grid), _with_more_load(at, step_size_mw(grid))
        # The dual of the balance has already paid for the change that the cut's slopes foresee.
        foreseen = (np.array([cut.slopes for cut in cuts]) * (loaded.mw - at.mw)).sum(axis=1)
        after = [
            as_is.margins(loaded, checks) - foreseen,
            more_inertia.margins(at, checks),
            more_response.margins(at, checks),
        ]
        with np.errstate(invalid="ignore"):  # a run with nothing to measure has no slope
            rises = np.nan_to_num(after - as_is.margins(at, checks), posinf=0.0, neginf=0.0)
        added_mws = np.maximum(probes.inertia_share * (at.on @ grid.inertia_mws), 1e-9)
        steps = -step_mw, added_mws, probes.response_mw
        for price, rise, step in zip(prices, rises, steps, strict=True):
            np.add.at(price, list(rows), np.array(dual) * rise / step)
    return Prices(*(prices / problem.forecast.period_h))


def _with_more_load(points: Points, more_mw: float) -> Points:
    mw = points.mw.copy()
    mw[:, SHED] -= more_mw
    return points.at(mw).balanced(np.full(len(points), -more_mw), np.zeros(mw.shape, bool))


def _points_of(problem: Problem, solution: Solution) -> Points:
    schedule, forecast = solution.schedule, problem.forecast
    held_mw = schedule.held_mw(problem.grid, forecast)[:, len(problem.grid.farms) :]
    responds = problem.grid.responds[len(problem.grid.farms) :]
    ceiling_mw = (schedule.battery_mw + held_mw) * responds
    shed_mw = forecast.load_mw - schedule.served_mw(forecast)
    mw = np.column_stack([schedule.p_mw, schedule.converter_mw, ceiling_mw, shed_mw])
    leader = schedule.p_mw.argmax(axis=1) if problem.by_leader else np.full(len(mw), NO_LEADER)
    return problem.points(np.arange(len(mw)), schedule.on, leader, mw)
