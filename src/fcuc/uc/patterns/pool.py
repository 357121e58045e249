"""Which patterns enter the table: all of them, or a pool that grows around the best schedule."""

import numpy as np

from fcuc.arrays import Bools, Ints
from fcuc.errors import InputError
from fcuc.uc.problem import Problem

Pool = tuple[Ints, Bools]  # periods, and a pattern for each

_AUTO_ENUMERATED_UNITS = 12
_MOST_ENUMERATED_UNITS = 14
_NEARBY_PERIODS = 2
_SWAPS = 12  # for each period and round


def lists_every_pattern(problem: Problem) -> bool:
    units, wanted = len(problem.grid.units), problem.settings.encoding
    if wanted == "patterns" and units > _MOST_ENUMERATED_UNITS:
        raise InputError(
            f"encoding=patterns lists every commitment, so it takes at most "
            f"{_MOST_ENUMERATED_UNITS} units, not {units}: use generated or auto"
        )
    return wanted == "patterns" or (wanted != "generated" and units <= _AUTO_ENUMERATED_UNITS)


def every_pattern(problem: Problem) -> Pool:
    periods, units = problem.shape
    patterns = (np.arange(2**units)[:, None] >> np.arange(units)) & 1 == 1
    return np.repeat(np.arange(periods), len(patterns)), np.tile(patterns, (periods, 1))


def chains(problem: Problem, ordinary_on: Bools) -> Pool:
    """Add units one by one, in several orders, up to the whole fleet.

    A chain is the same in every period, so minimum times can always be met along it.
    """
    grid = problem.grid
    rating_mva = np.array([machine.rating_mva for machine in grid.machines])
    orders = [_average_cost(problem), problem.fixed_cost / rating_mva, grid.p_min_mw]
    lengths = np.arange(len(grid.units) + 1)[:, None]
    found = [np.argsort(np.argsort(key, kind="stable")) < lengths for key in orders]
    return _pool(problem, [np.vstack([*found, on | found[1]]) for on in ordinary_on])


def neighbours(problem: Problem, on: Bools) -> Pool:
    """The patterns one switch away, those of nearby periods, and the most promising swaps."""
    flips, cost, by_period = np.eye(on.shape[1], dtype=bool), _average_cost(problem), []
    for t, pattern in enumerate(on):
        stops, starts = np.nonzero(np.outer(pattern & ~problem.forced_on[t], ~pattern))
        best = np.argsort(cost[starts] - cost[stops], kind="stable")[:_SWAPS]
        swaps = pattern ^ flips[stops[best]] ^ flips[starts[best]]
        nearby = on[max(t - _NEARBY_PERIODS, 0) : t + _NEARBY_PERIODS + 1]
        by_period.append(np.vstack([pattern ^ flips, nearby, swaps]))
    return _pool(problem, by_period)


def _average_cost(problem: Problem) -> np.ndarray:
    full_cost = problem.no_load_cost + problem.marginal_cost * problem.grid.p_max_mw
    full_cost += problem.kinks.cost(problem.grid.p_max_mw)
    return full_cost / np.maximum(problem.grid.p_max_mw, 1e-3)  # a condenser has no capacity


def _pool(problem: Problem, by_period: list[Bools]) -> Pool:
    period = np.repeat(np.arange(len(by_period)), list(map(len, by_period)))
    return period, (np.vstack(by_period) | problem.forced_on[period]) & ~problem.forced_off[period]
