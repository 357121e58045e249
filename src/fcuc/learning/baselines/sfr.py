"""The aggregated system frequency response model: one machine, governor and reheat turbine."""

import functools
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import expm

from fcuc.arrays import Floats
from fcuc.grid.network import Grid
from fcuc.grid.scenarios import Scenarios
from fcuc.labeling.dataset import Dataset
from fcuc.learning.baselines.fleet import HORIZON_S, Fleet, drop_with_converters, fit_constants
from fcuc.learning.network import NadirPredictor

TYPICAL_CONSTANTS = (0.4, 8.0, 0.3)  # in the order of the fields
CONSTANT_BOUNDS = ((0.05, 1.0, 0.0), (3.0, 40.0, 1.0))
_STEP_S = 0.05
_STIFFNESS_PER_S = np.concatenate([[0.0], np.geomspace(1e-3, 1e2, 200)])  # droop over inertia


@dataclass(frozen=True, eq=False)
class AggregatedSfr:
    """`P_m = -droop * (1 + fast_share * reheat * s) / ((1 + governor * s) (1 + reheat * s)) * f`"""

    grid: Grid
    governor_s: float
    reheat_s: float
    fast_share: float  # of the turbine's power, which comes before the reheater

    def state_matrix(self, inertia_mws_per_hz: float, droop_mw_per_hz: float) -> Floats:
        """For the deviations of frequency, valve position and mechanical power, in that order."""
        valve = np.array([-droop_mw_per_hz, -1.0, 0.0]) / self.governor_s
        turbine = np.array([0.0, 1.0, -1.0]) / self.reheat_s + self.fast_share * valve
        return np.array([[0.0, 0.0, 1 / inertia_mws_per_hz], valve, turbine])

    def nadir_hz(self, scenarios: Scenarios) -> Floats:
        fleet = Fleet.of(self.grid, scenarios)
        stiffness = fleet.droop_mw_per_hz / fleet.inertia_mws_per_hz
        fall_s = np.interp(stiffness, _STIFFNESS_PER_S, self._fall_s)
        drop_hz = drop_with_converters(
            self.grid, scenarios, lambda lost_mw: lost_mw / fleet.inertia_mws_per_hz * fall_s
        )
        return np.maximum(self.grid.frequency_hz - drop_hz, 0.0)

    @functools.cached_property
    def _fall_s(self) -> Floats:
        """The drop divided by the initial RoCoF, for each stiffness: nothing else affects it."""
        system = np.zeros((len(_STIFFNESS_PER_S), 4, 4))  # the fourth state is the constant loss
        system[:, :3, :3] = [self.state_matrix(1.0, stiffness) for stiffness in _STIFFNESS_PER_S]
        system[:, 0, 3] = -1.0
        step = expm(system * _STEP_S)
        state = step[:, :, 3]
        fall_s, falling = -state[:, 0], np.ones(len(step), bool)
        for _ in range(round(HORIZON_S / _STEP_S) - 1):
            state = np.einsum("nij,nj->ni", step, state)
            falling &= -state[:, 0] > fall_s  # the first swing is the deepest
            fall_s = np.where(falling, -state[:, 0], fall_s)
        return fall_s


def fit_aggregated_sfr(grid: Grid, dataset: Dataset, limit_hz: float) -> AggregatedSfr:
    build = functools.partial(AggregatedSfr, grid)
    return fit_constants(
        build, TYPICAL_CONSTANTS, CONSTANT_BOUNDS, dataset, grid.frequency_hz, limit_hz
    )


@dataclass(frozen=True, eq=False)
class UnitsOnly:
    """A network that saw only units being lost, with a typical response model for the rest."""

    network: NadirPredictor
    grid: Grid

    def nadir_hz(self, scenarios: Scenarios) -> Floats:
        nadir_hz = self._typical.nadir_hz(scenarios)
        of_units = scenarios.lost < len(self.grid.units)
        nadir_hz[of_units] = self.network.nadir_hz(replace(scenarios[of_units], events=()))
        return nadir_hz

    @functools.cached_property
    def _typical(self) -> AggregatedSfr:
        return AggregatedSfr(self.grid, *TYPICAL_CONSTANTS)
