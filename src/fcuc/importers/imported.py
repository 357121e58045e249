"""A study as an importer gives it, before anything is written."""

from dataclasses import dataclass
from datetime import datetime

from fcuc.arrays import Bools, Floats
from fcuc.grid.case import Case, Record
from fcuc.grid.plants import Unit


@dataclass(frozen=True, eq=False)
class TimeSeries:
    starts: tuple[datetime, ...]  # none if the periods are only numbered
    columns_mw: dict[str, Floats]  # by their headings in a forecast file
    period_h: float = 1.0  # of numbered periods

    @property
    def periods(self) -> int:
        return len(next(iter(self.columns_mw.values())))

    @property
    def periods_of_first_day(self) -> int:
        if not self.starts:
            return min(self.periods, round(24 / self.period_h))
        return sum(start.date() == self.starts[0].date() for start in self.starts)


@dataclass(frozen=True, eq=False)
class SolvedDispatch:
    """What the source's own optimiser decided in each period, by the names in a schedule file."""

    p_mw: dict[str, Floats]
    on: dict[str, Bools]  # of the units alone


@dataclass(frozen=True, eq=False)
class Economics:
    units: tuple[Unit, ...]
    assumptions: tuple[str, ...]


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
    has_history: bool = True  # or else `expected` is a made-up day
    is_tuned: bool = True  # its `keys` suit its size, so it needs no general ones for large grids
    dispatch: SolvedDispatch | None = None


def system_settings(base_mva: float, frequency_hz: float) -> Case:
    settings = {"freq": frequency_hz, "mva": base_mva}
    rows: list[Record] = [{"section": "System", "key": k, "value": v} for k, v in settings.items()]
    return {"_config": rows}


def load_range_mw(load_mw: Floats) -> list[float]:
    return [round(0.95 * float(load_mw.min()), 2), round(1.05 * float(load_mw.max()), 2)]
