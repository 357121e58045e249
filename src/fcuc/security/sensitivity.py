"""What a verdict rests on: its binding trips, with one assumption changed at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from fcuc.arrays import Ints
from fcuc.dynamics.outcome import Outcome, Status
from fcuc.security.verification import FEW_TRIPS, Verification

_TIGHTEST_OF_FEW, _TIGHTEST_OF_MANY = 5, 2


@dataclass(frozen=True)
class Sensitivity:
    """Only the binding trips are tried, so `secure_periods` is an upper bound."""

    assumption: str
    secure_periods: int | None = None  # None if the assumption could not be tried
    lowest_nadir_hz: float | None = None  # of the stable trips
    nadir_margin_hz: float | None = None  # None if a trip has no nadir to measure it by
    trips: int = 0
    trips_without_nadir: int = 0  # unstable, or not simulated
    note: str = ""

    @classmethod
    def of(
        cls, assumption: str, found: Verification, rows: Ints, again: Sequence[Outcome], note: str
    ) -> Self:
        """`again` has the outcome of each of `found`'s `rows` under the assumption.

        The margin is the furthest that a nadir falls, among the trips that end below the limit.
        """
        before_hz = np.array([_nadir_hz(found.outcomes[row]) for row in rows])
        after_hz = np.array([_nadir_hz(outcome) for outcome in again])
        fails = np.array([not found.limits.met_by(outcome) for outcome in again], bool)
        failed = {*found.insecure_periods, *found.period[rows[fails]].tolist()}
        unknown = np.isnan(after_hz)
        falls_hz = (before_hz - after_hz)[~(after_hz >= found.limits.nadir_hz)]
        return cls(
            assumption,
            secure_periods=found.periods - len(failed),
            lowest_nadir_hz=None if unknown.all() else float(np.nanmin(after_hz)),
            nadir_margin_hz=None if np.isnan(falls_hz).any() else float(falls_hz.max(initial=0)),
            trips=len(np.unique(rows)),
            trips_without_nadir=len(np.unique(rows[unknown])),
            note=note,
        )


def tightest_tried(found: Verification) -> int:
    """How many of each period's trips with the least margin are tried."""
    return _TIGHTEST_OF_FEW if found.at_forecast.sum() <= FEW_TRIPS else _TIGHTEST_OF_MANY


def binding_rows(found: Verification) -> Ints:
    """At the forecast: each period's tightest trips, its lowest nadir and its largest loss."""
    chosen, rows = found.tightest_rows(tightest_tried(found)), np.flatnonzero(found.at_forecast)
    for values in (np.array(list(map(_nadir_hz, found.outcomes))), -found.scenarios.lost_mw):
        rising = rows[np.argsort(values[rows], kind="stable")]
        chosen = np.union1d(chosen, rising[np.unique(found.period[rising], return_index=True)[1]])
    return chosen


def _nadir_hz(outcome: Outcome) -> float:
    if outcome.status is not Status.STABLE or outcome.nadir_hz is None:
        return np.nan
    return outcome.nadir_hz
