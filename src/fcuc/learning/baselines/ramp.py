"""The swing equation with a governor response that ramps up in open loop."""

import functools
from dataclasses import dataclass

import numpy as np

from fcuc.arrays import Floats
from fcuc.grid.network import Grid
from fcuc.grid.scenarios import Scenarios
from fcuc.labeling.dataset import Dataset
from fcuc.learning.baselines.fleet import HORIZON_S, Fleet, drop_with_converters, fit_constants


@dataclass(frozen=True, eq=False)
class RampedGovernor:
    """After `delay_s`, mechanical power rises in a straight line to the reserve in `delivery_s`.

    A unit's reserve is what its droop asks for at the nadir limit, within its governor's range.
    """

    grid: Grid
    limit_hz: float
    delay_s: float
    delivery_s: float

    def reserve_mw(self, scenarios: Scenarios) -> Floats:
        allowed_drop_hz = self.grid.frequency_hz - self.limit_hz
        asked_mw = [machine.droop_mw_per_hz * allowed_drop_hz for machine in self.grid.machines]
        range_mw = [machine.governor_max_mw for machine in self.grid.machines] - self.grid.p_min_mw
        given_mw: Floats = np.minimum(asked_mw, np.maximum(range_mw, 0.0))
        return (scenarios.survivors * given_mw).sum(axis=1)

    def nadir_hz(self, scenarios: Scenarios) -> Floats:
        """The fall ends when the ramp meets the loss; the drop is the missing energy by then."""
        fleet, reserve_mw = Fleet.of(self.grid, scenarios), self.reserve_mw(scenarios)

        def drop_hz(lost_mw: Floats) -> Floats:
            covered_mw = np.minimum(lost_mw, reserve_mw)
            ramp_s = self.delivery_s * np.maximum(covered_mw, 0.0) / np.maximum(reserve_mw, 1e-9)
            missing_mws = covered_mw * (self.delay_s + ramp_s / 2)
            return (missing_mws + (lost_mw - covered_mw) * HORIZON_S) / fleet.inertia_mws_per_hz

        deepest_hz = drop_with_converters(self.grid, scenarios, drop_hz)
        return np.maximum(self.grid.frequency_hz - deepest_hz, 0.0)


def fit_ramped_governor(grid: Grid, dataset: Dataset, limit_hz: float) -> RampedGovernor:
    build = functools.partial(RampedGovernor, grid, limit_hz)
    bounds = ([0.0, 0.1], [10.0, HORIZON_S - 10.0])
    return fit_constants(build, [0.5, 8.0], bounds, dataset, grid.frequency_hz, limit_hz)
