"""The dates, times and numbers in a forecast's columns of time."""

import calendar
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta

from fcuc.grid.readers.numerals import readings
from fcuc.grid.readers.periods.clock import Stamp
from fcuc.grid.readers.periods.columns import Role, Roles, is_in_utc
from fcuc.grid.readers.periods.spelling import parse_length, parse_time, split_intervals
from fcuc.grid.readers.periods.timeline import (
    DAY,
    HOUR,
    MINUTE,
    UNDATED,
    in_minutes,
    is_dated,
    require_usable,
    since_midnight,
)
from fcuc.grid.readers.table import Row, is_flag

_MONTHS = {name.casefold(): number for number, name in enumerate(calendar.month_abbr) if name}
_HOUR_LABEL = re.compile(r"(?:he|hb|h)? ?([0-9]{1,2}) ?(?:[abx*]|dst)?", re.IGNORECASE)
_MOST_HOURS = 24 * 400


@dataclass
class TimeCells:
    """One reading of `01/02/2030`. `read` gathers the keys of the columns that were needed."""

    roles: Roles
    day_first: bool
    read: set[str] = field(default_factory=set)
    _parsed: dict[str, datetime | None] = field(default_factory=dict)

    def key(self, role: Role) -> str:
        self.read.add(self.roles[role])
        return self.roles[role]

    def first_of(self, *roles: Role) -> Role | None:
        return next((role for role in roles if role in self.roles), None)

    @property
    def has_dates(self) -> bool:
        return self.first_of(Role.DATE, Role.DAY) is not None

    def midnight(self, row: Row) -> datetime:
        if Role.DATE in self.roles:
            key = self.key(Role.DATE)
            return datetime.combine(self._time(row, key, row.text(key)), UNDATED.time())
        if Role.DAY not in self.roles:
            return UNDATED
        day = row.count(self.key(Role.DAY))
        if Role.MONTH not in self.roles and day <= 366:
            return UNDATED + (day - 1) * DAY
        year = row.count(self.key(Role.YEAR)) if Role.YEAR in self.roles else UNDATED.year
        month = self._month(row) if Role.MONTH in self.roles else 1
        if not (date := parse_time(f"{year + 2000 * (year < 100)}{month:02}{day:02}", False)):
            raise row.error(f"there is no day {day} in month {month} of year {year}")
        return date

    def stamps(self, rows: Sequence[Row], role: Role) -> list[Stamp]:
        key = self.key(role)
        texts = [row.text(key) for row in rows]
        stamps = []
        for row, text, (first, last) in zip(rows, texts, split_intervals(texts), strict=True):
            time = self._time(row, key, first)
            end = self._time(row, key, last) if last else None
            if not end and role is not Role.END and self._has_ends_like(key):
                end = self._time(row, self.roles[Role.END], row.text(self.key(Role.END)))
            length = _length(time, end) if end else None
            if self.has_dates and not is_dated(time):
                time += self.midnight(row) - UNDATED
            if time.tzinfo is None and is_in_utc(key):
                time = time.replace(tzinfo=UTC)
            stamps.append(Stamp(row, text, time, length, self.is_repeated(row)))
        return stamps

    def is_repeated(self, row: Row) -> bool:
        key = self.roles.get(Role.REPEATED)
        if key is None or not row.has(key) or not is_flag(row.text(key)):
            return False
        return row.flag(self.key(Role.REPEATED))

    def hour(self, row: Row, role: Role) -> float:
        """A number, or a label such as `HE02`, `2*` or `3B`."""
        key = self.key(role)
        label = _HOUR_LABEL.fullmatch(row.text(key))
        hour = float(label[1]) if label else row.number(key, at_least=0)
        if hour > (25 if self.has_dates else _MOST_HOURS):
            raise row.error(f"{row.heading(key)} is {hour:g}, which is no hour of a day")
        return hour

    def stated_step(self, rows: Sequence[Row]) -> timedelta | None:
        if Role.LENGTH not in self.roles:
            return None
        lengths = [self._stated_length(row) for row in rows]
        for row, length in zip(rows, lengths, strict=True):
            require_usable(length, row)
            if length != lengths[0]:
                raise row.error(
                    f"this period lasts {in_minutes(length)}, the first {in_minutes(lengths[0])}"
                )
        return lengths[0]

    def _stated_length(self, row: Row) -> timedelta:
        key = self.key(Role.LENGTH)
        if (length := parse_length(row.text(key))) is None:
            if not readings(row.text(key)):
                raise row.error(
                    f"{row.heading(key)} is {row.text(key)!r}, not like PT15M or 15 min"
                )
            if not (unit := re.search("(h|hours|min|minutes)$", key.removesuffix("length"))):
                raise row.error(f"{row.heading(key)} has no unit; name it period_h or period_min")
            length = min(row.number(key, at_least=0), 1e4) * (HOUR if unit[1][0] == "h" else MINUTE)
        return round(length / MINUTE) * MINUTE

    def _has_ends_like(self, key: str) -> bool:
        return Role.END in self.roles and is_in_utc(self.roles[Role.END]) == is_in_utc(key)

    def _month(self, row: Row) -> int:
        key = self.key(Role.MONTH)
        return _MONTHS.get(row.text(key)[:3].casefold()) or row.count(key)

    def _time(self, row: Row, key: str, text: str) -> datetime:
        if text not in self._parsed:
            self._parsed[text] = parse_time(text, self.day_first)
        if time := self._parsed[text]:
            return time
        if readings(text):
            raise row.error(
                f"{row.heading(key)} is {text!r}, not a timestamp; "
                "name a column of numbers period or hour"
            )
        raise row.error(f"{row.heading(key)} is {text[:40]!r}, not like 2030-01-15 13:00")


def _length(start: datetime, end: datetime) -> timedelta:
    """An end such as 00:14 or 00:59 is the period's last minute."""
    if is_dated(start) and is_dated(end) and (start.tzinfo is None) == (end.tzinfo is None):
        length = end - start
    else:  # through midnight, or back by less than an hour as clocks change
        length = (since_midnight(end) - since_midnight(start) + HOUR) % DAY - HOUR
    return length + MINUTE if length % (5 * MINUTE) == 4 * MINUTE else length
