"""One of RTS-GMLC's files of time series: Year, Month, Day, Period, and a column for each object.

A year of five-minute periods is too large for the reader of users' tables.
"""

import csv
import math
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from fcuc.arrays import Floats
from fcuc.errors import InputError

_CLOCK = ["Year", "Month", "Day", "Period"]
_HOURS_A_DAY = 24


@dataclass(frozen=True, eq=False)
class HourlyMeans:
    path: Path
    first_day: date
    hours: int
    columns_mw: dict[str, Floats]

    @property
    def extent(self) -> str:
        return f"{self.hours} hours from {self.first_day}"


def read_hourly_means(path: Path) -> HourlyMeans:
    try:
        with path.open(encoding="utf-8-sig", newline="") as stream:
            numbered = enumerate(csv.reader(stream), 1)
            lines = ((number, cells) for number, cells in numbered if "".join(cells).strip())
            header = [heading.strip() for heading in next(lines, (1, []))[1]]
            leading = [heading.title() for heading in header[: len(_CLOCK)]]
            if leading != _CLOCK or not all(header) or len(set(header)) < len(header):
                raise InputError(
                    f"{path}, row 1: expected the headings {', '.join(_CLOCK)} and then one for "
                    "each object, with commas between them"
                )
            rows = {number: _numbers(path, number, header, cells) for number, cells in lines}
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror}") from error
    except (UnicodeDecodeError, csv.Error) as error:
        raise InputError(f"{path}: not CSV text in UTF-8: {error}") from error
    if not rows:
        raise InputError(f"{path}: no data below the header")
    clock, values_mw = np.hsplit(np.array(list(rows.values())), [len(_CLOCK)])
    first_day, per_hour = _calendar(path, list(rows), clock)
    hours = len(rows) // per_hour
    means_mw = values_mw.reshape(hours, per_hour, values_mw.shape[1]).mean(axis=1)
    columns_mw = dict(zip(header[len(_CLOCK) :], means_mw.T, strict=True))
    return HourlyMeans(path, first_day, hours, columns_mw)


def _numbers(path: Path, number: int, header: list[str], cells: list[str]) -> list[float]:
    if len(cells) != len(header):
        raise InputError(f"{path}, row {number}: {len(cells)} cells, under {len(header)} headings")
    values = []
    for heading, cell in zip(header, cells, strict=True):
        try:
            values.append(float(cell))
        except ValueError:
            values.append(math.nan)
        if not 0 <= values[-1] < math.inf:
            raise InputError(
                f"{path}, row {number}: {heading} is {cell[:40]!r}, but must be a number from 0"
            )
    return values


def _calendar(path: Path, numbers: list[int], clock: Floats) -> tuple[date, int]:
    """The first day and the periods in an hour, of rows that must be whole days in order."""
    try:
        first_day = date(*map(int, clock[0, :3]))
    except (ValueError, OverflowError) as error:
        raise InputError(f"{path}, row {numbers[0]}: not a date: {error}") from error
    per_hour = max(round(clock[:, 3].max() / _HOURS_A_DAY), 1)
    per_day = per_hour * _HOURS_A_DAY
    for place, (number, found) in enumerate(zip(numbers, clock.tolist(), strict=True)):
        day, period = first_day + timedelta(place // per_day), place % per_day + 1
        if found != [day.year, day.month, day.day, period]:
            raise InputError(
                f"{path}, row {number}: expected period {period} of {day}; "
                "is a row missing, repeated or out of order?"
            )
    if period != per_day:
        raise InputError(f"{path}, row {number}: the last day has {period} periods, not {per_day}")
    return first_day, per_hour
