"""Exact secure outputs, for a network that reads no dispatch but the lost unit's."""

from itertools import pairwise

import numpy as np

from fcuc.arrays import Bools, Floats, Ints
from fcuc.learning.inputs import InputLayout, input_vectors
from fcuc.learning.network import NadirNetwork, NadirPredictor
from fcuc.scheduling.caps.breakpoints import Intervals, intervals_below
from fcuc.scheduling.problem import Problem

_CLEARANCE_HZ = 1e-5  # covers the solver's tolerances
_LINES_AT_ONCE = 512


def has_exact_caps(problem: Problem, predictor: NadirPredictor) -> bool:
    if not isinstance(predictor, NadirNetwork):
        return False
    layout, weight = InputLayout.of(problem.grid), predictor.network.weights[0]
    return not (weight[layout.p_mw].any() or weight[layout.wind_mw].any())


class ExactCaps:
    def __init__(self, problem: Problem, nadir: NadirNetwork, required_hz: float) -> None:
        self._problem, self._network = problem, nadir.network
        self._ceiling = float(nadir.output_of_nadir(np.array(required_hz + _CLEARANCE_HZ)))
        self._layout = layout = InputLayout.of(problem.grid)
        self._reads_load = bool(nadir.network.weights[0][layout.load_p_mw.start :].any())
        self._known: dict[tuple[float, bytes], Floats] = {}

    def limits(self, period: int, on: Bools) -> tuple[Floats, Floats]:
        """The least and the most secure output of each unit. Both are -1 if it has none."""
        load_mw = float(self._problem.forecast.load_mw[period]) if self._reads_load else 0.0
        keys = [(load_mw, pattern.tobytes()) for pattern in on]
        new = [row for row, key in enumerate(keys) if key not in self._known]
        hulls = self._hulls(period, on[new])
        self._known.update({keys[row]: hull for row, hull in zip(new, hulls, strict=True)})
        found = np.array([self._known[key] for key in keys]).reshape(*on.shape, 2)
        return found[..., 0], found[..., 1]

    def holes(self, period: int, on: Bools, unit: int) -> list[tuple[float, float]]:
        """The insecure stretches between the least and the most secure output."""
        secure = self._secure(period, on[None], np.array([unit]))
        stretches = zip(secure.start.tolist(), secure.end.tolist(), strict=True)
        return [(below[1], above[0]) for below, above in pairwise(stretches)]

    def _hulls(self, period: int, on: Bools) -> Floats:
        hulls = np.zeros((*on.shape, 2))
        hulls[on] = -1.0
        patterns, units = np.nonzero(on)
        for first in range(0, len(units), _LINES_AT_ONCE):
            rows, lost = (axis[first : first + _LINES_AT_ONCE] for axis in (patterns, units))
            secure = self._secure(period, on[rows], lost)
            lines, opening, count = np.unique(secure.line, return_index=True, return_counts=True)
            hulls[rows[lines], lost[lines], 0] = secure.start[opening]
            hulls[rows[lines], lost[lines], 1] = secure.end[opening + count - 1]
        return hulls

    def _secure(self, period: int, on: Bools, lost: Ints) -> Intervals:
        grid, rows = self._problem.grid, np.arange(len(lost))
        no_wind = np.zeros((len(lost), len(grid.farms)))
        origin = input_vectors(
            self._problem.scenarios(period, on, np.zeros(on.shape), no_wind, lost)
        )
        direction = np.zeros_like(origin)
        direction[rows, self._layout.lost_mw.start + lost] = 1.0
        lines = Intervals(rows, grid.p_min_mw[lost], grid.p_max_mw[lost])
        return intervals_below(self._network, origin, direction, lines, self._ceiling)
