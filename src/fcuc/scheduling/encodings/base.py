"""What the scheduler asks of an encoding."""

from abc import ABC, abstractmethod

from fcuc.grid.schedule import Schedule
from fcuc.scheduling.model.variables import Model
from fcuc.scheduling.security import Contingencies


class Encoding(ABC):
    """An encoding may start from a part of its constraint and learn the rest from solutions.

    The hooks that return a bool say whether the model must be built and solved again.
    """

    def __init__(self, rule: Contingencies) -> None:
        self.rule = rule

    @property
    def needs_largest_unit(self) -> bool:
        return self.rule is Contingencies.LARGEST

    @abstractmethod
    def add_to(self, model: Model) -> None: ...

    @abstractmethod
    def add_violated(self, schedule: Schedule) -> bool:
        """Note the rows that were left out and that this solution breaks."""

    @abstractmethod
    def check(self, model: Model) -> None:
        """Compare what the solved model holds with a forward pass."""

    def follow(self, schedule: Schedule, may_loosen: bool) -> bool:
        """Correct an approximation at this dispatch."""
        return False

    def widen(self, objective: float | None) -> bool:
        """Take in the options left out that could beat this objective (None: infeasible)."""
        return False

    @property
    def omitted_bound(self) -> float:
        """No solution that uses an option left out costs less than this."""
        return float("inf")
