"""What every way of assessing operating points offers, and the part that trips have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from fcuc.arrays import Bools, Floats, Ints
from fcuc.grid.contingency import ContingencySet
from fcuc.grid.network import Grid
from fcuc.grid.scenarios import Scenarios
from fcuc.grid.uncertainty import Uncertainty
from fcuc.security.cuts import Check, Source
from fcuc.security.points import SHED, Points

_STEP_SHARE = 0.01  # of the mean capacity of a unit
_CLIFF = 0.1  # the margin taken to be lost where a step leaves nothing to measure


@dataclass(frozen=True)
class Precision:
    """How closely cuts follow the measurements. Margins are as in `Criterion`."""

    tolerance: float  # a check passes this far below its aim
    near: float = 0.0  # a check with less margin gets a cut before it fails
    bisections: int = 6  # in finding the edge of stability
    most_cuts: int = 12  # for one point at a time
    most_retreats: int = 2  # of them, for runs that gave nothing to measure


class Assessor(ABC):
    """Margins are counted from `aims`, with an entry for each of `checks`.

    One is NaN where the check does not apply or is not known, and minus infinity where it fails
    with nothing to measure.
    """

    source: Source
    precision: Precision
    checks: tuple[Check, ...]
    aims: Floats

    @cached_property
    def position(self) -> dict[Check, int]:
        return {check: position for position, check in enumerate(self.checks)}

    @abstractmethod
    def assess(self, points: Points) -> Floats:
        """A row for each point, a column for each check."""

    @abstractmethod
    def margins(self, points: Points, checks: Ints) -> Floats:
        """Of one check at each point."""

    @abstractmethod
    def slopes(self, points: Points, checks: Ints) -> Floats:
        """Of each point's check, by each entry of `mw`. They hold for changes that balance."""

    def suspects(self, points: Points, checks: Ints) -> list[Bools]:
        """Sets of outputs that might cure a failure if lowered, the likeliest first."""
        farms = np.zeros(points.mw.shape, bool)
        farms[:, points.columns.farms] = True
        return [farms]


class TripAssessor(Assessor):
    """Each of `kinds`, after each contingency that `rule` counts, at the band's `corners`.

    A trip is a contingency at a corner. The checks go trip by trip.
    """

    measures_nadir = True  # as against only telling secure from insecure

    def __init__(
        self,
        grid: Grid,
        rule: ContingencySet,
        kinds: tuple[str, ...],
        aims: Floats,
        band: Uncertainty,
        corners: Sequence[int],
    ) -> None:
        self.grid, self.rule, self.kinds, self.band = grid, rule, kinds, band
        trips = list(product(corners, range(len(grid.contingencies))))
        self.corner_of, self.contingency_of = np.array(trips).T
        self.checks = tuple(Check(kind, lost, corner) for corner, lost in trips for kind in kinds)
        self.aims = np.tile(aims, len(trips))

    def counted(self, points: Points) -> Bools:
        """By point and trip."""
        counted = self.rule.counted(points.on, points.p_mw, points.converter_mw, self.grid.events)
        return counted[:, self.contingency_of]

    def scenarios(self, points: Points, trips: Ints) -> Scenarios:
        at_forecast = points.scenarios(self.contingency_of[trips])
        return self.band.at_corners(self.grid, at_forecast, self.corner_of[trips])

    def assess(self, points: Points) -> Floats:
        return self._assess(points, self.counted(points))

    def slopes(self, points: Points, checks: Ints) -> Floats:
        return self._differences(points, checks, self.margins, self.source is Source.PREDICTOR)

    def critical_buses(self, points: Points, checks: Ints) -> Ints:
        """The bus at which each point's check on voltage is measured, or -1 if that is unknown."""
        return np.full(len(points), -1)

    def _differences(
        self, points: Points, checks: Ints, margins: Callable[[Points, Ints], Floats], by_load: bool
    ) -> Floats:
        """Finite differences of `margins`, each against the unit that has most room both ways."""
        step_mw, units = step_size_mw(self.grid), points.on.shape[1]
        up_mw, down_mw = points.high_mw - points.mw, points.mw - points.low_mw
        freedom = np.minimum(up_mw, down_mw) + 1e6 * (up_mw >= step_mw) + 1e-3 * up_mw
        balancing = np.where(points.on, freedom[:, :units], -np.inf).argmax(axis=1)
        steps_mw = np.where(up_mw > down_mw, up_mw.clip(max=step_mw), -down_mw.clip(max=step_mw))
        steps_mw[np.arange(len(points)), balancing] = 0.0
        if by_load:  # even where no load may be shed
            steps_mw[steps_mw[:, SHED] == 0, SHED] = -step_mw
        rows, moved = np.nonzero(np.abs(steps_mw) > 1e-3 * step_mw)

        probes_mw, each = points.mw[rows], np.arange(len(rows))
        probes_mw[each, moved] += steps_mw[rows, moved]
        probes_mw[each, balancing[rows]] -= steps_mw[rows, moved] * points.columns.supplies[moved]
        rise = margins(points[rows].at(probes_mw), checks[rows])
        rise -= margins(points, checks)[rows]
        slopes = np.zeros(points.mw.shape)
        slopes[rows, moved] = np.nan_to_num(rise, neginf=-_CLIFF, posinf=0) / steps_mw[rows, moved]
        # A unit that is off is hoped to be as good a place for power as the best that is on.
        best = np.where(points.on, slopes[:, :units], -np.inf).max(axis=1, keepdims=True)
        slopes[:, :units] = np.where(points.on, slopes[:, :units], best)
        return slopes

    def suspects(self, points: Points, checks: Ints) -> list[Bools]:
        tripped = self.scenarios(points, checks // len(self.kinds)).tripped
        return [points.columns.widened(tripped), *super().suspects(points, checks)]

    def _assess(self, points: Points, wanted: Bools) -> Floats:
        rows, checks = np.nonzero(np.repeat(wanted, len(self.kinds), axis=1))
        margins = np.full((len(points), len(self.checks)), np.nan)
        margins[rows, checks] = self.margins(points[rows], checks)
        by_trip = margins.reshape(len(points), -1, len(self.kinds))
        by_trip[np.isneginf(by_trip[:, :, 0]), 1:] = np.nan  # one failure, not one for each kind
        return margins


def step_size_mw(grid: Grid) -> float:
    return _STEP_SHARE * float(grid.p_max_mw.mean())
