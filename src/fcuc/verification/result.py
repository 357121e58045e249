"""The verdict on a schedule."""

from dataclasses import dataclass

from fcuc.arrays import Ints
from fcuc.dynamics.outcome import Outcome, Status
from fcuc.grid.scenarios import Scenarios


@dataclass(frozen=True)
class Limits:
    nadir_hz: float = 59.0
    rocof_hz_s: float | None = None

    def met_by(self, outcome: Outcome) -> bool:
        """Anything short of a stable run inside every limit is insecure."""
        if outcome.status is not Status.STABLE or outcome.nadir_hz is None or outcome.breach:
            return False
        if self.rocof_hz_s is None:
            return outcome.nadir_hz >= self.nadir_hz
        slow_enough = outcome.rocof_hz_s is not None and outcome.rocof_hz_s <= self.rocof_hz_s
        return outcome.nadir_hz >= self.nadir_hz and slow_enough


@dataclass(frozen=True, eq=False)
class Verification:
    """A row for each period and contingency. `period` counts from 0."""

    limits: Limits
    periods: int
    period: Ints
    scenarios: Scenarios
    outcomes: tuple[Outcome, ...]
    predicted_nadir_hz: tuple[float | None, ...]

    @property
    def row_is_secure(self) -> list[bool]:
        return [self.limits.met_by(outcome) for outcome in self.outcomes]

    @property
    def insecure_periods(self) -> list[int]:
        """Counted from 0. A period with no row was not shown to be secure."""
        rows = list(zip(self.period.tolist(), self.row_is_secure, strict=True))
        failed = {period for period, secure in rows if not secure}
        return sorted(failed | (set(range(self.periods)) - {period for period, _ in rows}))

    @property
    def secure_periods(self) -> int:
        return self.periods - len(self.insecure_periods)

    @property
    def is_secure(self) -> bool:
        return not self.insecure_periods
