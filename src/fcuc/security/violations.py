"""What can be wrong with a schedule before anything is lost."""

from dataclasses import dataclass
from enum import Enum, auto


class ViolationKind(Enum):
    LIMIT = auto()  # a plant or the network cannot be in that state, so the period fails
    RULE = auto()  # such as a ramp: each period could be run, but not the schedule
    SLACK = auto()  # the simulation takes it up, as when the online units share an imbalance


@dataclass(frozen=True)
class Violation:
    period: int  # from 1
    message: str
    kind: ViolationKind = ViolationKind.LIMIT

    def __str__(self) -> str:
        return f"period {self.period}: {self.message}"
