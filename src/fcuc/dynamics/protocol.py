"""What every simulator offers, and the settings they share."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from fcuc.dynamics.outcome import Outcome, Simulated
from fcuc.grid.scenarios import Scenarios

Labeler = Callable[[Scenarios], list[Outcome]]


@dataclass(frozen=True)
class SimulationSettings:
    horizon_s: float = 10.0  # after the trip; extended while the outcome is still open
    step_s: float = 0.05
    tolerance: float = 1e-4
    rocof_window_s: float = 0.5
    until_settled: bool = False  # go on until frequency is steady, in place of estimating where
    high_voltage_pu: float = 1.1  # go on while a bus voltage is rising, and may end above this


class Simulator(Protocol):
    def label(self, scenarios: Scenarios) -> list[Outcome]:
        """One outcome a row. A row that fails gets a status; it never spoils the others."""

    def trace(self, scenario: Scenarios) -> Simulated:
        """The first row with its trajectory, which is None if the run never started."""


class SimulatorRecipe(Protocol):
    """A picklable description of a simulator, built anew in each actor."""

    @property
    def name(self) -> str:
        """`andes` or `compiled`."""

    @property
    def fingerprint(self) -> str:
        """A digest of all that decides a label, the scenario aside."""

    @property
    def batch_size(self) -> int:
        """How many scenarios to hand to `label` at a time."""

    def build(self) -> Simulator:
        """May take a minute the first time, while code is generated."""
