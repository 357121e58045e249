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

    @classmethod
    def of(cls, grid: Grid) -> Self:
        return cls.sized(len(grid.units), len(grid.farms), len(grid.loads))

    @classmethod
    def sized(cls, units: int, farms: int, loads: int) -> Self:
        edges = np.cumsum([0, units, units, units, units, farms, loads, loads]).tolist()
        return cls(*map(slice, edges, edges[1:]))

    @property
    def size(self) -> int:
        return int(self.load_q_mvar.stop)


def input_vectors(scenarios: Scenarios) -> Floats:
    """One row a scenario, in the order of `InputLayout`."""
    lost = np.arange(scenarios.on.shape[1]) == scenarios.lost[:, None]
    units = [scenarios.on, lost, lost * scenarios.p_mw, scenarios.p_mw]
    return np.hstack([*units, scenarios.wind_mw, scenarios.load_p_mw, scenarios.load_q_mvar])
