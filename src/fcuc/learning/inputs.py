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
    # These are empty in a study with no battery and no responding farm.
    battery_mw: slice  # negative while charging
    lost_battery: slice  # as `lost` and `lost_mw`, for the batteries
    lost_battery_mw: slice
    reserve_mw: slice  # of every converter, farms first; 0 for one that is lost or idle

    @classmethod
    def of(cls, grid: Grid) -> Self:
        counts = map(len, (grid.units, grid.farms, grid.loads, grid.events, grid.batteries))
        return cls.sized(*counts, responds=bool(grid.responds.any()))

    @classmethod
    def sized(
        cls,
        units: int,
        farms: int,
        loads: int,
        events: int = 0,
        batteries: int = 0,
        *,
        responds: bool = False,
    ) -> Self:
        widths = [units, units, units, units, farms, loads, loads, farms, farms, events]
        widths += [batteries] * 3 + [farms + batteries if batteries or responds else 0]
        edges = np.cumsum([0, *widths]).tolist()
        return cls(*map(slice, edges, edges[1:]))

    @property
    def size(self) -> int:
        return int(self.reserve_mw.stop)


def input_vectors(scenarios: Scenarios, size: int | None = None) -> Floats:
    """One row a scenario, in the order of `InputLayout`.

    Scenarios do not say whether their farms respond. With no battery, the reserves are there only
    if the layout's `size` has room for them.
    """
    on, p_mw = scenarios.on, scenarios.p_mw
    wind_mw, battery_mw = scenarios.wind_mw, scenarios.battery_mw
    tripped = scenarios.tripped
    lost, lost_farm, lost_battery = np.hsplit(tripped, np.cumsum([on.shape[1], wind_mw.shape[1]]))
    event = tripped.shape[1] + np.arange(len(scenarios.events))
    blocks = [on, lost, lost * p_mw, p_mw, wind_mw, scenarios.load_p_mw, scenarios.load_q_mvar]
    blocks += [lost_farm, lost_farm * wind_mw, event == scenarios.lost[:, None]]
    blocks += [battery_mw, lost_battery, lost_battery * battery_mw]
    if battery_mw.shape[1] or (size or 0) > sum(block.shape[1] for block in blocks):
        blocks.append(scenarios.surviving_reserve_mw)
    return np.hstack(blocks)
