"""Contingency screening: a fast simulator runs every trip, and the reference repeats a few."""

import hashlib
import logging
from dataclasses import dataclass

import numpy as np

from fcuc.arrays import Bools, Floats, Ints
from fcuc.dynamics.criteria import Criteria
from fcuc.dynamics.outcome import Outcome
from fcuc.dynamics.protocol import Labeler
from fcuc.grid.scenarios import Scenarios
from fcuc.labeling.audit import Comparison
from fcuc.labeling.encoding import encode_scenarios
from fcuc.security.verification import ScreenedOutcome

logger = logging.getLogger(__name__)

_ERROR_FACTOR = 2  # a pass stands if its margin is this many times the largest error seen


@dataclass(frozen=True)
class ClosestCalls:
    """Which trips the reference repeats. Its outcome stands on those.

    The choice at one operating point depends on no other, so a point that comes again asks the
    reference for the same trips. An unstable trip is no close call, and is slow since it runs
    alone, so the first stands for the rest unless the reference passes it.
    """

    limits: Criteria
    tolerance_hz: float
    seed: int
    closest: int = 2  # at each operating point, by least margin
    random_share: float = 0.01

    def judge(self, scenarios: Scenarios, fast: Labeler, reference: Labeler) -> list[Outcome]:
        """A trip that was not repeated has a `ScreenedOutcome`."""
        if not len(scenarios):
            return []
        screened = fast(scenarios)
        margins = np.array([self.limits.margins(outcome) for outcome in screened])
        unstable = np.array([outcome.status.is_unstable for outcome in screened])
        rank = np.where(unstable, np.inf, margins.min(axis=1))
        points = [
            rows[np.argsort(rank[rows], kind="stable")]
            for rows in rows_by_operating_point(scenarios)
        ]
        wanted = self._drawn(scenarios)
        for rows in points:
            wanted[rows[: self.closest]] = True
        wanted[unstable] = np.arange(unstable.sum()) == 0

        repeated: dict[int, Outcome] = {}
        is_repeated, errors = np.zeros(len(scenarios), bool), np.zeros(margins.shape)
        while wanted.any():
            disputed, chosen = np.zeros(len(scenarios), bool), np.flatnonzero(wanted)
            for row, outcome in zip(chosen.tolist(), reference(scenarios[chosen]), strict=True):
                repeated[row], is_repeated[row] = outcome, True
                disputed[row] = self._disagree(Comparison(row, screened[row], outcome))
                errors[row] = _finite_difference(margins[row], self.limits.margins(outcome))
            wanted[:] = False
            for rows in points:
                left = rows[~is_repeated[rows]]
                doubt = _ERROR_FACTOR * errors[rows].max(axis=0)
                passes = (margins[left] >= 0).all(axis=1)
                wanted[left] = passes & (margins[left] < doubt).any(axis=1)
                if disputed[rows].any():
                    wanted[left[: 2 * is_repeated[rows].sum()]] = True
            wanted |= unstable & ~is_repeated & (disputed & unstable).any()
            if disputed.any():
                logger.warning(
                    "Stock ANDES differs from the compiled simulator on %d of %d trips, so it "
                    "repeats %d more",
                    *(disputed.sum(), len(chosen), wanted.sum()),
                )
        return [
            repeated.get(row) or ScreenedOutcome(**vars(outcome))
            for row, outcome in enumerate(screened)
        ]

    def _disagree(self, pair: Comparison) -> bool:
        """Two failures agree: near a collapse, the time step decides the digits."""
        passes = self.limits.met_by(pair.label), self.limits.met_by(pair.stock)
        return any(passes) and (not all(passes) or pair.nadir_difference_hz > self.tolerance_hz)

    def _drawn(self, scenarios: Scenarios) -> Bools:
        """Each trip's lot is a digest of the seed and the trip."""
        seed = self.seed.to_bytes(8)
        lots = [hashlib.sha256(seed + trip).digest()[:4] for trip in encode_scenarios(scenarios)]
        return np.array([int.from_bytes(lot) / 2**32 < self.random_share for lot in lots])


def rows_by_operating_point(scenarios: Scenarios) -> list[Ints]:
    firsts, point = scenarios.distinct_points()
    return [np.flatnonzero(point == number) for number in range(len(firsts))]


def trips_in_full(scenarios: Scenarios, periods: int) -> float:
    """About how many trips a schedule has, judging by these, which may be of only a few periods."""
    points = rows_by_operating_point(scenarios)
    distinct = sum(len(np.unique(scenarios.lost[rows])) for rows in points)
    return max(len(scenarios), distinct * periods / max(len(points), 1))


def _finite_difference(first: Floats, second: Floats) -> Floats:
    measured = np.isfinite(first) & np.isfinite(second)
    return np.abs(np.subtract(first, second, out=np.zeros(len(first)), where=measured))
