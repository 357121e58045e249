"""Cheapest dispatches of many patterns at once, without ramps or the network."""

import numpy as np

from fcuc.arrays import Bools, Floats, Ints
from fcuc.scheduling.problem import Problem

_TOLERANCE_MW = 1e-6
_BISECTIONS = 12


def cheapest_dispatch(
    problem: Problem, low_mw: Floats, high_mw: Floats, thermal_mw: float
) -> Floats:
    """Fill each row in merit order. It falls short of `thermal_mw` if the caps do."""
    order = np.argsort(problem.marginal_cost, kind="stable")
    room_mw = np.maximum(high_mw - low_mw, 0.0)[:, order]
    wanted_mw = thermal_mw - low_mw.sum(axis=1, keepdims=True)
    taken_mw = np.clip(wanted_mw - (room_mw.cumsum(axis=1) - room_mw), 0.0, room_mw)
    return low_mw + taken_mw[:, np.argsort(order)]


def even_dispatch(low_mw: Floats, high_mw: Floats, thermal_mw: float) -> Floats:
    """Every unit at the same share of its range."""
    room_mw = np.maximum(high_mw - low_mw, 0.0)
    share = (thermal_mw - low_mw.sum(axis=1)) / np.maximum(room_mw.sum(axis=1), 1e-9)
    return low_mw + room_mw * np.clip(share, 0.0, 1.0)[:, None]


def lowest_top(high_mw: Floats, thermal_mw: float) -> Floats:
    """The least that the largest output of each row can be."""
    ascending = np.sort(high_mw, axis=1)
    left_mw = thermal_mw - (ascending.cumsum(axis=1) - ascending)
    return (left_mw / np.arange(high_mw.shape[1], 0, -1)).max(axis=1)


def cost_floor(
    problem: Problem, on: Bools, low_mw: Floats, high_mw: Floats, thermal_mw: float
) -> Floats:
    """Each row's least running cost; infinite if it cannot give `thermal_mw` within its limits."""
    # A unit with a negative marginal cost would rather displace wind than stop at `thermal_mw`.
    least_mw = np.where(problem.marginal_cost < 0, high_mw, low_mw)
    p_mw = cheapest_dispatch(problem, least_mw, high_mw, thermal_mw)
    cost = on @ problem.fixed_cost + (p_mw - on * problem.grid.p_min_mw) @ problem.marginal_cost
    possible = (low_mw <= high_mw + _TOLERANCE_MW).all(axis=1)
    return np.where(possible & (p_mw.sum(axis=1) >= thermal_mw - _TOLERANCE_MW), cost, np.inf)


def leader_cost_floor(
    problem: Problem, on: Bools, leader: Ints, cap_mw: Floats, thermal_mw: float
) -> Floats:
    """The same when `leader` gives the most, and at most `cap_mw`.

    The cost is convex in the leader's output, so bisection on its slope finds the least.
    """
    grid, rows = problem.grid, np.arange(len(leader))
    low_mw, high_mw = on * grid.p_min_mw, on * grid.p_max_mw
    left_mw = low_mw.max(axis=1, initial=0.0)

    def cost_at(level_mw: Floats) -> Floats:
        raised_mw = low_mw.copy()
        raised_mw[rows, leader] = level_mw
        return cost_floor(
            problem, on, raised_mw, np.minimum(high_mw, level_mw[:, None]), thermal_mw
        )

    right_mw = cap_mw
    for _ in range(_BISECTIONS):
        middle_mw = (left_mw + right_mw) / 2
        here = cost_at(middle_mw)
        falling = np.isinf(here) | (cost_at(np.minimum(middle_mw + 1e-4, cap_mw)) < here)
        left_mw = np.where(falling, middle_mw, left_mw)
        right_mw = np.where(falling, right_mw, middle_mw)
    # Each MW less for the leader saves at most its own marginal cost.
    unresolved_mw = np.maximum(right_mw - left_mw, 0.0) + 1e-4
    return cost_at(right_mw) - np.abs(problem.marginal_cost[leader]) * unresolved_mw
