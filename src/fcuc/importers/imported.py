"""A study as an importer gives it, before anything is written."""

from dataclasses import dataclass
from datetime import datetime

from fcuc.arrays import Floats
from fcuc.grid.case import Case
from fcuc.grid.plants import Unit


@dataclass(frozen=True, eq=False)
class TimeSeries:
    starts: tuple[datetime, ...]
    columns_mw: dict[str, Floats]  # by their headings in a forecast file


@dataclass(frozen=True, eq=False)
class ImportedStudy:
    name: str
    credit: str  # whose data these are
    case: Case  # ANDES's records, with no dynamic models unless the source has them
    units: tuple[Unit, ...]
    keys: dict[str, object]  # of the study file, but for its name and those of the other files
    expected: TimeSeries
    actual: TimeSeries | None
    assumptions: tuple[str, ...]  # all that was simplified, assumed or left out
