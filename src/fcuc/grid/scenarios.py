"""Operating points, each with its contingency."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np

from fcuc.arrays import Bools, Floats, Ints
from fcuc.grid.contingency import IDLE_FARM_MW, Contingency
from fcuc.grid.controls import joined_settings

NO_TRIP = -1
_BY_ROW = (
    "on", "p_mw", "wind_mw", "load_p_mw", "load_q_mvar", "lost",
    "battery_mw", "reserve_mw", "derating_mw",
)  # fmt: skip


def _none() -> Floats:
    return np.zeros((0, 0))


@dataclass(frozen=True, eq=False)
class Scenarios:
    """A batch, one scenario a row. Columns follow the grid's units, farms, batteries and loads.

    `running`, `output_mw` and `tripped` have a column for each of the grid's resources. The last
    four fields may be left out: there are then no batteries, no reserve and no derating, and the
    voltage settings are the case's own. So they are where they are NaN.
    """

    on: Bools
    p_mw: Floats  # zero where off
    wind_mw: Floats  # what each wind or solar farm delivers, after curtailment
    load_p_mw: Floats
    load_q_mvar: Floats
    lost: Ints  # position in `Grid.contingencies`, or NO_TRIP
    events: tuple[Contingency, ...] = ()  # `Grid.events`
    battery_mw: Floats = field(default_factory=_none)  # negative while charging
    reserve_mw: Floats = field(default_factory=_none)  # the most that each converter may add
    derating_mw: Floats = field(default_factory=_none)  # what each unit lacks of its `p_max_mw`
    settings: Floats = field(default_factory=_none)  # as `Grid.controls` lays them out

    def __post_init__(self) -> None:
        widths = {
            "battery_mw": self.battery_mw.shape[1],
            "reserve_mw": self.wind_mw.shape[1] + self.battery_mw.shape[1],
            "derating_mw": self.on.shape[1],
            "settings": self.settings.shape[1],
        }
        for name, width in widths.items():
            if not (given := getattr(self, name)).size and given.shape != (len(self), width):
                object.__setattr__(self, name, np.zeros((len(self), width)))

    def __len__(self) -> int:
        return len(self.lost)

    def __getitem__(self, rows: int | slice | Sequence[int] | Ints | Bools) -> Self:
        """The chosen rows. A single position gives a batch of one."""
        chosen = [rows] if isinstance(rows, int | np.integer) else rows
        chosen = chosen if isinstance(chosen, slice) else np.arange(len(self))[chosen]
        arrays = {name: getattr(self, name)[chosen] for name in _BY_ROW}
        return type(self)(**arrays, events=self.events, settings=self.settings[chosen])

    @cached_property
    def each(self) -> list[Self]:
        """A batch of one for each row, as a view."""
        return [self[row : row + 1] for row in range(len(self))]

    @classmethod
    def concatenate(cls, batches: Sequence[Self]) -> Self:
        arrays = {name: np.concatenate([getattr(b, name) for b in batches]) for name in _BY_ROW}
        return cls(
            **arrays,
            events=batches[0].events,
            settings=joined_settings([b.settings for b in batches]),
        )

    def distinct_points(self, *others: Floats) -> tuple[Ints, Ints]:
        """The first row at each operating point, whatever is lost, and which of those each row has.

        Rows that differ in `others` are at different points too.
        """
        loads = self.load_p_mw, self.load_q_mvar
        table = np.hstack(
            [self.on, self.output_mw, self.derating_mw, *loads, self.settings, *others]
        )
        seen: dict[bytes, int] = {}
        point = np.array([seen.setdefault(row.tobytes(), len(seen)) for row in table], np.int64)
        return np.unique(point, return_index=True)[1], point

    @property
    def load_mw(self) -> Floats:
        return self.load_p_mw.sum(axis=1)

    @property
    def converter_mw(self) -> Floats:
        return np.hstack([self.wind_mw, self.battery_mw])

    @property
    def output_mw(self) -> Floats:
        return np.hstack([self.p_mw, self.wind_mw, self.battery_mw])

    @property
    def running(self) -> Bools:
        """A battery stays connected when it is idle."""
        batteries = np.ones(self.battery_mw.shape, bool)
        return np.hstack([self.on, self.wind_mw > IDLE_FARM_MW, batteries])

    @property
    def tripped(self) -> Bools:
        resources = np.arange(self.on.shape[1] + self.reserve_mw.shape[1])
        tripped = resources == self.lost[:, None]
        for position, event in enumerate(self.events, len(resources)):
            tripped[self.lost == position] = np.isin(resources, event.resources)
        return tripped

    @property
    def survivors(self) -> Bools:
        """The units that stay connected."""
        return self.on & ~self.tripped[:, : self.on.shape[1]]

    @property
    def lost_mw(self) -> Floats:
        return (self.output_mw * self.tripped).sum(axis=1)

    @property
    def surviving_reserve_mw(self) -> Floats:
        """By converter: the fast response that is still there after the loss."""
        return self.reserve_mw * (self.running & ~self.tripped)[:, self.on.shape[1] :]
