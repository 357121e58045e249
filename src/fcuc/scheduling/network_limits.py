"""Which limits a solved AC power flow breaks, and which units could support its voltage."""

import numpy as np

from fcuc.arrays import Bools
from fcuc.grid.schedule import Schedule
from fcuc.scheduling.caps.dispatch import even_dispatch
from fcuc.scheduling.flow import FlowSolver, SolvedPoint, ends_of
from fcuc.scheduling.problem import Problem

_VOLTAGE_TOLERANCE_PU = 1e-4
_REACTIVE_TOLERANCE_MVAR = 0.1
_RATING_TOLERANCE = 1e-3


def lacks_support(problem: Problem, point: SolvedPoint | None) -> bool:
    """Whether a voltage or reactive limit is broken, or the voltage has collapsed altogether."""
    if point is None:
        return True
    settings, magnitude = problem.settings, np.abs(point.flow.voltage_pu)
    excess_pu = max(settings.v_min_pu - magnitude.min(), magnitude.max() - settings.v_max_pu)
    return bool(excess_pu > _VOLTAGE_TOLERANCE_PU or strained_units(problem, point).any())


def strained_units(problem: Problem, point: SolvedPoint) -> Bools:
    """Those outside their reactive limits."""
    units, q_mvar = problem.grid.units, point.flow.q_mvar
    low_mvar = np.array([-np.inf if u.q_min_mvar is None else u.q_min_mvar for u in units])
    high_mvar = np.array([np.inf if u.q_max_mvar is None else u.q_max_mvar for u in units])
    return point.on & (np.maximum(low_mvar - q_mvar, q_mvar - high_mvar) > _REACTIVE_TOLERANCE_MVAR)


def overloaded_branches(problem: Problem, point: SolvedPoint) -> set[int]:
    return {
        index
        for index, branch in enumerate(problem.grid.branches)
        if problem.settings.line_limits and branch.rating_mva
        for end in ends_of(branch)
        if abs(end.power_pu(point.flow.voltage_pu)) * problem.grid.base_mva
        > branch.rating_mva * (1 + _RATING_TOLERANCE)
    }


def supporting_units(problem: Problem, flows: FlowSolver, schedule: Schedule, period: int) -> Bools:
    """Switch units on, cheapest first, while support is still lacking. The others give it."""
    on, p_mw = schedule.on[period], schedule.p_mw[period]
    demand_mw = p_mw.sum() + schedule.wind_mw[period].sum()
    supporting = np.zeros(len(on), bool)
    spare = np.flatnonzero(~on & ~problem.forced_off[period])
    for unit in spare[np.argsort(problem.fixed_cost[spare], kind="stable")]:
        trial = on | (np.arange(len(on)) == unit)
        low_mw = trial * problem.grid.p_min_mw
        thermal_mw = max(p_mw.sum(), low_mw.sum())
        if thermal_mw > demand_mw:  # no room for one more, so it is not ruled out
            supporting[unit] = low_mw[schedule.on[period]].sum() + low_mw[unit] <= demand_mw
            continue
        trial_mw = even_dispatch(low_mw[None], np.maximum(p_mw, low_mw)[None], thermal_mw)[0]
        wind_mw = problem.share_wind(period, np.array([demand_mw - thermal_mw]))[0]
        if lacks_support(problem, flows.solve(period, trial, trial_mw, wind_mw)):
            on = trial
        else:
            supporting[unit] = True
    return supporting
