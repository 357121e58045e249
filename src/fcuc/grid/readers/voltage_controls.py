"""The shunts and taps that a study lets the schedule move."""

from pathlib import Path

from pydantic import Field

from fcuc.grid.case import Case
from fcuc.grid.network import Grid
from fcuc.grid.readers.plant_entries import Positive, Strict


class ShuntEntry(Strict):
    """A `Shunt` of the case, by its idx, with each value that it can be switched to at 1 pu."""

    shunt: str
    levels_mvar: tuple[float, ...] = Field(min_length=2)  # negative for a reactor


class TapEntry(Strict):
    """A transformer of the case, by the idx of its `Line`."""

    branch: str
    min_ratio: Positive
    max_ratio: Positive
    step: Positive = 0.00625


def with_voltage_controls(
    grid: Grid,
    case: Case,
    as_read: Case,
    shunts: tuple[ShuntEntry, ...],
    taps: tuple[TapEntry, ...],
    path: Path,
) -> Grid:
    """`as_read` is the case before its switched shunts were locked."""
    return grid
