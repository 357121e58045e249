"""Operating points, each with its contingency."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from fcuc.arrays import Bools, Floats, Ints
from fcuc.grid.contingency import IDLE_FARM_MW, Contingency

NO_TRIP = -1
_BY_ROW = ("on", "p_mw", "wind_mw", "load_p_mw", "load_q_mvar", "lost")


@dataclass(frozen=True, eq=False)
class Scenarios:
    """A batch, one scenario a row. Columns follow the grid's units, farms and loads.

    `running`, `output_mw` and `tripped` have a column for each of the grid's resources.
    """

    on: Bools
    p_mw: Floats  # zero where off
    wind_mw: Floats  # delivered, after curtailment
    load_p_mw: Floats
    load_q_mvar: Floats
    lost: Ints  # position in `Grid.contingencies`, or NO_TRIP
    events: tuple[Contingency, ...] = ()  # `Grid.events`

    def __len__(self) -> int:
        return len(self.lost)

    def __getitem__(self, rows: int | slice | Sequence[int] | Ints | Bools) -> Self:
        """The chosen rows. A single position gives a batch of one."""
        chosen = [rows] if isinstance(rows, int | np.integer) else rows
        arrays = {name: getattr(self, name)[chosen] for name in _BY_ROW}
        return type(self)(**arrays, events=self.events)

    @classmethod
    def concatenate(cls, batches: Sequence[Self]) -> Self:
        arrays = {name: np.concatenate([getattr(b, name) for b in batches]) for name in _BY_ROW}
        return cls(**arrays, events=batches[0].events)

    @property
    def load_mw(self) -> Floats:
        return self.load_p_mw.sum(axis=1)

    @property
    def output_mw(self) -> Floats:
        return np.hstack([self.p_mw, self.wind_mw])

    @property
    def running(self) -> Bools:
        return np.hstack([self.on, self.wind_mw > IDLE_FARM_MW])

    @property
    def tripped(self) -> Bools:
        resources = np.arange(self.on.shape[1] + self.wind_mw.shape[1])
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
