"""Assess operating points by dynamic simulation."""

import copy
import time
from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np

from fcuc.arrays import Bools, Floats, Ints
from fcuc.dynamics.criteria import Criteria
from fcuc.dynamics.outcome import Outcome
from fcuc.dynamics.protocol import Labeler
from fcuc.grid.contingency import ContingencySet
from fcuc.grid.network import Grid
from fcuc.grid.scenarios import Scenarios
from fcuc.grid.uncertainty import FORECAST, NO_BAND, Uncertainty, with_errors
from fcuc.security.assessor import Precision, TripAssessor
from fcuc.security.cuts import Source
from fcuc.security.mixtures import least_margins, worst_mixtures
from fcuc.security.points import Pattern, Points
from fcuc.security.prediction import Prediction
from fcuc.security.verification import CAN_BIND

_NEAR = 0.02
_AMPLE = 0.15  # of margin, after allowing for the move: such a trip is not simulated again
_LARGE = 0.7  # of a period's largest infeed: a smaller one's loss is screened out
_AMPLE_PREDICTED = 0.08
SIMULATED_AHEAD = 2  # periods, so that those kept end where a secure dispatch can follow


class Simulation(TripAssessor):
    """`guard` is the margin aimed at. A slow simulator takes its slopes from `slopes_from`.

    The reference simulator passes whatever keeps the limits, and simulates every trip. The fast
    one wants half the guard, so that the reference will agree, and skips trips that cannot bind.
    Where `screen` finds that a corner cannot bind, that corner is left out. So is a trip to
    which `guide` gives ample margin, and `guide` picks the band's worst errors. Should it be
    wrong, the reference will find that. If it `is_screened`, small infeeds are left out until one
    has been seen to fail.
    """

    def __init__(
        self,
        grid: Grid,
        rule: ContingencySet,
        criteria: Criteria,
        labeler: Labeler,
        guard: float,
        source: Source = Source.SIMULATOR,
        slopes_from: "Prediction | Simulation | None" = None,
        band: Uncertainty = NO_BAND,
        screen: Labeler | None = None,
        is_coarse: bool = False,
        guide: Prediction | None = None,
        is_screened: bool = False,
    ) -> None:
        kinds = tuple(criterion.name for criterion in criteria.limited)
        corners = range(band.mixture + bool(band.wind_share))
        super().__init__(grid, rule, kinds, np.full(len(kinds), guard), band, corners)
        self._mixtures: dict[tuple[int, int], Floats] = {}  # the latest, by period and contingency
        self.source, self.criteria = source, criteria
        is_reference = source is Source.REFERENCE
        self._skips_ample = not is_reference
        self.precision = Precision(guard) if is_reference else Precision(guard / 2, _NEAR)
        if is_coarse:  # many trips share an edge of stability, so a retreat goes well back from it
            self.precision = replace(self.precision, near=0.0, bisections=2, most_cuts=2)
        self._labeler, self._slopes_from, self._screen = labeler, slopes_from, screen
        self._guide = guide if guide and set(kinds) <= set(guide.kinds) else None
        self._outcomes: dict[bytes, Outcome] = {}
        self._last_full: dict[tuple[int, Pattern], tuple[Floats, Floats]] = {}
        self._is_screened, self._is_watched = is_screened, np.zeros(len(grid.contingencies), bool)
        self._clock, self._checked = [0.0], np.inf  # shared with its copies, as outcomes are

    @property
    def trips(self) -> int:
        """How many have been simulated."""
        return len(self._outcomes)

    @property
    def seconds(self) -> float:
        return self._clock[0]

    def unscreened(self) -> Self:
        """One that simulates every trip. What fails there is no longer screened out here."""
        whole = self.during(self._checked)
        whole._is_screened, whole._guide = False, self._guide if self.band else None
        whole._skips_ample = False
        return whole

    def during(self, checked: float = np.inf) -> Self:
        """For a window, of which it looks at the first `checked` periods. Outcomes stay shared."""
        part = copy.copy(self)
        part._last_full, part._mixtures, part._checked = {}, {}, checked
        if isinstance(self._slopes_from, Simulation):
            part._slopes_from = self._slopes_from.during()
        return part

    def counted(self, points: Points) -> Bools:
        """A mixture counts only once it has been found."""
        counted = super().counted(points) & (points.period < self._checked)[:, None]
        if self._is_screened:
            output_mw = points.mw[:, : len(self.grid.resources)]
            is_large = output_mw >= _LARGE * output_mw.max(axis=1, keepdims=True)
            is_large = np.pad(is_large, ((0, 0), (0, len(self.grid.events))), constant_values=True)
            counted &= (is_large | self._is_watched)[:, self.contingency_of]
        return counted & (self.corner_of != self.band.mixture)

    def scenarios(self, points: Points, trips: Ints) -> Scenarios:
        mixed, lost = self.corner_of[trips] == self.band.mixture, self.contingency_of[trips]
        if not mixed.any():
            return super().scenarios(points, trips)
        at_forecast = points.scenarios(lost)
        errors = self.band.errors(self.grid, at_forecast, self.corner_of[trips] * ~mixed)
        for row in np.flatnonzero(mixed):
            errors[row] = self._mixtures.get((points.period[row], lost[row]), errors[row])
        return with_errors(self.grid, at_forecast, errors)

    def simulate(self, scenarios: Scenarios) -> list[Outcome]:
        """A `Labeler` that asks for each scenario once."""
        began = time.perf_counter()
        table = [scenarios.lost, scenarios.load_p_mw, scenarios.on, scenarios.output_mw]
        table += [scenarios.reserve_mw, scenarios.derating_mw, scenarios.settings]
        keys = [row.tobytes() for row in np.column_stack(table) + 0.0]
        if new := {key: row for row, key in enumerate(keys) if key not in self._outcomes}:
            outcomes = self._labeler(scenarios[list(new.values())])
            self._outcomes.update(zip(new, outcomes, strict=True))
        self._clock[0] += time.perf_counter() - began
        return [self._outcomes[key] for key in keys]

    def assess(self, points: Points) -> Floats:
        wanted = self.counted(points)
        keys = list(zip(points.period.tolist(), points.patterns, strict=True))
        for row, key in enumerate(keys):
            if key in self._last_full:
                then_mw, margins = self._last_full[key]
                move = np.abs(points.mw[row] - then_mw).max() / then_mw.max()
                wanted[row] &= ~(margins - 2 * move > _AMPLE)
        in_full = (wanted == self.counted(points)).all(axis=1)
        if self.band.wind_share:
            self._add_mixtures(points, wanted)
        if self._guide and wanted.any():
            wanted &= self._may_bind(points, wanted, self._guide)
        if self._screen:
            rows, trips = np.nonzero(wanted & (self.corner_of != FORECAST))
            if len(rows):
                margins = self._least_margins(self.scenarios(points[rows], trips))
                wanted[rows, trips] = margins < CAN_BIND
        found = self._assess(points, wanted)
        least = found.reshape(len(points), -1, len(self.kinds)).min(axis=2)
        fails = (found < -self.precision.tolerance).any(axis=0).reshape(-1, len(self.kinds))
        self._is_watched[self.contingency_of[fails.any(axis=1)]] = True
        if self._skips_ample:
            for row in np.flatnonzero(in_full).tolist():
                self._last_full[keys[row]] = points.mw[row], least[row]
        return found

    def _may_bind(self, points: Points, wanted: Bools, guide: Prediction) -> Bools:
        """The trips predicted to have little margin, and little more than at their worst corner."""
        rows, trips = np.nonzero(wanted)
        predicted = np.full(wanted.shape, np.inf)
        predicted[rows, trips] = guide.least_margins(self.scenarios(points[rows], trips))
        worst = predicted.reshape(len(points), -1, len(self.grid.contingencies)).min(axis=1)
        return predicted <= np.minimum(worst[:, self.contingency_of] + _NEAR, _AMPLE_PREDICTED)

    def _least_margins(self, scenarios: Scenarios) -> Floats:
        """By the quickest means that there is."""
        if self._guide:
            return self._guide.least_margins(scenarios)
        return least_margins(self.criteria, (self._screen or self.simulate)(scenarios))

    def _add_mixtures(self, points: Points, wanted: Bools) -> None:
        by_corner = wanted.reshape(len(points), -1, len(self.grid.contingencies))
        rows, lost = np.nonzero(by_corner.any(axis=1))
        trips = points[rows].scenarios(lost)
        mixed, errors = worst_mixtures(self.grid, self.band, trips, self._least_margins)
        rows, lost = rows[mixed], lost[mixed]
        self._mixtures |= zip(zip(points.period[rows], lost, strict=True), errors, strict=True)
        wanted[rows, self.band.mixture * len(self.grid.contingencies) + lost] = True

    def margins(self, points: Points, checks: Ints) -> Floats:
        trips, kinds = np.divmod(checks, len(self.kinds))
        pairs = zip(self.simulate(self.scenarios(points, trips)), kinds, strict=True)
        return np.array([self.criteria.margins(o)[kind] for o, kind in pairs]) - self.aims[checks]

    def slopes(self, points: Points, checks: Ints) -> Floats:
        """Those that `slopes_from` lacks, or finds flat, are simulated."""
        slopes, other = np.zeros(points.mw.shape), self._slopes_from
        if isinstance(other, Prediction):
            slopes = self._differences(points, checks, partial(self._predicted, other), True)
        elif other:
            slopes = other.slopes(points, checks)
        if len(flat := np.flatnonzero(~slopes.any(axis=1))):
            slopes[flat] = super().slopes(points[flat], checks[flat])
        return slopes

    def _predicted(self, prediction: Prediction, points: Points, checks: Ints) -> Floats:
        """Zero for a kind of check that it cannot predict."""
        trips, kinds = np.divmod(checks, len(self.kinds))
        margins = np.zeros(len(points))
        for position, kind in enumerate(self.kinds):
            if kind in prediction.kinds and (rows := kinds == position).any():
                scenarios = self.scenarios(points[rows], trips[rows])
                margins[rows] = prediction.margins_of(scenarios, kind)
        return margins

    def critical_buses(self, points: Points, checks: Ints) -> Ints:
        trips, kinds = np.divmod(checks, len(self.kinds))
        position = {bus: k for k, bus in enumerate(self.grid.buses)}
        pairs = zip(self.simulate(self.scenarios(points, trips)), kinds, strict=True)
        return np.array(
            [position.get(getattr(o, f"{self.kinds[k]}_bus") or "", -1) for o, k in pairs]
        )

    def suspects(self, points: Points, checks: Ints) -> list[Bools]:
        """First comes the machine that swings, or that cannot start steadily."""
        names = np.array([resource.name for resource in self.grid.resources])
        outcomes = self.simulate(self.scenarios(points, checks // len(self.kinds)))
        culprits = np.array([names == (o.swinging_unit or o.strained_unit or "") for o in outcomes])
        return [points.columns.widened(culprits), *super().suspects(points, checks)]
