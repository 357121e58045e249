"""What voltage control decides, as one vector of settings for each operating point."""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np

from fcuc.arrays import Floats, Ints
from fcuc.grid.case import DeviceId
from fcuc.grid.plants import Battery, Farm, Machine, Unit, reactive_share

SET_POINT_RANGE_PU = (0.9, 1.1)


@dataclass(frozen=True)
class SwitchedShunt:
    """Its Mvar are those at 1 pu of voltage, and negative for a reactor."""

    idx: DeviceId  # of its `Shunt` in the case
    bus: int  # position in `Grid.buses`
    saved_mvar: float
    levels_mvar: tuple[float, ...]  # ascending
    base_mvar: float  # what a `b` of 1 in its record gives


@dataclass(frozen=True)
class TapChanger:
    """The ratio is at the branch's from end: raising it lowers the voltage at the other."""

    idx: DeviceId  # of its `Line` in the case
    branch: int  # position in `Grid.branches`
    saved_ratio: float
    ratios: tuple[float, ...]  # ascending


@dataclass(frozen=True, eq=False)
class Controls:
    """Each unit's set-point in pu, each converter's Mvar, each shunt's Mvar, then each tap ratio.

    Settings that are left out, or NaN, are the case's own.
    """

    units: tuple[Unit, ...]
    machines: tuple[Machine, ...]
    plants: tuple[Farm | Battery, ...]
    switched_shunts: tuple[SwitchedShunt, ...]
    tap_changers: tuple[TapChanger, ...]

    @cached_property
    def _parts(self) -> list[slice]:
        kinds = (), self.units, self.plants, self.switched_shunts, self.tap_changers
        edges = list(accumulate(map(len, kinds)))
        return list(map(slice, edges, edges[1:]))

    @property
    def set_points(self) -> slice:
        return self._parts[0]

    @property
    def converters(self) -> slice:
        return self._parts[1]

    @property
    def shunts(self) -> slice:
        return self._parts[2]

    @property
    def taps(self) -> slice:
        return self._parts[3]

    @property
    def stepped(self) -> slice:
        """The shunts and the taps."""
        return slice(self.shunts.start, self.width)

    @property
    def width(self) -> int:
        return int(self.taps.stop)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """As the columns of tables."""
        return (
            *(f"{unit.name}_v_set_pu" for unit in self.units),
            *(f"{plant.name}_q_mvar" for plant in self.plants),
            *(f"shunt_{shunt.idx}_mvar" for shunt in self.switched_shunts),
            *(f"tap_{tap.idx}_ratio" for tap in self.tap_changers),
        )

    @cached_property
    def saved(self) -> Floats:
        saved = np.zeros(self.width)
        saved[: len(self.machines)] = [machine.v_set_pu for machine in self.machines]
        saved[self.shunts] = [shunt.saved_mvar for shunt in self.switched_shunts]
        saved[self.taps] = [tap.saved_ratio for tap in self.tap_changers]
        return saved

    @cached_property
    def positions(self) -> tuple[Floats, ...]:
        """What each of the `stepped` settings can be."""
        levels = [shunt.levels_mvar for shunt in self.switched_shunts]
        return tuple(map(np.array, levels + [tap.ratios for tap in self.tap_changers]))

    @cached_property
    def ranges(self) -> Floats:
        """Rows: each setting's lowest and highest. A set-point's range takes in the case's own."""
        ranges, saved_pu = np.zeros((2, self.width)), self.saved[self.set_points]
        ranges[0, self.set_points] = np.minimum(saved_pu, SET_POINT_RANGE_PU[0])
        ranges[1, self.set_points] = np.maximum(saved_pu, SET_POINT_RANGE_PU[1])
        most_mvar = np.array([reactive_share(plant) * plant.rating_mw for plant in self.plants])
        ranges[:, self.converters] = -most_mvar, most_mvar
        ranges[:, self.stepped] = [[steps[end] for steps in self.positions] for end in (0, -1)]
        return ranges

    @cached_property
    def shunt_bus(self) -> Ints:
        return np.array([shunt.bus for shunt in self.switched_shunts], np.int64)

    @cached_property
    def tap_branch(self) -> Ints:
        return np.array([tap.branch for tap in self.tap_changers], np.int64)

    def filled(self, settings: Floats | None, rows: int) -> Floats:
        """Settings in full, with the case's own wherever they are left out."""
        if settings is None or not settings.shape[1]:
            return np.tile(self.saved, (rows, 1))
        return np.where(np.isnan(settings), self.saved, settings)


def joined_settings(parts: list[Floats]) -> Floats:
    """The rows of all the parts. Those of a part without settings are NaN."""
    width = max(part.shape[1] for part in parts)
    return np.concatenate([p if p.shape[1] else np.full((len(p), width), np.nan) for p in parts])
