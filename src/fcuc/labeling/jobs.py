"""Work for the actors, and the settings that bound it."""

import math
import re
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from fcuc.dynamics.protocol import SimulatorRecipe
from fcuc.errors import InputError, SimulationError


@dataclass(frozen=True)
class RaySettings:
    address: str | None = None  # `host:port` of a cluster's head, or `auto`; None is embedded
    batch_timeout_s: float = 300.0  # an actor that takes longer over one batch counts as hung
    start_timeout_s: float = 1800.0  # for an actor to start, and again to build a simulator
    attempts: int = 3  # before a sample that crashes or hangs is given up

    def __post_init__(self) -> None:
        if self.address not in (None, "auto"):
            match = re.fullmatch(r"[\w.\-:\[\]]+:(\d{1,5})", str(self.address))
            if not match or not 1024 <= int(match[1]) <= 65535:
                raise InputError(
                    f"ray.address must be auto or the head's host:port, such as head:6379, not "
                    f"{self.address!r}; run the command on one of the cluster's nodes"
                )
        for name in ("batch_timeout_s", "start_timeout_s"):
            if not 0 < getattr(self, name) < math.inf:
                raise InputError(f"ray.{name} must be above 0, not {getattr(self, name)}")
        if not 2 <= self.attempts <= 100:
            raise InputError(f"ray.attempts must be from 2 to 100, not {self.attempts}")


class ActorLostError(SimulationError):
    """An actor died or hung in the middle of a call."""


@dataclass(frozen=True)
class Job:
    """A picklable call, and the positions in the caller's input that it answers."""

    call: Callable[[], Any]
    positions: tuple[int, ...]
    failures: int = 0


@dataclass(frozen=True)
class Finished:
    job: Job
    value: Any = None
    error: Exception | None = None


@dataclass(eq=False)
class Queue:
    """One caller's jobs. It may add more while it reads the finished ones."""

    waiting: deque[Job]
    recipe: SimulatorRecipe | None = None  # an actor builds this before it takes a job
    timeout_s: float = math.inf
    finished: deque[Finished] = field(default_factory=deque)
