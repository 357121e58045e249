"""Put numbered rows in order: through the whole file, or within each date."""

import itertools
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo

from fcuc.grid.readers.periods.timeline import DAY, HOUR, Timeline, in_minutes, is_dated
from fcuc.grid.readers.periods.zones import day_length, instant, on_clock, zones
from fcuc.grid.readers.table import Row

HOW_TO_STATE_LENGTH = "add a column of times, or one named period_h"

_STEPS = tuple(HOUR / count for count in (1, 2, 4, 6, 12))
_DAY_LENGTHS = (DAY, DAY - HOUR, DAY + HOUR)


@dataclass(frozen=True)
class Numbered:
    """`number` counts from 1 at `midnight`."""

    row: Row
    midnight: datetime
    number: int


def by_number(rows: Sequence[Row], column: str, first: int = 1) -> tuple[Row, ...]:
    numbered = sorted(((row.count(column, first), row) for row in rows), key=lambda pair: pair[0])
    _require_consecutive(numbered, first, "")
    return tuple(row for _, row in numbered)


def step_filling_a_day(count: int) -> timedelta | None:
    return next((step for step in _STEPS if count in [day / step for day in _DAY_LENGTHS]), None)


def by_date(entries: Sequence[Numbered], step: timedelta | None) -> Timeline:
    """Without `step`, the periods must fill a day, which then gives their length."""
    days = _days(entries, from_one=step is None)
    first_day = days[0]
    last = first_day[-1]
    if inferred := step is None:
        step = step_filling_a_day(last.number)
    if step is None:
        raise last.row.error(
            f"{_name(last)} ends with period {last.number}, which is no whole day, "
            f"so the length of a period is in doubt; {HOW_TO_STATE_LENGTH}"
        )
    # Only the last of several days may stop short.
    ends = [(day[-1], day is not days[-1] or (inferred and len(days) == 1)) for day in days]
    clocks = [UTC, *zones().values()] if is_dated(last.midnight) else [UTC]
    misfits = [[end for end, whole in ends if not _fits(end, whole, step, zone)] for zone in clocks]
    best = min(range(len(clocks)), key=lambda index: len(misfits[index]))
    zone = clocks[best]
    for end in misfits[best]:
        raise end.row.error(
            f"{_name(end)} ends with period {end.number}, but that day has "
            f"{day_length(end.midnight, zone) // step} periods of {in_minutes(step)}"
        )
    ordered = [entry for day in days for entry in day]
    begin = instant(ordered[0].midnight, zone) + (ordered[0].number - 1) * step
    starts = tuple(on_clock(begin + index * step, zone) for index in range(len(ordered)))
    remarks = tuple(
        f"{_name(end)} is read as a day of {length // HOUR} hours, on which clocks change"
        for end, _ in ends
        if (length := day_length(end.midnight, zone)) != DAY
    )
    return Timeline(tuple(entry.row for entry in ordered), step, starts, remarks)


def _days(entries: Sequence[Numbered], from_one: bool) -> list[list[Numbered]]:
    """Only the first day may begin late, and a day that stands alone only if not `from_one`."""
    by_midnight = defaultdict(list)
    for entry in sorted(entries, key=lambda entry: (entry.midnight, entry.number)):
        by_midnight[entry.midnight].append(entry)
    days = list(by_midnight.values())
    for day in days:
        may_be_late = day is days[0] and not (from_one and len(days) == 1)
        first = day[0].number if may_be_late else 1
        _require_consecutive([(e.number, e.row) for e in day], first, f" of {_name(day[0])}")
    for (before, *_), (after, *_) in itertools.pairwise(days):
        if after.midnight - before.midnight != DAY:
            raise after.row.error(f"a day is missing: {_name(after)} follows {_name(before)}")
    return days


def _require_consecutive(numbered: Sequence[tuple[int, Row]], first: int, where: str) -> None:
    for (earlier, before), (number, row) in itertools.pairwise(numbered):
        if number == earlier:
            raise row.error(f"period {number}{where} is repeated from row {before.position}")
    for expected, (number, row) in enumerate(numbered, first):
        if number != expected:
            raise row.error(f"period {expected}{where} is missing: the next one given is {number}")


def _fits(end: Numbered, whole: bool, step: timedelta, zone: tzinfo) -> bool:
    count = day_length(end.midnight, zone) / step
    return end.number == count if whole else end.number <= count


def _name(entry: Numbered) -> str:
    day = entry.midnight
    return day.date().isoformat() if is_dated(day) else f"day {day.day}"
