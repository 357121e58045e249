"""The choices that the model has in each period, and a lower bound on the cost of each."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from fcuc.arrays import Bools, Floats, Ints
from fcuc.scheduling.caps.dispatch import cost_floor, leader_cost_floor, lowest_top
from fcuc.scheduling.caps.table import CapTable
from fcuc.scheduling.problem import Problem, initially_on
from fcuc.scheduling.security import Contingencies

_PATTERNS_AT_ONCE = 256


@dataclass(frozen=True, eq=False)
class Columns:
    """A row for each pattern; where only the largest unit counts, for each pattern and leader."""

    pattern: Ints  # row of the period's caps
    on: Bools
    leader: Bools
    low_mw: Floats  # with `cap_mw`, the outputs at which the unit's own loss is secure
    cap_mw: Floats
    least_mw: Floats  # with `high_mw`, what the unit can give, counted or not
    high_mw: Floats
    floor: Floats  # the least running cost

    def __len__(self) -> int:
        return len(self.floor)

    def __getitem__(self, rows: Bools) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))


def columns_of(table: CapTable, period: int) -> Columns:
    """Those that can serve the period's load securely."""
    problem, grid, caps = table.problem, table.problem.grid, table.periods[period]
    thermal_mw, state = table.network.thermal_mw(period), table.network.periods[period]
    on, low_mw = caps.on, caps.low_mw
    cap_mw = np.where(on, np.minimum(caps.caps_mw(), grid.p_max_mw), 0.0)
    allowed = on @ grid.p_min_mw <= table.network.demand_mw(period)
    allowed &= on.sum(axis=1) >= state.fewest_online
    for excluded in state.excluded:
        allowed &= (on != excluded.on)[:, excluded.units].any(axis=1)

    if table.security.rule is Contingencies.ALL:
        floor = cost_floor(problem, on, low_mw, cap_mw, thermal_mw)
        rows, least_mw = np.arange(len(on)), _at_least(low_mw, cap_mw, thermal_mw)
        columns = Columns(rows, on, on & False, low_mw, cap_mw, least_mw, cap_mw, floor)
        return columns[allowed & np.isfinite(floor)]

    can_lead = on & allowed[:, None] & (cap_mw >= (on * grid.p_min_mw).max(axis=1, keepdims=True))
    rows, leader = np.nonzero(can_lead)
    top_mw = cap_mw[rows, leader]
    high_mw = on[rows] * np.minimum(grid.p_max_mw, top_mw[:, None])
    serving = high_mw.sum(axis=1) >= thermal_mw
    rows, leader, top_mw, high_mw = (a[serving] for a in (rows, leader, top_mw, high_mw))
    floor = leader_cost_floor(problem, on[rows], leader, top_mw, thermal_mw)
    leads = np.arange(on.shape[1]) == leader[:, None]
    least_mw = _at_least(on[rows] * grid.p_min_mw, high_mw, thermal_mw)
    least_mw[leads] = np.maximum(least_mw.max(axis=1, initial=0), lowest_top(high_mw, thermal_mw))
    columns = Columns(rows, on[rows], leads, low_mw[rows], cap_mw[rows], least_mw, high_mw, floor)
    return columns[np.isfinite(floor)]


def _at_least(low_mw: Floats, high_mw: Floats, thermal_mw: float) -> Floats:
    """What is left for each unit when the others give their most."""
    return np.maximum(low_mw, high_mw + thermal_mw - high_mw.sum(axis=1, keepdims=True))


def cost_bounds(problem: Problem, columns: list[Columns]) -> list[Floats]:
    """No schedule that uses a column costs less than its bound.

    It is the cheapest path through the column, with floors and start-up costs, but without ramps
    and minimum times. Every period must have a column.
    """
    patterns, floors, groups = [], [], []
    for period in columns:
        _, first, group = np.unique(period.pattern, return_index=True, return_inverse=True)
        patterns.append(period.on[first].astype(float))
        floors.append(np.minimum.reduceat(period.floor, first))
        groups.append(group)

    price = problem.startup_cost
    was_off = np.array([initially_on(unit) is False for unit in problem.grid.units])
    before, after = [patterns[0] @ (price * was_off)], [np.zeros(len(patterns[-1]))]
    for t in range(1, len(columns)):
        so_far = before[-1] + floors[t - 1]
        before.append(_cheapest_step(patterns[t] * price, 1 - patterns[t - 1], so_far))
        to_come = after[-1] + floors[-t]
        after.append(_cheapest_step(1 - patterns[-t - 1], patterns[-t] * price, to_come))
    around = [past + future for past, future in zip(before, reversed(after), strict=True)]
    return [c.floor + rest[group] for c, rest, group in zip(columns, around, groups, strict=True)]


def _cheapest_step(here: Floats, there: Floats, cost_there: Floats) -> Floats:
    """`min over j of here[i] . there[j] + cost_there[j]`."""
    parts = np.array_split(here, -(-len(here) // _PATTERNS_AT_ONCE))
    return np.concatenate([(part @ there.T + cost_there).min(axis=1) for part in parts])
