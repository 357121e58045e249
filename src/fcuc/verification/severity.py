"""One number for how close a simulated loss comes to the limits."""

import math
from dataclasses import dataclass

import numpy as np

from fcuc.arrays import Floats
from fcuc.dynamics.outcome import Outcome, Status
from fcuc.verification.result import Limits, Verification


@dataclass(frozen=True)
class Severity:
    """The drop over the drop allowed, or the RoCoF over its limit if that is more.

    It is 1 on the limit, infinite for a run that is not stable, and grows about in proportion
    to the lost power.
    """

    limits: Limits
    nominal_hz: float

    def of_hz(self, drop_hz: float) -> float:
        return drop_hz / (self.nominal_hz - self.limits.nadir_hz)

    def of(self, outcome: Outcome) -> float:
        if outcome.status is not Status.STABLE or outcome.nadir_hz is None or outcome.breach:
            return math.inf
        rocof = 0.0
        if self.limits.rocof_hz_s is not None:
            measured = math.inf if outcome.rocof_hz_s is None else outcome.rocof_hz_s
            rocof = measured / self.limits.rocof_hz_s
        parts = (self.of_hz(self.nominal_hz - outcome.nadir_hz), rocof, 1e-2)
        return math.inf if any(map(math.isnan, parts)) else max(parts)

    def table(self, verification: Verification) -> Floats:
        """By period and lost unit; 0 where there is no row."""
        scenarios = verification.scenarios
        found = np.zeros((verification.periods, scenarios.on.shape[1]))
        found[verification.period, scenarios.lost] = [self.of(o) for o in verification.outcomes]
        return found
