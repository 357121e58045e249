"""Operating points as the optimiser sees them: a commitment, and one vector of megawatts."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from fcuc.arrays import Bools, Floats, Ints
from fcuc.grid.forecast import Forecast
from fcuc.grid.network import Grid
from fcuc.grid.scenarios import Scenarios

NO_LEADER = -1
SHED = -1  # the last column of `Points.mw`
MOST_SHED = 0.95  # of the load
_ROUNDING_MW = 1e-6

Pattern = tuple[bytes, int]  # which units are on, and the leader


@dataclass(frozen=True, eq=False)
class Points:
    """A row for each point. `mw` has a column for each resource, then one for the load shed.

    `leader` is the unit that counts as the largest, where only that one's loss is guarded.
    """

    grid: Grid
    forecast: Forecast
    may_shed: bool
    period: Ints
    on: Bools
    leader: Ints
    mw: Floats

    def __len__(self) -> int:
        return len(self.period)

    def __getitem__(self, rows: Ints | Bools | list[int]) -> Self:
        chosen = self.period[rows], self.on[rows], self.leader[rows], self.mw[rows]
        return type(self)(self.grid, self.forecast, self.may_shed, *chosen)

    def at(self, mw: Floats) -> Self:
        return replace(self, mw=mw)

    def pattern(self, row: int) -> Pattern:
        return self.on[row].tobytes(), int(self.leader[row])

    @property
    def p_mw(self) -> Floats:
        return self.mw[:, : self.on.shape[1]]

    @property
    def wind_mw(self) -> Floats:
        return self.mw[:, self.on.shape[1] : SHED]

    @property
    def load_mw(self) -> Floats:
        """As forecast, before any is shed."""
        return self.forecast.load_mw[self.period]

    @cached_property
    def low_mw(self) -> Floats:
        return np.pad(self.on * self.grid.p_min_mw, ((0, 0), (0, len(self.grid.farms) + 1)))

    @cached_property
    def high_mw(self) -> Floats:
        shed_mw = self.may_shed * MOST_SHED * self.load_mw
        wind_mw = self.forecast.wind_mw[self.period]
        return np.column_stack([self.on * self.grid.p_max_mw, wind_mw, shed_mw])

    def scenarios(self, lost: Ints) -> Scenarios:
        loads = self.grid.share_load(self.load_mw - self.mw[:, SHED])
        return Scenarios(self.on, self.p_mw, self.wind_mw, *loads, lost, self.grid.events)

    def room_mw(self, upward: Bools, frozen: Bools) -> Floats:
        """How far each resource can go to make up for a change. Shedding takes no part."""
        room_mw = np.where(upward[:, None], self.high_mw - self.mw, self.mw - self.low_mw)
        room_mw[:, SHED] = 0.0
        return np.maximum(room_mw, 0.0) * ~frozen

    def balanced(self, surplus_mw: Floats, frozen: Bools) -> Self:
        """The units take up the surplus by their room, and the farms what is left of it."""
        room_mw, left_mw = self.room_mw(surplus_mw < 0, frozen), np.abs(surplus_mw)
        moved_mw = np.zeros_like(self.mw)
        for kind in (slice(0, self.on.shape[1]), slice(self.on.shape[1], SHED)):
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
        surplus_mw, frozen = change_mw.sum(axis=1), change_mw != 0
        room_mw = self.room_mw(surplus_mw < 0, frozen).sum(axis=1) + _ROUNDING_MW
        share = np.minimum(room_mw / np.maximum(np.abs(surplus_mw), 1e-9), 1.0)
        return self.at(self.mw + share[:, None] * change_mw).balanced(share * surplus_mw, frozen)
