"""Linear constraints that an assessment hands to the optimiser, each with its reason."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fcuc.arrays import Bools, Floats
from fcuc.grid.scenarios import NO_TRIP
from fcuc.security.points import NO_LEADER, Points

# Kinds of check besides the criteria and the limits before the loss.
STABILITY = "stability"  # keeps a dispatch back from where runs give nothing to measure
COLLAPSE = "collapse"  # no dispatch that was tried gives anything to measure
LINE = "line"  # a branch's rating, before any loss
TIE = "tie"  # keeps a unit whose loss fails clearly below the largest
CLASSIFIER = "classifier"  # the stability network's opinion
# Flow through a line lowers a high voltage whichever way it goes, and a tangent sees only one way.
NOT_CONVEX = ("v_max", "q_min")

TIGHT = 1e-4  # a cut with less margin than this holds the dispatch back


class Source(IntEnum):
    """A measurement can overrule a cut from its own source or an earlier one."""

    PREDICTOR = 0
    SIMULATOR = 1
    REFERENCE = 2
    POWER_FLOW = 3


class Check(NamedTuple):
    """A criterion after a contingency, or a limit on a bus, unit or branch before any.

    After a contingency, `element` is the position in `Uncertainty.corners`.
    """

    kind: str
    contingency: int = NO_TRIP
    element: int = 0


@dataclass(frozen=True, eq=False)
class Cut:
    """`margin + slopes . (mw - at_mw) + relief . switched >= 0`, in one period.

    `switched` marks the units that differ from `on`. With no `relief`, the cut says nothing about
    other commitments. `margin` is counted from `aim`, the margin that the optimiser must keep.
    """

    check: Check
    source: Source
    on: Bools
    leader: int
    at_mw: Floats
    margin: float
    aim: float
    slopes: Floats
    slopes_at_mw: Floats  # where the slopes were measured
    relief: Floats | None = None

    @cached_property
    def constant(self) -> float:
        return self.margin - float(self.slopes @ self.at_mw)

    def belongs_to(self, points: Points, row: int) -> bool:
        """Whether it was made for this point's pattern."""
        on, leader = points.patterns[row]
        return self.on.tobytes() == on and self.leader in (NO_LEADER, leader)

    def margin_at(self, points: Points, row: int) -> float:
        """Infinite where the cut does not apply."""
        margin = self.constant + float(self.slopes @ points.mw[row])
        if self.belongs_to(points, row):
            return margin
        if self.relief is None or self.leader not in (NO_LEADER, points.leader[row]):
            return np.inf
        return margin + float(self.relief @ (self.on != points.on[row]))


Cuts = tuple[Cut, ...]  # those of one period
