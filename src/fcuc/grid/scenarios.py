"""Operating points, each with the unit that is lost."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from fcuc.arrays import Bools, Floats, Ints

NO_TRIP = -1


@dataclass(frozen=True, eq=False)
class Scenarios:
    """A batch, one scenario a row. Columns follow the grid's units, farms and loads."""

    on: Bools
    p_mw: Floats  # zero where off
    wind_mw: Floats  # delivered, after curtailment
    load_p_mw: Floats
    load_q_mvar: Floats
    lost: Ints  # position of the tripped unit, or NO_TRIP

    def __len__(self) -> int:
        return len(self.lost)

    def __getitem__(self, rows: int | slice | Sequence[int] | Ints | Bools) -> Self:
        """The chosen rows. A single position gives a batch of one."""
        chosen = [rows] if isinstance(rows, int | np.integer) else rows
        return type(self)(*(getattr(self, field.name)[chosen] for field in fields(self)))

    @classmethod
    def concatenate(cls, batches: Sequence[Self]) -> Self:
        names = [field.name for field in fields(cls)]
        return cls(*(np.concatenate([getattr(batch, name) for batch in batches]) for name in names))

    @property
    def load_mw(self) -> Floats:
        return self.load_p_mw.sum(axis=1)

    @property
    def survivors(self) -> Bools:
        return self.on & (np.arange(self.on.shape[1]) != self.lost[:, None])

    @property
    def lost_mw(self) -> Floats:
        return np.where(self.lost == NO_TRIP, 0.0, self.p_mw[np.arange(len(self)), self.lost])
