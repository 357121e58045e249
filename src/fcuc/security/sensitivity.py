"""What a verdict rests on: its binding trips, with one assumption changed at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from fcuc.arrays import Ints
from fcuc.dynamics.outcome import Outcome, Status
from fcuc.security.verification import Verification

TIGHTEST_TRIPS = 2  # of each period, beside those with the lowest nadir and voltage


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


def binding_rows(found: Verification) -> Ints:
    """Each period's tightest trips at the forecast, and its lowest nadir and voltage there.

    The trip with the lowest voltage owes the most to the load that the sag relieves.
    """
    chosen, rows = found.tightest_rows(TIGHTEST_TRIPS), np.flatnonzero(found.at_forecast)
    for field in ("nadir_hz", "voltage_pu"):
        values = np.array([getattr(found.outcomes[row], field) for row in rows], float)
        rising = rows[np.argsort(values, kind="stable")]
        chosen = np.union1d(chosen, rising[np.unique(found.period[rising], return_index=True)[1]])
    return chosen


def _nadir_hz(outcome: Outcome) -> float:
    if outcome.status is not Status.STABLE or outcome.nadir_hz is None:
        return np.nan
    return outcome.nadir_hz
