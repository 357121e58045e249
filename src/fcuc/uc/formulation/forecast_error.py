"""Room for the imbalance that the forecast's error leaves to the units."""

import numpy as np

from fcuc.arrays import Floats
from fcuc.security.points import SHED
from fcuc.uc.formulation.variables import Model, weighted
from fcuc.uc.problem import Problem

ROOM = "room"
_WITH_LOSSES = 1.1  # an error changes the network's losses too


def room_rows(problem: Problem) -> list[tuple[Floats, Floats, Floats]]:
    """Upward, then downward: `by_on[t] . u + by_mw . mw + constant[t] >= 0`.

    That is `sum (Pmax u - P) >= error` and `sum (P - Pmin u) >= error`, where
    `error = load_share (load - shed) + wind_share sum W`.
    """
    band, columns, grid = problem.band, problem.columns, problem.grid
    units, error = np.zeros((2, columns.width))
    units[columns.units] = 1.0
    error[columns.farms], error[SHED] = band.wind_share, -band.load_share
    constant_mw = -_WITH_LOSSES * band.load_share * problem.forecast.load_mw
    return [
        (sign * limit_mw, -sign * units - _WITH_LOSSES * error, constant_mw)
        for sign, limit_mw in (
            (1, problem.p_max_mw),
            (-1, np.broadcast_to(grid.p_min_mw, problem.shape)),
        )
        if band
    ]


def add_room(model: Model) -> None:
    load_mw = model.problem.forecast.load_mw
    for by_on, by_mw, constant_mw in room_rows(model.problem):
        for t in range(model.periods):
            room_mw = weighted(by_on[t], model.on[t]) + weighted(by_mw, model.mw[t], constant_mw[t])
            model.add(room_mw + float(load_mw[t]) * model.slack(t, ROOM) >= 0)
