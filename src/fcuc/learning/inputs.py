"""The one vector that every network reads.

Each entry is a variable or a constant of the MILP, and each feature is an affine function of this
vector. Features and scaling therefore fold into a network's first layer, and the scheduler needs
to know neither.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fcuc.arrays import Floats
from fcuc.grid.network import Grid
from fcuc.grid.scenarios import Scenarios


@dataclass(frozen=True)
class InputLayout:
    """Where each block lies in the vector."""

    on: slice  # 1 for each online unit, the lost one included
    lost: slice  # 1 for the lost unit
    lost_mw: slice  # the lost unit's output at its position, 0 elsewhere
    p_mw: slice
    wind_mw: slice
    load_p_mw: slice
    load_q_mvar: slice
    lost_farm: slice  # as `lost` and `lost_mw`, for the farms
    lost_farm_mw: slice
    event: slice  # 1 for the study's own contingency that happens, if any

    @classmethod
    def of(cls, grid: Grid) -> Self:
        return cls.sized(len(grid.units), len(grid.farms), len(grid.loads), len(grid.events))

    @classmethod
    def sized(cls, units: int, farms: int, loads: int, events: int = 0) -> Self:
        widths = [units, units, units, units, farms, loads, loads, farms, farms, events]
        edges = np.cumsum([0, *widths]).tolist()
        return cls(*map(slice, edges, edges[1:]))

    @property
    def size(self) -> int:
        return int(self.event.stop)


def input_vectors(scenarios: Scenarios) -> Floats:
    """One row a scenario, in the order of `InputLayout`."""
    on, p_mw, wind_mw = scenarios.on, scenarios.p_mw, scenarios.wind_mw
    lost, lost_farm = np.hsplit(scenarios.tripped, [on.shape[1]])
    event = on.shape[1] + wind_mw.shape[1] + np.arange(len(scenarios.events))
    blocks = [on, lost, lost * p_mw, p_mw, wind_mw, scenarios.load_p_mw, scenarios.load_q_mvar]
    return np.hstack([*blocks, lost_farm, lost_farm * wind_mw, event == scenarios.lost[:, None]])
