"""The verdict on a run's schedule, read from its tags and metrics, in words for the UI."""

from dataclasses import dataclass
from typing import Self

from fcuc.tracking.run import RunRecord


@dataclass(frozen=True)
class ScheduleOutcome:
    is_secure: bool
    is_feasible: bool
    secure_periods: int
    periods: int
    cost: float | None
    is_open_loop: bool
    largest_loss_only: bool

    @classmethod
    def of(cls, run: RunRecord) -> Self | None:
        """None unless the run has judged a schedule."""
        if "secure" not in run.tags or not {"secure_periods", "periods"} <= run.metrics.keys():
            return None
        return cls(
            is_secure=run.tags["secure"] == "True",
            is_feasible=run.metrics.get("feasible") != 0 and not run.metrics.get("violations"),
            secure_periods=round(run.metrics["secure_periods"]),
            periods=round(run.metrics["periods"]),
            cost=run.metrics.get("cost"),
            is_open_loop=run.params.get("security.mode") == "paper",
            largest_loss_only=run.params.get("contingencies") == "largest",
        )

    @property
    def passes(self) -> bool:
        return self.is_secure and self.is_feasible

    @property
    def is_fully_verified(self) -> bool:
        return not self.is_open_loop and not self.largest_loss_only

    @property
    def label(self) -> str:
        """To lead a run's name, whose end the table of runs cuts off."""
        count = f"{self.secure_periods}/{self.periods}"
        if not self.is_feasible:
            return "INFEASIBLE"
        if not self.is_secure:
            return f"NOT SECURE {count}"
        return f"largest loss only, secure {count}" if self.largest_loss_only else f"secure {count}"

    @property
    def words(self) -> str:
        count = f"{self.secure_periods} of {self.periods} period{'s' * (self.periods != 1)}"
        words = f"Secure in {count}" if self.is_secure else f"NOT SECURE: it passes in {count}"
        if not self.is_feasible:
            words = f"INFEASIBLE: it cannot be run as it stands, though it passes in {count}"
        if self.largest_loss_only:
            words += ", tested against the largest loss only"
        if self.is_open_loop:
            words += ". Made open loop, with no correction by simulation"
        return words + ("." if self.cost is None else f". Cost {self.cost:,.0f}.")
