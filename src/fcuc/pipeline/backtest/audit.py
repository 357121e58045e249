"""Stock ANDES repeats a backtest's closest calls and a random share, and its outcome stands."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fcuc.arrays import Bools, Ints
from fcuc.dynamics.criteria import Criteria
from fcuc.dynamics.outcome import Outcome
from fcuc.grid.scenarios import Scenarios
from fcuc.pipeline.backtest.settings import BacktestSettings
from fcuc.reporting.backtest import DayFigures
from fcuc.security.mixtures import least_margins
from fcuc.security.verification import Verification


@dataclass(frozen=True, eq=False)
class DayAudit:
    """The trips of one day that are to be repeated, and what its other trips have shown."""

    scenarios: Scenarios
    period: Ints
    passed: Bools  # in the compiled simulator
    insecure_periods: Ints
    least_margin: float
    lowest_nadir_hz: float | None

    @classmethod
    def of(cls, found: Verification, settings: BacktestSettings, rng: np.random.Generator) -> Self:
        margins = least_margins(found.limits, found.outcomes)
        passed = np.array(found.row_is_secure, bool)
        chosen = rng.random(len(margins)) < settings.audit_share
        chosen[np.argsort(np.abs(margins), kind="stable")[: settings.audit_closest]] = True
        unchecked = np.setdiff1d(range(found.periods), found.period)
        failed_anyway = np.union1d(unchecked, np.array(list(found.broken_limits), int))
        others = [found.outcomes[row] for row in np.flatnonzero(~chosen)]
        return cls(
            scenarios=found.scenarios[chosen],
            period=found.period[chosen],
            passed=passed[chosen],
            insecure_periods=np.union1d(failed_anyway, found.period[~chosen & ~passed]),
            least_margin=least_margin(found.limits, others),
            lowest_nadir_hz=lowest_nadir_hz(others),
        )

    def settled(
        self, figures: DayFigures, limits: Criteria, outcomes: Sequence[Outcome]
    ) -> DayFigures:
        """With these `outcomes` for its trips."""
        passed = np.array([limits.met_by(outcome) for outcome in outcomes], bool)
        insecure = np.union1d(self.insecure_periods, self.period[~passed])
        return replace(
            figures,
            secure_periods=figures.periods - len(insecure),
            lowest_stable_nadir_hz=lowest_nadir_hz(outcomes, self.lowest_nadir_hz),
            least_margin=min(least_margin(limits, outcomes), self.least_margin),
            audited_trips=len(outcomes),
            overruled_trips=int((passed != self.passed).sum()),
        )


def least_margin(limits: Criteria, outcomes: Sequence[Outcome]) -> float:
    """From -1, which an unstable trip has, to 1."""
    return float(least_margins(limits, outcomes).clip(min=-1.0).min(initial=1.0))


def lowest_nadir_hz(outcomes: Sequence[Outcome], other_hz: float | None = None) -> float | None:
    nadirs_hz = (other_hz, *(outcome.nadir_hz for outcome in outcomes))
    return min((nadir_hz for nadir_hz in nadirs_hz if nadir_hz is not None), default=None)
