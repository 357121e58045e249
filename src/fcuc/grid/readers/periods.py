"""Put a forecast's rows in order, by period number or timestamp, and find the period's length."""

import itertools
import logging
import re
from collections import Counter
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, tzinfo

from dateutil import parser, tz

from fcuc.errors import InputError
from fcuc.grid.readers.numerals import readings
from fcuc.grid.readers.table import Row, Table

_log = logging.getLogger(__name__)
_HOUR, _DAY, _SHORTEST = timedelta(hours=1), timedelta(days=1), timedelta(minutes=5)
_EXCEL_EPOCH = datetime(1899, 12, 30)
_EXCEL_DAYS = (20_000, 80_000)  # 1954 to 2119
_END_OF_DAY = re.compile(r"(?<![0-9:])24(?=:00(?::00)?(?![0-9:]))")
_TIME_OF_DAY = re.compile(r"[0-9]{1,2}(:[0-9.]+){0,2} ?([ap]\.?m\.?)?", re.IGNORECASE)
# One zone for each common rule of daylight saving time.
_CLOCK_RULES = (
    "America/New_York",
    "America/Santiago",
    "Australia/Sydney",
    "Europe/Athens",
    "Europe/Berlin",
    "Europe/London",
    "Pacific/Auckland",
)


def in_order(table: Table) -> tuple[list[Row], float]:
    """The rows from first to last, none missing or repeated, and a period's length in hours."""
    if not table.has("time"):
        if not table.has("period"):
            raise table.error("no column named period or time")
        return _by_number(table.rows), 1.0
    if not table.has("period"):
        return _by_time(table.rows)
    numbered = _by_number(table.rows)
    timed, period_h = _by_time(numbered)
    for row, other in zip(numbered, timed, strict=True):
        if row is not other:
            raise row.error("period and time put the rows in different orders")
    return timed, period_h


def _by_number(rows: Sequence[Row]) -> list[Row]:
    ordered = sorted(rows, key=lambda row: row.count("period"))
    for before, row in itertools.pairwise(ordered):
        if (period := row.count("period")) == before.count("period"):
            raise row.error(f"period {period} is repeated from row {before.position}")
    for expected, row in enumerate(ordered, 1):
        if (period := row.count("period")) != expected:
            raise row.error(f"period {expected} is missing: the next one given is {period}")
    return ordered


def _by_time(rows: Sequence[Row]) -> tuple[list[Row], float]:
    """01/02 may be January or February. Only the reading that keeps days together is used."""
    candidates = [[_timestamp(row, day_first) for row in rows] for day_first in (False, True)]
    for row, time in zip(rows, candidates[0], strict=True):
        if (time.tzinfo is None) != (candidates[0][0].tzinfo is None):
            raise row.error("some times have a UTC offset and others do not")
    times = min(candidates, key=lambda times: max(times) - min(times))
    if found := _across_midnight(rows, times):
        return found
    try:
        return _evenly_spaced(rows, times)
    except InputError:
        if times[0].tzinfo is None and (found := _across_clock_change(rows, times)):
            return found
        raise


def _evenly_spaced(rows: Sequence[Row], times: Sequence[datetime]) -> tuple[list[Row], float]:
    order = sorted(range(len(rows)), key=times.__getitem__)
    gaps = [(rows[a], rows[b], times[b] - times[a]) for a, b in itertools.pairwise(order)]
    counts = Counter(gap for *_, gap in gaps if gap)
    step = min(min(counts, key=lambda gap: (-counts[gap], gap), default=_HOUR), _HOUR)
    for before, row, gap in gaps:
        time = row.text("time")
        if not gap:
            raise row.error(f"time {time} is repeated from row {before.position}")
        if gap != step:
            cause = "times are unevenly spaced" if gap % step else "a period is missing"
            raise row.error(
                f"{cause}: {time} comes {_minutes(gap)} after row {before.position}, "
                f"but periods last {_minutes(step)}"
            )
        if step < _SHORTEST or _HOUR % step:
            raise row.error(
                f"periods last {_minutes(step)}; they must divide an hour "
                f"and last at least {_minutes(_SHORTEST)}"
            )
    return [rows[index] for index in order], step / _HOUR


def _across_midnight(
    rows: Sequence[Row], times: Sequence[datetime]
) -> tuple[list[Row], float] | None:
    """Undated times that run through midnight. Sorting would put the next morning first."""
    if any(row.has("date") or not _TIME_OF_DAY.fullmatch(row.text("time")) for row in rows):
        return None
    falls = [index for index in range(1, len(times)) if times[index] < times[index - 1]]
    if len(falls) != 1:
        return None
    dated = [time + _DAY * (index >= falls[0]) for index, time in enumerate(times)]
    try:
        found = _evenly_spaced(rows, dated)
    except InputError:
        return None
    _log.info("%s: times from row %d on are the next day's", rows[0].path, rows[falls[0]].position)
    return found


def _across_clock_change(
    rows: Sequence[Row], times: Sequence[datetime]
) -> tuple[list[Row], float] | None:
    """Accept a skipped or doubled hour only at a date and time when clocks really change."""
    if len(set(times)) < len(times) and not _chronological(times):
        return None  # only the rows' order says which of a doubled hour came first
    for name in _CLOCK_RULES:
        zone = tz.gettz(name)
        if zone is None or not all(tz.datetime_exists(time, zone) for time in times):
            continue
        try:
            found = _evenly_spaced(rows, _as_utc(times, zone))
        except InputError:
            continue
        _log.warning("%s: times read as crossing a clock change, as in %s", rows[0].path, name)
        return found
    return None


def _chronological(times: Sequence[datetime]) -> bool:
    return sum(later <= earlier for earlier, later in itertools.pairwise(times)) == 1


def _as_utc(times: Sequence[datetime], zone: tzinfo) -> list[datetime]:
    first = {time: index for index, time in reversed(list(enumerate(times)))}
    return [
        time.replace(tzinfo=zone, fold=int(index != first[time])).astimezone(UTC)
        for index, time in enumerate(times)
    ]


def _timestamp(row: Row, day_first: bool) -> datetime:
    text = row.text("time")
    if numbers := readings(text):
        days = next((day for day in numbers.values() if _EXCEL_DAYS[0] < day < _EXCEL_DAYS[1]), 0)
        if not days:
            raise row.error(f"time is {text!r}, not a timestamp; name a column of numbers period")
        return _to_minute(_EXCEL_EPOCH + days * _DAY)
    if row.has("date") and re.match(r"[0-9]{1,2}:", text):
        text = f"{row.text('date').removesuffix(' 00:00:00')} {text}"
    clock, whole_days = _END_OF_DAY.subn("00", text)
    try:
        time = parser.parse(
            clock,
            default=datetime(2000, 1, 1),
            dayfirst=day_first and not re.match(r"[0-9]{4}", clock),
            tzinfos=_fixed_offset,
        )
        time = _to_minute(time + whole_days * _DAY)
        return time.astimezone(UTC) if time.tzinfo else time
    except (ValueError, ArithmeticError) as error:
        raise row.error(f"time is {text[:40]!r}, not like 2030-01-15 13:00") from error


def _fixed_offset(_name: str | None, offset_s: int | None) -> int | None:
    """Ignore a zone's abbreviation, whose meaning would depend on this computer's own zone."""
    return offset_s


def _to_minute(time: datetime) -> datetime:
    """A spreadsheet's fractions of a day give times such as 00:59:59.997."""
    return (time + timedelta(seconds=30)).replace(second=0, microsecond=0)


def _minutes(span: timedelta) -> str:
    return f"{span.total_seconds() / 60:g} min"
