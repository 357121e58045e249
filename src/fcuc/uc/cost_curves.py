"""The units' convex costs of output, as the straight pieces that a linear program can take."""

import math
from typing import NamedTuple

import numpy as np

from fcuc.arrays import Floats, Ints
from fcuc.grid.plants import Unit

_ERROR = 1e-4  # of a unit's cost at full output, by which the pieces may lie under a parabola
_MOST_TANGENTS = 32


class Kinks(NamedTuple):
    """Above `at_mw`, each MW of `unit` costs `rise` more for one period."""

    unit: Ints
    at_mw: Floats
    rise: Floats

    @classmethod
    def of(cls, units: tuple[Unit, ...], period_h: float) -> "Kinks":
        found = [(g, *kink) for g, unit in enumerate(units) for kink in _kinks(unit)]
        position, at_mw, rise = np.array(found, float).reshape(-1, 3).T
        return cls(position.astype(int), at_mw, rise * period_h)

    def cost(self, p_mw: Floats) -> Floats:
        """What they add to each unit's cost. The last axis is the units'."""
        by_kink = np.maximum(p_mw[..., self.unit] - self.at_mw, 0.0) * self.rise
        return by_kink @ (self.unit[:, None] == np.arange(p_mw.shape[-1]))

    def pieces(self, first_cost: Floats) -> tuple[Ints, Floats, Floats, Floats]:
        """The cheapest first: each piece's column, its two ends in MW, and its cost for each MW.

        `first_cost` is that of each column below its kinks, and the units' columns come first.
        """
        found: list[tuple[float, ...]] = []
        for column, cost in enumerate(first_cost):
            own = self.unit == column
            ends_mw = [-np.inf, *self.at_mw[own], np.inf]
            costs = np.cumsum([cost, *self.rise[own]])
            found += zip([column] * len(costs), ends_mw, ends_mw[1:], costs, strict=False)
        columns, from_mw, to_mw, costs = np.array(sorted(found, key=lambda piece: piece[-1])).T
        return columns.astype(int), from_mw, to_mw, costs


def _kinks(unit: Unit) -> list[tuple[float, float]]:
    """In order of output. A parabola becomes its tangents, so that bounds stay bounds."""
    slopes = np.diff([unit.marginal_cost_per_mwh, *(cost for _, cost in unit.segments)])
    kinks = [(at_mw, rise) for (at_mw, _), rise in zip(unit.segments, slopes, strict=True)]
    span_mw, curvature = unit.p_max_mw - unit.p_min_mw, unit.quadratic_cost_per_mw2_h
    if (bow := curvature * span_mw**2) > 0:
        full_cost = abs(unit.fixed_cost_per_h) + abs(unit.marginal_cost_per_mwh) * span_mw + bow
        count = min(math.ceil(math.sqrt(bow / (4 * _ERROR * full_cost))), _MOST_TANGENTS)
        step_mw = span_mw / count  # neighbouring tangents meet halfway
        kinks += [
            (unit.p_min_mw + (k + 0.5) * step_mw, 2 * curvature * step_mw) for k in range(count)
        ]
    return sorted(kink for kink in kinks if kink[1] > 0)
