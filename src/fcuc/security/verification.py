"""The verdict on a schedule: every contingency that counts, simulated."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np

from fcuc.arrays import Bools, Floats, Ints
from fcuc.dynamics.criteria import Criteria
from fcuc.dynamics.outcome import Outcome
from fcuc.dynamics.protocol import Labeler
from fcuc.errors import InputError
from fcuc.grid.contingency import ContingencySet
from fcuc.grid.forecast import Forecast
from fcuc.grid.network import Grid
from fcuc.grid.scenarios import Scenarios
from fcuc.grid.schedule import Schedule
from fcuc.grid.uncertainty import FORECAST, NO_BAND, Uncertainty, with_errors
from fcuc.learning.network import NadirPredictor
from fcuc.security.mixtures import least_margins, worst_mixtures
from fcuc.security.violations import Violation, ViolationKind

DISPATCH_TOLERANCE = 0.01  # above this mismatch, the point simulated is not the one scheduled
CAN_BIND = 0.05  # with more margin than this, a corner is left to the fast simulator
FEW_TRIPS = 500  # up to this many, work that takes every trip again is affordable


class ScreenedOutcome(Outcome):
    """The compiled simulator's outcome of a trip that stock ANDES did not repeat."""


@dataclass(frozen=True, eq=False)
class Verification:
    """A row for each period and contingency, then one for each corner that can bind.

    `period` counts from 0.
    """

    limits: Criteria
    periods: int
    period: Ints
    scenarios: Scenarios
    outcomes: tuple[Outcome, ...]
    predicted_nadir_hz: tuple[float | None, ...]
    band: Uncertainty = NO_BAND
    corner: Ints | None = None  # positions in `band.corners`, or `band.mixture`
    violations: tuple[Violation, ...] = ()  # of limits and rules, before any loss

    @property
    def at_forecast(self) -> Bools:
        return np.ones(len(self.period), bool) if self.corner is None else self.corner == FORECAST

    def scenario_name(self, row: int) -> str:
        names = [*(corner.name for corner in self.band.corners), "worst mixture"]
        return names[FORECAST if self.corner is None else self.corner[row]]

    @cached_property
    def by_reference(self) -> Bools:
        """The rows that the reference simulator judged."""
        return np.array([not isinstance(o, ScreenedOutcome) for o in self.outcomes], bool)

    @cached_property
    def least_margins(self) -> Floats:
        """Of each row, over all criteria."""
        return least_margins(self.limits, self.outcomes)

    def tightest_rows(self, count: int) -> Ints:
        """Each period's `count` rows at the forecast with the least margin, the tightest first."""
        rows = np.flatnonzero(self.at_forecast)
        rows = rows[np.argsort(self.least_margins[rows], kind="stable")]
        own = (rows[self.period[rows] == period][:count] for period in range(self.periods))
        return np.concatenate([*own])

    @cached_property
    def broken_limits(self) -> dict[int, str]:
        """The first that each period breaks before any loss, if it breaks one. Counted from 0."""
        broken = (v for v in reversed(self.violations) if v.kind is ViolationKind.LIMIT)
        return {violation.period - 1: violation.message for violation in broken}

    @cached_property
    def row_is_secure(self) -> list[bool]:
        """Whether the trip itself meets the criteria."""
        return [self.limits.met_by(outcome) for outcome in self.outcomes]

    @property
    def insecure_periods(self) -> list[int]:
        """Counted from 0. A period with no row was not shown to be secure."""
        rows = list(zip(self.period.tolist(), self.row_is_secure, strict=True))
        failed = {period for period, secure in rows if not secure} | set(self.broken_limits)
        return sorted(failed | (set(range(self.periods)) - {period for period, _ in rows}))

    @property
    def secure_periods(self) -> int:
        return self.periods - len(self.insecure_periods)

    @property
    def is_feasible(self) -> bool:
        return not self.violations

    @property
    def is_secure(self) -> bool:
        """A schedule that cannot be run is not secure."""
        return self.is_feasible and not self.insecure_periods


def screened_only(verification: Verification) -> Verification:
    """For a verification that the compiled simulator made alone."""
    outcomes = tuple(ScreenedOutcome(**vars(outcome)) for outcome in verification.outcomes)
    return replace(verification, outcomes=outcomes)


def counted_contingencies(grid: Grid, schedule: Schedule, rule: str) -> Bools:
    """By period and contingency. Under `largest`, every unit tied for the largest output counts."""
    outputs = schedule.on, schedule.p_mw, schedule.converter_mw
    return ContingencySet.named(rule).counted(*outputs, grid.events)


def verify_schedule(
    grid: Grid,
    forecast: Forecast,
    schedule: Schedule,
    limits: Criteria,
    contingencies: str,
    labeler: Labeler,
    predictor: NadirPredictor | None = None,
    band: Uncertainty = NO_BAND,
    screen: Labeler | None = None,
) -> Verification:
    """`screen` is a fast simulator, which finds the corners of the band that can bind."""
    if schedule.on.shape != (forecast.periods, len(grid.units)):
        raise InputError(
            f"the schedule has {len(schedule.on)} periods of {schedule.on.shape[1]} units, but the "
            f"forecast has {forecast.periods} periods and the study {len(grid.units)} units"
        )
    periods, lost = np.nonzero(counted_contingencies(grid, schedule, contingencies))
    trips = schedule.scenarios(grid, forecast, periods, lost)
    mixed, errors = worst_mixtures(
        grid, band, trips, lambda tried: least_margins(limits, (screen or labeler)(tried))
    )
    corner, row = np.indices((len(band.corners), len(lost))).reshape(2, -1)
    scenarios = Scenarios.concatenate(
        [band.at_corners(grid, trips[row], corner), with_errors(grid, trips[mixed], errors)]
    )
    periods, corner = periods[np.append(row, mixed)], np.append(corner, 0 * mixed + band.mixture)
    if screen and len(rows := np.flatnonzero(corner != FORECAST)):
        margins, kept = least_margins(limits, screen(scenarios[rows])), corner == FORECAST
        worst = np.full(forecast.periods, np.inf)
        np.minimum.at(worst, periods[rows], margins)
        kept[rows] = (margins < CAN_BIND) | (margins == worst[periods[rows]])
        periods, corner, scenarios = periods[kept], corner[kept], scenarios[kept]
    outcomes = tuple(labeler(scenarios)) if len(scenarios) else ()
    predicted: list[float | None] = [None] * len(scenarios)
    if predictor is not None and len(scenarios):
        predicted = predictor.nadir_hz(scenarios).tolist()
    found = scenarios, outcomes, tuple(predicted)
    return Verification(limits, forecast.periods, periods, *found, band, corner)


def largest_dispatch_mismatch(verification: Verification) -> float:
    """The largest gap between a unit's simulated and scheduled output, as a share of the latter.

    Outputs under 1 MW count as 1 MW. Rows with no power flow have nothing to compare.
    """
    rows = zip(verification.outcomes, verification.scenarios.p_mw, strict=True)
    mismatches = [
        float((np.abs(np.array(outcome.p_mw) - planned_mw) / np.maximum(planned_mw, 1.0)).max())
        for outcome, planned_mw in compress(rows, verification.at_forecast)
        if outcome.p_mw is not None
    ]
    return max(mismatches, default=0.0)


def surviving_strength(grid: Grid, verification: Verification) -> tuple[Floats, Floats]:
    """For each row, the governors' headroom in MW and the inertia in MW s that the trip leaves."""
    scenarios = verification.scenarios
    headroom_mw = grid.headroom_mw(scenarios.p_mw, scenarios.derating_mw)
    return (scenarios.survivors * headroom_mw).sum(axis=1), scenarios.survivors @ grid.inertia_mws
