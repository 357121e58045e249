"""Assess operating points with the trained networks, or with a baseline in their place."""

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from fcuc.arrays import Bools, Floats, Ints
from fcuc.dynamics.criteria import Criteria, Criterion
from fcuc.grid.contingency import ContingencySet
from fcuc.grid.network import Grid
from fcuc.grid.scenarios import Scenarios
from fcuc.grid.uncertainty import FORECAST, NO_BAND, SCARCEST, Uncertainty
from fcuc.learning.concave import ConcaveNetwork
from fcuc.learning.network import CriterionNetwork, NadirPredictor, StabilityNetwork
from fcuc.security.assessor import Assessor, Precision, TripAssessor
from fcuc.security.cuts import CLASSIFIER, Source
from fcuc.security.points import Points

LOGITS_PER_MARGIN = 10.0
COVERAGE = 0.95  # the share of held-out errors that a predictor's allowance covers

_CLEARANCE = 2e-4  # the margin aimed at in open loop, so that a forward pass finds the limit kept
_DOUBTED_LOGITS = 4.0  # under simulation, the classifier is heeded only when it is this sure
_UNCALIBRATED = 0.01  # the allowance of a predictor with no held-out errors
LARGEST_ALLOWANCE = 0.1  # beyond it, nearly every pattern would have to be simulated
_NEAR = 0.25
_LEAST_USED = 0.05
_ROWS_AT_ONCE = 2048  # keeps a layer in the processor's cache


@dataclass(frozen=True, eq=False)
class Predictors:
    """`others` are by field of `Outcome`. Errors are predicted less simulated.

    `scheduled_errors`, by field too, were seen at the binding limits of proposed schedules. The
    other errors are from the wide sample space.
    """

    nadir: NadirPredictor
    stability: StabilityNetwork | None = None
    others: Mapping[str, CriterionNetwork] = field(default_factory=dict)
    nadir_errors_hz: Floats | None = None
    is_verdict_only: bool = False  # the nadir tells secure from insecure, and has no slope
    scheduled_errors: Mapping[str, Floats] = field(default_factory=dict)
    concave: ConcaveNetwork | None = None  # `nadir` itself, or one distilled from it

    def functions(self, grid: Grid) -> dict[str, Callable[[Scenarios], Floats]]:
        """By field of `Outcome`. With no network for it, RoCoF comes from the swing equation."""

        def swing_rocof_hz_s(scenarios: Scenarios) -> Floats:
            inertia_mws = np.maximum(scenarios.survivors @ grid.inertia_mws, 1e-6)
            return scenarios.lost_mw * grid.frequency_hz / (2 * inertia_mws)

        return {"nadir_hz": self.nadir.nadir_hz, "rocof_hz_s": swing_rocof_hz_s, **self.others}

    def wide_errors(self) -> dict[str, Floats]:
        errors = {name: other.validation_errors for name, other in self.others.items()}
        if self.nadir_errors_hz is not None:
            errors["nadir_hz"] = self.nadir_errors_hz
        return errors

    def allowances(self, criteria: Sequence[Criterion]) -> dict[str, float]:
        """By criterion: the margin by which the predictor is too cautious, but for a few points.

        Errors on schedules would understate it: an optimiser avoids where a predictor is cautious.
        """
        errors = self.wide_errors()
        return {
            c.name: max(float(np.quantile(-errors[c.field] / c.scale, COVERAGE)), 0.0)
            for c in criteria
            if len(errors.get(c.field, ()))
        }


class Prediction(TripAssessor):
    """In open loop it aims at the limits. Where simulation follows, it is `hopeful`.

    A hopeful prediction relaxes each limit by the predictor's allowance, so that it rules out no
    pattern that simulation might pass. Of a band, it looks only at the corner likeliest to bind.
    """

    source = Source.PREDICTOR

    def __init__(
        self,
        grid: Grid,
        periods: int,
        rule: ContingencySet,
        criteria: Criteria,
        predictors: Predictors,
        hopeful: bool = False,
        band: Uncertainty = NO_BAND,
    ) -> None:
        functions, allowed = predictors.functions(grid), predictors.allowances(criteria.limited)
        self.predictors, self.hopeful = predictors, hopeful
        self.measures_nadir = not predictors.is_verdict_only
        self.criteria = [c for c in criteria.limited if c.field in functions]
        self._margins: list[Callable[[Scenarios], Floats]] = [
            lambda scenarios, c=c: c.margin(functions[c.field](scenarios))  # type: ignore[misc]
            for c in self.criteria
        ]
        kinds = [c.name for c in self.criteria]
        hopes = [-min(allowed.get(kind, _UNCALIBRATED), LARGEST_ALLOWANCE) for kind in kinds]
        aims = hopes if hopeful else [_CLEARANCE] * len(kinds)
        if (stability := predictors.stability) is not None:
            self._margins.append(lambda scenarios: stability.margin(scenarios) / LOGITS_PER_MARGIN)
            kinds.append(CLASSIFIER)
            aims.append(-hopeful * _DOUBTED_LOGITS / LOGITS_PER_MARGIN)
        corners = range(SCARCEST, SCARCEST + 1 if hopeful else len(band.corners))
        super().__init__(
            grid, rule, tuple(kinds), np.array(aims), band, corners if band else [FORECAST]
        )
        self.precision = Precision(_CLEARANCE, _NEAR, bisections=11, most_retreats=12)
        self.gains = np.ones((periods, len(self.checks)))  # on how much of a margin a trip uses

    def during(self, periods: slice) -> Self:
        """For a window, whose periods are counted from its own first."""
        part = copy.copy(self)
        part.gains = self.gains[periods]
        return part

    def margins(self, points: Points, checks: Ints) -> Floats:
        trips, kinds = np.divmod(checks, len(self.kinds))
        margins = np.empty(len(points))
        for position, kind in enumerate(self.kinds):
            of_kind = np.flatnonzero(kinds == position)
            for rows in np.split(of_kind, range(_ROWS_AT_ONCE, len(of_kind), _ROWS_AT_ONCE)):
                if len(rows):
                    margins[rows] = self.margins_of(self.scenarios(points[rows], trips[rows]), kind)
        return 1 - (1 - margins) * self.gains[points.period, checks] - self.aims[checks]

    def margins_of(self, scenarios: Scenarios, kind: str) -> Floats:
        """As the predictor gives them, with no aim or correction."""
        margins = self._margins[self.kinds.index(kind)](scenarios)
        is_verdict = self.predictors.is_verdict_only and kind == self.kinds[0]
        return np.where(margins >= 0, 1.0, -np.inf) if is_verdict else margins

    def least_margins(self, scenarios: Scenarios) -> Floats:
        return np.min([self.margins_of(scenarios, kind) for kind in self.kinds], axis=0)

    def corrected(self, points: Points, simulation: Assessor, measured: Floats) -> Self:
        """Scaled to the simulated margins, in the periods where it is off by over its allowance.

        `points` has a row for each period. A contingency that was not seen near its limit takes
        the period's mean ratio.
        """
        theirs = np.array([simulation.position.get(check, -1) for check in self.checks])
        simulated = np.where(theirs >= 0, measured[:, theirs], np.nan)
        predicted = self.assess(points) + self.aims
        # A trip that simulation skipped as harmless is just where the predictor may be too timid.
        rows, skipped = np.nonzero(np.isnan(simulated) & (predicted < 0) & (theirs >= 0))
        simulated[rows, skipped] = simulation.margins(points[rows], theirs[skipped])
        simulated += simulation.aims[theirs]
        seen = np.isfinite(simulated) & np.isfinite(predicted)
        seen &= np.minimum(simulated, predicted) < _NEAR
        error = np.subtract(simulated, predicted, out=np.zeros(seen.shape), where=seen)
        wrong = self._of_any_trip(np.abs(error) > 2 * np.abs(self.aims) + _CLEARANCE)
        used = np.maximum(np.where(seen, 1 - np.array([simulated, predicted]), 1.0), _LEAST_USED)
        log_ratio = np.log(used[0] / used[1])
        mean = self._sum_over_trips(log_ratio) / np.maximum(
            self._sum_over_trips(seen.astype(float)), 1
        )
        scaled = copy.copy(self)
        scaled.gains = self.gains * np.exp(wrong * np.where(seen, log_ratio, mean))
        return self if self.predictors.is_verdict_only else scaled

    def _sum_over_trips(self, values: Floats) -> Floats:
        """For each check, the sum over the checks of its kind."""
        sums = values.reshape(len(values), -1, len(self.kinds)).sum(axis=1)
        return np.tile(sums, len(self.corner_of))

    def _of_any_trip(self, flags: Bools) -> Bools:
        return self._sum_over_trips(flags.astype(float)) > 0
