"""Floors under a pattern's cost in one period that take no linear program."""

import numpy as np

from fcuc.arrays import Floats, Ints
from fcuc.security.points import SHED, Points
from fcuc.uc.problem import Problem


def merit_order_floor(problem: Problem, points: Points, loss_mw: Floats) -> Floats:
    """With no cuts, each row is filled from its cheapest piece up."""
    low_mw, room_mw, cost, _ = _pieces(problem, points)
    wanted_mw = points.load_mw + loss_mw - low_mw @ points.columns.supplies
    taken_mw = np.clip(wanted_mw[:, None] - (room_mw.cumsum(axis=1) - room_mw), 0.0, room_mw)
    lacking = np.maximum(wanted_mw - room_mw.sum(axis=1), 0.0) / points.load_mw
    above = taken_mw @ cost + problem.shortfall_price * lacking
    return points.on @ problem.no_load_cost + low_mw @ problem.mw_cost + above


def dual_floor(problem: Problem, points: Points, pull: Floats, added_load_mw: Floats) -> Floats:
    """The least of `cost - pull`, for each `Blocks.pull` of a period with that much less load.

    More load acts on every row as less shedding would.
    """
    (low_mw, room_mw, cost, column), by_mw = _pieces(problem, points), pull[:, :-1]
    at_lowest = ((problem.mw_cost - by_mw) * low_mw).sum(axis=1) - pull[:, -1]
    above = (room_mw * np.minimum(cost - by_mw[:, column], 0.0)).sum(axis=1)
    return points.on @ problem.no_load_cost + at_lowest + above + by_mw[:, SHED] * added_load_mw


def _pieces(problem: Problem, points: Points) -> tuple[Floats, Floats, Floats, Ints]:
    """The lowest `mw`. Then, cheapest first, each piece's room above that, its cost and column."""
    column, from_mw, to_mw, cost = problem.pieces
    (low_mw, high_mw), units = problem.bounds_mw(points), points.on.shape[1]
    if problem.by_leader:
        top_mw = problem.p_max_mw[points.period, points.leader][:, None]
        high_mw[:, :units] = np.minimum(high_mw[:, :units], top_mw)
    room_mw = high_mw[:, column].clip(from_mw, to_mw) - low_mw[:, column].clip(from_mw, to_mw)
    return low_mw, room_mw, cost, column
