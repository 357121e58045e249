"""What may be lost, and which losses a schedule must survive."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from fcuc.arrays import Bools, Floats
from fcuc.errors import InputError

IDLE_FARM_MW = 0.01  # at or below this a farm is off: its models cannot start from zero
TIE_MW = 1.0  # a unit this close to the largest output counts as largest too


@dataclass(frozen=True)
class Contingency:
    """What is lost at one instant, as positions in the grid's resources, branches and loads."""

    name: str
    resources: tuple[int, ...] = ()
    branches: tuple[int, ...] = ()
    loads: tuple[int, ...] = ()


class ContingencySet(StrEnum):
    INFEEDS = "infeeds"  # every running unit and farm, discharging battery, and own event
    ALL = "all"  # every running unit
    LARGEST = "largest"  # the unit with the largest output

    @classmethod
    def named(cls, name: str) -> "ContingencySet":
        try:
            return cls(name)
        except ValueError:
            raise InputError(
                f"contingencies must be infeeds, all or largest, not {name!r}"
            ) from None

    def counted(
        self, on: Bools, p_mw: Floats, converter_mw: Floats, events: tuple[Contingency, ...] = ()
    ) -> Bools:
        """A row for each operating point, and a column for each of `Grid.contingencies`."""
        active = np.hstack([on, np.abs(converter_mw) > IDLE_FARM_MW])
        happens = [
            active[:, list(event.resources)].any(axis=1) | bool(event.branches or event.loads)
            for event in events
        ]
        counted = np.column_stack([on, converter_mw > IDLE_FARM_MW, *happens])
        if self is not ContingencySet.INFEEDS:
            counted[:, on.shape[1] :] = False
        if self is ContingencySet.LARGEST:
            top_mw = np.where(on, p_mw, -np.inf).max(axis=1, keepdims=True)
            counted[:, : on.shape[1]] &= p_mw >= top_mw - TIE_MW
        return counted
