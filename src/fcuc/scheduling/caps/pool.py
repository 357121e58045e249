"""Which patterns enter the table: all of them, or a pool that grows around the best schedule."""

import numpy as np

from fcuc.arrays import Bools
from fcuc.scheduling.caps.dispatch import cost_floor
from fcuc.scheduling.caps.table import CapTable

_SWAPS = 12  # for each period and round
_NEARBY_PERIODS = 2


def add_every_pattern(table: CapTable) -> None:
    periods, units = table.problem.shape
    patterns = (np.arange(2**units)[:, None] >> np.arange(units)) & 1 == 1
    for period in range(periods):
        table.add(period, patterns)


def add_chains(table: CapTable, ordinary_on: Bools) -> None:
    """Add units one by one, in several orders, up to the whole fleet.

    A chain is the same in every period, so minimum times can always be met along it.
    """
    problem, grid = table.problem, table.problem.grid
    full_cost = problem.fixed_cost + problem.marginal_cost * (grid.p_max_mw - grid.p_min_mw)
    rating_mva = np.array([machine.rating_mva for machine in grid.machines])
    capacity_mw = np.maximum(grid.p_max_mw, 1e-3)  # a synchronous condenser has none
    orders = [full_cost / capacity_mw, problem.fixed_cost / rating_mva, grid.p_min_mw]
    lengths = np.arange(len(grid.units) + 1)[:, None]
    chains = [np.argsort(np.argsort(key, kind="stable")) < lengths for key in orders]
    for period, on in enumerate(ordinary_on):
        _add(table, period, np.vstack([*chains, on | chains[1]]))


def add_neighbours(table: CapTable, on: Bools) -> int:
    """Add the patterns one switch away, those of nearby periods, and the most promising swaps."""
    added, flips = 0, np.eye(on.shape[1], dtype=bool)
    for period, pattern in enumerate(on):
        nearby = on[max(period - _NEARBY_PERIODS, 0) : period + _NEARBY_PERIODS + 1]
        swaps = _promising_swaps(table, period, pattern)
        added += _add(table, period, np.vstack([pattern ^ flips, nearby, swaps]))
    return added


def _promising_swaps(table: CapTable, period: int, on: Bools) -> Bools:
    """Priced as if the pattern's present caps held after the swap too."""
    grid, caps = table.problem.grid, table.periods[period]
    flips = np.eye(len(on), dtype=bool)
    swaps = (on ^ flips[on][:, None] ^ flips[~on]).reshape(-1, len(on))
    caps_mw = caps.caps_mw()[caps.row_of(on)]
    caps_mw = np.clip(np.where(on, caps_mw, np.median(caps_mw[on])), grid.p_min_mw, grid.p_max_mw)
    thermal_mw = table.network.thermal_mw(period)
    cost = cost_floor(table.problem, swaps, swaps * grid.p_min_mw, swaps * caps_mw, thermal_mw)
    return swaps[np.argsort(cost, kind="stable")[:_SWAPS]]


def _add(table: CapTable, period: int, patterns: Bools) -> int:
    problem = table.problem
    return table.add(period, (patterns | problem.forced_on[period]) & ~problem.forced_off[period])
