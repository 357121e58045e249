"""Follow RTS-GMLC's pointers to its time series, and lay them out as a forecast's columns."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import numpy as np

from fcuc.arrays import Floats
from fcuc.errors import InputError
from fcuc.grid.readers.by_period import RESERVE, rooftop_name
from fcuc.grid.readers.faults import listing
from fcuc.grid.readers.table import Row
from fcuc.importers.imported import TimeSeries
from fcuc.importers.rts_gmlc.series_file import HourlyMeans, read_hourly_means
from fcuc.importers.rts_gmlc.source import HYDRO, NAME, SOLAR, WIND, Source, find, type_of

_DAY_AHEAD, _REAL_TIME = "DAY_AHEAD", "REAL_TIME"
_ROUNDING_MW = 0.01


class _Wanted(NamedTuple):
    """A published series, and the column of ours to which it adds."""

    heading: str
    owner: str  # the Object of its pointer
    parameter: str
    column: str
    most_mw: float = np.inf
    of_load: int = 0  # its sign in the net load


@dataclass(frozen=True)
class AllSeries:
    expected: TimeSeries
    actual: TimeSeries | None
    net_load_range_mw: tuple[float, float]
    assumptions: tuple[str, ...]


def read_series(source: Source) -> AllSeries:
    files, wanted = _Files(source), list(_wanted(source))
    expected_mw = [files.day_ahead_mw(series) for series in wanted]
    happened_mw = [files.real_time_mw(series) for series in wanted]
    actual_mw = [a if a is not None else e for a, e in zip(happened_mw, expected_mw, strict=True)]
    signs = [series.of_load for series in wanted]
    net_load_mw = np.array([np.dot(signs, expected_mw), np.dot(signs, actual_mw)])
    has_actual = any(mw is not None for mw in happened_mw)
    peaks_mw = np.max([expected_mw, actual_mw], axis=(0, 2))
    cut = [
        s.column for s, mw in zip(wanted, peaks_mw, strict=True) if mw > s.most_mw + _ROUNDING_MW
    ]
    lacking = [series for series, mw in zip(wanted, happened_mw, strict=True) if mw is None]
    return AllSeries(
        _laid_out(files.starts, wanted, expected_mw),
        _laid_out(files.starts, wanted, actual_mw) if has_actual else None,
        (float(net_load_mw.min()), float(net_load_mw.max())),
        (
            *_assumptions(source, wanted, cut),
            _what_actual_holds(files, lacking) if has_actual else "There are no real-time series.",
        ),
    )


def _wanted(source: Source) -> Iterator[_Wanted]:
    loaded = [row for row in source.buses if row.number("MW Load")]
    for area in map(str, sorted({row.count("Area") for row in loaded})):
        yield _Wanted(f"load_area_{area}_mw", area, "MW Load", area, of_load=1)
    for row in source.of_type("RTPV"):
        if (bus := row.count("Bus ID")) not in {other.count("Bus ID") for other in loaded}:
            raise row.error(f"rooftop solar is netted off a load, but bus {bus} has none")
        yield _of_plant(row, rooftop_name(str(bus)))._replace(of_load=-1)
    for row in (*source.of_type(*WIND), *source.of_type(*SOLAR)):
        series = _of_plant(row, row.text(NAME))
        if type_of(row) == "CSP":  # the pointer names its store, and the file the plant
            stores = [s.text("Storage") for s in source.storage if s.text(NAME) == series.owner]
            series = series._replace(owner=[*stores, series.owner][0], parameter="Natural_Inflow")
        yield series
    for row in source.of_type(*HYDRO):
        yield _of_plant(row, f"{row.text(NAME)}_available_mw")
    reserves = (row.text("Object") for row in source.pointers if row.text("Category") == "Reserve")
    for name in dict.fromkeys(name for name in reserves if name.startswith("Spin_Up")):
        yield _Wanted(RESERVE, name, "Requirement", name)


def _of_plant(row: Row, heading: str) -> _Wanted:
    return _Wanted(heading, row.text(NAME), "PMax MW", row.text(NAME), row.number("PMax MW"))


def _laid_out(
    starts: tuple[datetime, ...], wanted: list[_Wanted], values_mw: list[Floats]
) -> TimeSeries:
    columns_mw: dict[str, Floats] = {}
    for series, mw in zip(wanted, values_mw, strict=True):
        columns_mw[series.heading] = columns_mw.get(series.heading, 0.0) + mw.clip(
            0, series.most_mw
        )
    return TimeSeries(starts, columns_mw)


def _assumptions(source: Source, wanted: list[_Wanted], cut: list[str]) -> Iterator[str]:
    yield "Each area's load is shared among its buses as in bus.csv, at their power factors."
    if source.of_type("RTPV"):
        yield (
            "Rooftop solar is netted off its bus's MW, so a bus may export. It is never curtailed "
            "or lost, and gives no Mvar."
        )
    if any(series.heading == RESERVE for series in wanted):
        yield f"The areas' spinning reserves are added up to one {RESERVE}, for any unit to hold."
    if cut:
        yield f"Series that pass their plant's PMax MW are cut to it: {listing(cut)}."
    used = {(series.owner, series.parameter) for series in wanted}
    unused = [
        owner if row.text("Category") == "Reserve" else f"{parameter} of {owner}"
        for row in source.pointers
        for owner, parameter in [(row.identifier("Object"), row.text("Parameter"))]
        if (owner, parameter) not in used
        and not (parameter == "PMin MW" and (owner, "PMax MW") in used)  # hydro's and rooftops'
    ]
    if unused:
        yield f"These series are left out: {listing(list(dict.fromkeys(unused)))}."


def _what_actual_holds(files: "_Files", lacking: list[_Wanted]) -> str:
    names = list(dict.fromkeys(files.real_time_name(series) for series in lacking))
    rest = f" It repeats the day-ahead ones where those are missing: {listing(names)}."
    return "actual.csv has hourly means of the real-time series." + rest * bool(names)


class _Files:
    """Each is read once, and all must cover the same hours. They hold MW, so nothing is scaled."""

    def __init__(self, source: Source) -> None:
        self._source, self._read = source, dict[Path, HourlyMeans]()
        self._pointers: dict[tuple[str, str, str], Row] = {}
        for row in source.pointers:
            key = row.text("Simulation"), row.identifier("Object"), row.text("Parameter")
            if key[0] not in (_DAY_AHEAD, _REAL_TIME):
                raise row.error(f"Simulation is {key[0]!r}, not {_DAY_AHEAD} or {_REAL_TIME}")
            if (first := self._pointers.setdefault(key, row)) is not row:
                raise row.error(f"{key[2]} of {key[1]} is repeated from row {first.position}")

    @property
    def starts(self) -> tuple[datetime, ...]:
        first = next(iter(self._read.values()))
        midnight = datetime.combine(first.first_day, time())
        return tuple(midnight + timedelta(hours=hour) for hour in range(first.hours))

    def day_ahead_mw(self, series: _Wanted) -> Floats:
        if (pointer := self._pointer(_DAY_AHEAD, series)) is None:
            raise InputError(
                f"{self._source.pointers[0].path}: no {_DAY_AHEAD} row gives the "
                f"{series.parameter} of {series.owner}"
            )
        if (found_mw := self._follow(pointer, series.column)) is None:
            raise pointer.error(f"no such file: {pointer.text('Data File')}")
        return found_mw

    def real_time_mw(self, series: _Wanted) -> Floats | None:
        pointer = self._pointer(_REAL_TIME, series)
        return self._follow(pointer, series.column) if pointer else None

    def real_time_name(self, series: _Wanted) -> str:
        pointer = self._pointer(_REAL_TIME, series)
        return PurePosixPath(pointer.text("Data File")).name if pointer else series.column

    def _pointer(self, simulation: str, series: _Wanted) -> Row | None:
        return self._pointers.get((simulation, series.owner, series.parameter))

    def _follow(self, pointer: Row, column: str) -> Floats | None:
        if (path := find(self._source.folder, pointer.text("Data File"))) is None:
            return None
        if not path.resolve().is_relative_to(self._source.folder.parent.resolve()):
            raise pointer.error(f"{pointer.text('Data File')} lies outside the data folder")
        if path not in self._read:
            self._read[path] = read_hourly_means(path)
        table, first = self._read[path], next(iter(self._read.values()))
        if table.extent != first.extent:
            raise InputError(f"{path}: it has {table.extent}, but {first.path.name} {first.extent}")
        if column not in table.columns_mw:
            raise InputError(f"{path}, row 1: no column named {column}")
        return table.columns_mw[column]
