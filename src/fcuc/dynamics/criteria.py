"""The limits that a trip must keep, and how far an outcome is from each."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fcuc.arrays import Floats
from fcuc.dynamics.outcome import Outcome, Status

VOLTAGE_SCALE_PU = 0.1
_DAMPING_SCALE = 0.1


@dataclass(frozen=True)
class Criterion:
    """`margin = (value - limit) / scale`: 0 on the limit, and negative beyond it.

    `scale` is negative for an upper limit. Its size puts an undisturbed grid at about 1.
    """

    name: str  # as in `verification.csv`
    field: str  # of `Outcome`, and the key under `limits`
    words: str
    unit: str
    limit: float
    scale: float

    def margin(self, value: Any) -> Any:
        return (value - self.limit) / self.scale

    def value(self, margin: Any) -> Any:
        return self.limit + margin * self.scale


@dataclass(frozen=True)
class Criteria:
    """A limit of None is not applied. Stability and the plants' own limits always are."""

    nadir_hz: float = 59.0
    rocof_hz_s: float | None = None
    voltage_pu: float | None = None
    settled_hz: float | None = None
    damping: float | None = None
    peak_hz: float | None = None
    nominal_hz: float = 60.0
    high_voltage_pu: float | None = None

    @cached_property
    def limited(self) -> tuple[Criterion, ...]:
        """The nadir is first."""
        nominal = self.nominal_hz
        rows = (
            ("nadir", "nadir_hz", "nadir", "Hz", lambda limit: nominal - limit),
            ("rocof", "rocof_hz_s", "RoCoF", "Hz/s", lambda limit: -limit),
            ("voltage", "voltage_pu", "settled voltage", "pu", lambda _: VOLTAGE_SCALE_PU),
            ("settled", "settled_hz", "settled frequency", "Hz", lambda limit: nominal - limit),
            ("damping", "damping", "damping ratio", "", lambda _: _DAMPING_SCALE),
            ("peak", "peak_hz", "peak frequency", "Hz", lambda limit: nominal - limit),
            (
                "high_voltage",
                "high_voltage_pu",
                "highest voltage",
                "pu",
                lambda _: -VOLTAGE_SCALE_PU,
            ),
        )
        return tuple(
            Criterion(name, field, words, unit, limit, scale_of(limit))
            for name, field, words, unit, scale_of in rows
            if (limit := getattr(self, field)) is not None
        )

    def margins(self, outcome: Outcome) -> Floats:
        """One for each of `limited`. All are minus infinity if the run gives nothing to measure."""
        if outcome.status is not Status.STABLE or outcome.breach:
            return np.full(len(self.limited), -np.inf)
        return self._measured_margins(outcome)

    def failed(self, outcome: Outcome) -> tuple[str, ...]:
        """The names of what the outcome misses. It is secure only if there are none."""
        if outcome.status is not Status.STABLE:
            return ("stability",)
        margins = zip(self.limited, self._measured_margins(outcome), strict=True)
        missed = tuple(criterion.name for criterion, margin in margins if margin < 0)
        return missed + ("plant_limit",) * bool(outcome.breach)

    def met_by(self, outcome: Outcome) -> bool:
        return not self.failed(outcome)

    def _measured_margins(self, outcome: Outcome) -> Floats:
        return np.array([_margin(c, getattr(outcome, c.field)) for c in self.limited])


def _margin(criterion: Criterion, value: float | None) -> float:
    if value is None:  # with no swing there is nothing to damp; any other gap is a failure
        return np.inf if criterion.name == "damping" else -np.inf
    return -np.inf if np.isnan(value) else float(criterion.margin(value))
