"""Feature sets, each a linear map of the vector in `fcuc.learning.inputs`.

| Set      | Adds                                                                          |
|----------|-------------------------------------------------------------------------------|
| paper    | commitment, the lost output at its resource's position, converters' reserves  |
| load     | system load                                                                   |
| headroom | what is lost, converters' outputs, surviving inertia and droop, headrooms     |
| full     | each load's active and reactive power                                         |

The stability classifier also reads every unit's output.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fcuc.arrays import Floats
from fcuc.grid.network import Grid
from fcuc.grid.scenarios import Scenarios
from fcuc.learning.inputs import InputLayout, input_vectors
from fcuc.learning.network import ReluNetwork
from fcuc.learning.settings import FeatureSet

_CONSTANT_SPREAD = 1e-9  # relative to a feature's size; below it the spread is rounding


@dataclass(frozen=True, eq=False)
class Features:
    """`features = inputs @ matrix + offset`."""

    matrix: Floats
    offset: Floats

    @classmethod
    def of_columns(cls, *columns: Floats) -> Self:
        matrix = np.column_stack(columns)
        return cls(matrix, np.zeros(matrix.shape[1]))

    def __call__(self, scenarios: Scenarios) -> Floats:
        return input_vectors(scenarios, len(self.matrix)) @ self.matrix + self.offset

    def standardised(self, scenarios: Scenarios) -> Self:
        """With mean 0 and variance 1 on `scenarios`. A feature that never varies becomes 0."""
        mean, scale = mean_and_scale(self(scenarios))
        return type(self)(self.matrix * scale, (self.offset - mean) * scale)

    def fold_into(self, network: ReluNetwork) -> ReluNetwork:
        """Turn a network of these features into the same function of the input vector."""
        (weight, *weights), (bias, *biases) = network.weights, network.biases
        return ReluNetwork((self.matrix @ weight, *weights), (self.offset @ weight + bias, *biases))


def mean_and_scale(values: Floats) -> tuple[Floats, Floats]:
    """Of each column, so that `(values - mean) * scale` has variance 1, or is 0 throughout."""
    mean, spread = values.mean(axis=0), values.std(axis=0)
    varies = spread > _CONSTANT_SPREAD * np.maximum(np.abs(mean), 1.0)
    return mean, np.divide(1.0, spread, out=np.zeros_like(spread), where=varies)


def nadir_features(grid: Grid, feature_set: str) -> Features:
    return Features.of_columns(*_columns(grid, FeatureSet(feature_set)))


def stability_features(grid: Grid, feature_set: str) -> Features:
    layout = InputLayout.of(grid)
    outputs = np.eye(layout.size)[:, layout.p_mw]
    return Features.of_columns(*_columns(grid, FeatureSet(feature_set)), outputs)


def aggregate_features(grid: Grid) -> Features:
    """Lost MW, surviving inertia in MW s and droop in MW/Hz, and any fast reserve in MW."""
    layout = InputLayout.of(grid)
    pick = np.eye(layout.size)
    survives = pick[:, layout.on] - pick[:, layout.lost]
    lost_mw = layout.lost_mw, layout.lost_farm_mw, layout.lost_battery_mw
    columns = [
        np.hstack([pick[:, block] for block in lost_mw]).sum(axis=1),
        survives @ grid.inertia_mws,
        survives @ [machine.droop_mw_per_hz for machine in grid.machines],
    ]
    if grid.responds.any():
        columns.append(_reserves(grid).sum(axis=1))
    return Features.of_columns(*columns)


def _reserves(grid: Grid) -> Floats:
    """A column for each converter that responds."""
    layout = InputLayout.of(grid)
    return np.eye(layout.size)[:, layout.reserve_mw.start + np.flatnonzero(grid.responds)]


def _columns(grid: Grid, feature_set: FeatureSet) -> list[Floats]:
    layout = InputLayout.of(grid)
    pick = np.eye(layout.size)
    survives = pick[:, layout.on] - pick[:, layout.lost]
    surviving_mw = pick[:, layout.p_mw] - pick[:, layout.lost_mw]
    headroom_mw = survives * [machine.governor_max_mw for machine in grid.machines] - surviving_mw
    added = {
        FeatureSet.PAPER: [
            pick[:, layout.on],
            pick[:, layout.lost_mw],
            pick[:, layout.lost_farm_mw],
            pick[:, layout.event],
            pick[:, layout.lost_battery_mw],
            _reserves(grid),
        ],
        FeatureSet.LOAD: [pick[:, layout.load_p_mw].sum(axis=1)],
        FeatureSet.HEADROOM: [
            pick[:, layout.lost],
            pick[:, layout.lost_farm],
            pick[:, layout.wind_mw],
            aggregate_features(grid).matrix,
            headroom_mw,
            pick[:, layout.lost_battery],
            pick[:, layout.battery_mw],
        ],
        FeatureSet.FULL: [pick[:, layout.load_p_mw], pick[:, layout.load_q_mvar]],
    }
    included = [*FeatureSet][: [*FeatureSet].index(feature_set) + 1]
    return [columns for member in included for columns in added[member]]
