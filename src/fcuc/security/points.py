"""Operating points as the optimiser sees them: a commitment, and one vector of megawatts."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple, Self

import numpy as np

from fcuc.arrays import Bools, Floats, Ints
from fcuc.grid.forecast import Forecast
from fcuc.grid.network import Grid
from fcuc.grid.scenarios import Scenarios
from fcuc.grid.schedule import Schedule
from fcuc.grid.storage import converter_reserve_mw

NO_LEADER = -1
SHED = -1  # the last column of `Points.mw`
MOST_SHED = 0.95  # of the load
_ROUNDING_MW = 1e-6

Pattern = tuple[bytes, int]  # which units are on, and the leader


class Columns(NamedTuple):
    """Where things lie in `Points.mw`. The load shed comes last."""

    units: slice
    farms: slice
    batteries: slice
    ceilings: slice  # the most that each battery may give after a loss: output plus reserve

    @classmethod
    def of(cls, grid: Grid) -> "Columns":
        widths = [0, len(grid.units), len(grid.farms), *[len(grid.batteries)] * 2]
        edges = list(accumulate(widths))
        return cls(*map(slice, edges, edges[1:]))

    @property
    def storage(self) -> slice:
        return slice(self.batteries.start, self.ceilings.stop)

    @property
    def width(self) -> int:
        return int(self.ceilings.stop) + 1

    @property
    def supplies(self) -> Floats:
        """1 for each column that counts in the power balance, and 0 for the others."""
        supplies = np.ones(self.width)
        supplies[self.ceilings] = 0.0
        return supplies

    def widened(self, by_resource: Bools) -> Bools:
        return np.pad(by_resource, ((0, 0), (0, self.width - by_resource.shape[1])))


@dataclass(frozen=True, eq=False)
class Points:
    """A row for each point, with the `Columns` of `mw`.

    `leader` is the unit that counts as the largest, where only that one's loss is guarded.
    `settings` are those of `Grid.controls`. Left out, they are the case's own.
    """

    grid: Grid
    forecast: Forecast
    may_shed: bool
    period: Ints
    on: Bools
    leader: Ints
    mw: Floats
    settings: Floats = field(default_factory=lambda: np.zeros((0, 0)))

    def __post_init__(self) -> None:
        if self.settings is None or not self.settings.shape[1]:
            object.__setattr__(self, "settings", np.zeros((len(self), 0)))

    def __len__(self) -> int:
        return len(self.period)

    def __getitem__(self, rows: Ints | Bools | list[int]) -> Self:
        chosen = self.period[rows], self.on[rows], self.leader[rows], self.mw[rows]
        return type(self)(self.grid, self.forecast, self.may_shed, *chosen, self.settings[rows])

    def at(self, mw: Floats) -> Self:
        return replace(self, mw=mw)

    @cached_property
    def patterns(self) -> list[Pattern]:
        return list(zip(map(np.ndarray.tobytes, self.on), self.leader.tolist(), strict=True))

    @cached_property
    def columns(self) -> Columns:
        return Columns.of(self.grid)

    @property
    def p_mw(self) -> Floats:
        return self.mw[:, : self.on.shape[1]]

    @property
    def wind_mw(self) -> Floats:
        return self.mw[:, self.columns.farms]

    @property
    def battery_mw(self) -> Floats:
        return self.mw[:, self.columns.batteries]

    @property
    def converter_mw(self) -> Floats:
        return self.mw[:, self.columns.farms.start : self.columns.batteries.stop]

    @property
    def battery_reserve_mw(self) -> Floats:
        above_mw = np.maximum(self.mw[:, self.columns.ceilings] - self.battery_mw, 0.0)
        return above_mw * self.grid.responds[len(self.grid.farms) :]

    @property
    def loss_mw(self) -> Floats:
        """The network's losses, as far as the point allows for them."""
        return self.mw @ self.columns.supplies - self.load_mw

    @property
    def load_mw(self) -> Floats:
        """As forecast, before any is shed."""
        return self.forecast.load_mw[self.period]

    @property
    def derating_mw(self) -> Floats:
        """Of the units that are on."""
        return self.on * self.forecast.deratings_mw(self.grid, self.period)

    @cached_property
    def low_mw(self) -> Floats:
        low_mw = np.zeros((len(self), self.columns.width))
        low_mw[:, self.columns.units] = self.on * self.grid.p_min_mw
        low_mw[:, self.columns.storage] = -self.high_mw[:, self.columns.storage]
        return low_mw

    @cached_property
    def high_mw(self) -> Floats:
        shed_mw = self.may_shed * MOST_SHED * self.load_mw
        wind_mw = self.forecast.wind_mw[self.period]
        power_mw = np.tile(self.grid.battery_power_mw, (len(self), 1))
        ceiling_mw = power_mw * self.grid.responds[len(self.grid.farms) :]
        units_mw = self.on * (self.grid.p_max_mw - self.derating_mw)
        return np.column_stack([units_mw, wind_mw, power_mw, ceiling_mw, shed_mw])

    def scenarios(self, lost: Ints) -> Scenarios:
        loads = self.forecast.loads(self.grid, self.period, self.load_mw - self.mw[:, SHED])
        curtailed_mw = self.forecast.wind_mw[self.period] - self.wind_mw
        reserve_mw = converter_reserve_mw(self.grid, curtailed_mw, self.battery_reserve_mw)
        outputs = self.on, self.p_mw, self.wind_mw
        others = self.battery_mw, reserve_mw, self.derating_mw, self.settings
        return Scenarios(*outputs, *loads, lost, self.grid.events, *others)

    def schedule(self, q_mvar: Floats) -> Schedule:
        """Of points that are the periods of a horizon."""
        shed_mw = self.mw[:, SHED] if self.mw[:, SHED].any() else None
        storage = self.battery_mw, self.battery_reserve_mw
        return Schedule(self.on, self.p_mw, q_mvar, self.wind_mw, shed_mw, *storage, self.settings)

    def room_mw(self, upward: Bools, frozen: Bools) -> Floats:
        """How far each unit and farm can go to make up for a change."""
        room_mw = np.where(upward[:, None], self.high_mw - self.mw, self.mw - self.low_mw)
        room_mw[:, self.columns.farms.stop :] = 0.0
        return np.maximum(room_mw, 0.0) * ~frozen

    def balanced(self, surplus_mw: Floats, frozen: Bools) -> Self:
        """The units take up the surplus by their room, and the farms what is left of it."""
        room_mw, left_mw = self.room_mw(surplus_mw < 0, frozen), np.abs(surplus_mw)
        moved_mw = np.zeros_like(self.mw)
        for kind in (self.columns.units, self.columns.farms):
            all_mw = room_mw[:, kind].sum(axis=1)
            taken_mw = np.minimum(left_mw, all_mw)
            moved_mw[:, kind] = room_mw[:, kind] * (taken_mw / np.maximum(all_mw, 1e-9))[:, None]
            left_mw = left_mw - taken_mw
        return self.at(self.mw - np.sign(surplus_mw)[:, None] * moved_mw)

    def levelled(self) -> Self:
        """With every unit at the same share of its range, which spreads flows and headroom."""
        units, mw = self.on.shape[1], self.mw.copy()
        low_mw, span_mw = self.low_mw[:, :units], (self.high_mw - self.low_mw)[:, :units]
        share = (self.p_mw - low_mw).sum(axis=1) / np.maximum(span_mw.sum(axis=1), 1e-9)
        mw[:, :units] = low_mw + share[:, None] * span_mw
        return self.at(mw)

    def moved(self, change_mw: Floats) -> Self:
        """After as much of each change as the other resources can make up for."""
        surplus_mw, frozen = change_mw @ self.columns.supplies, change_mw != 0
        room_mw = self.room_mw(surplus_mw < 0, frozen).sum(axis=1) + _ROUNDING_MW
        share = np.minimum(room_mw / np.maximum(np.abs(surplus_mw), 1e-9), 1.0)
        return self.at(self.mw + share[:, None] * change_mw).balanced(share * surplus_mw, frozen)
