"""Find a forecast's periods from whichever columns of time it has."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta

from fcuc.errors import InputError
from fcuc.grid.readers.periods.cells import TimeCells
from fcuc.grid.readers.periods.clock import Stamp, line_up
from fcuc.grid.readers.periods.columns import Role, Roles, role_by_name
from fcuc.grid.readers.periods.hours import by_hour
from fcuc.grid.readers.periods.numbering import (
    HOW_TO_STATE_LENGTH,
    Numbered,
    by_date,
    by_number,
    step_filling_a_day,
)
from fcuc.grid.readers.periods.timeline import DAY, HOUR, Timeline, since_midnight
from fcuc.grid.readers.periods.zones import is_skipped_somewhere
from fcuc.grid.readers.table import Row, Table, is_unnamed

_LONGEST_DAY = 25  # hours
_TWO_WAY_DATE = re.compile(r"(?<![0-9:./-])[0-9]{1,2}([./ -])[0-9]{1,2}\1[0-9]{2}|^[0-9]+/[0-9]+ ")


def in_order(table: Table, roles: Roles, values: str) -> tuple[Timeline, set[str]]:
    """The timeline, and the columns that it took. `values` is a column that every period fills.

    01/02 may be January or February. The reading is used under which the periods follow on.
    """
    keys = [
        key for role, key in roles.items() if role in (Role.DATE, Role.TIME, Role.START, Role.END)
    ]
    texts = (row.text(key) for row in table.rows for key in keys if row.has(key))
    date = next(filter(None, map(_TWO_WAY_DATE.search, texts)), None)
    dotted = date is not None and date[1] == "."  # nobody puts the month first there
    found, errors = [], []
    for day_first in (dotted, not dotted) if date else (False,):
        cells = TimeCells(roles, day_first)
        try:
            found.append((_timeline(table, cells, values), cells.read))
        except InputError as error:
            errors.append((_spread(table, cells), error))
    if not found:
        raise min(errors, key=lambda pair: pair[0])[1]
    found.sort(key=lambda pair: len(pair[0].remarks))
    (timeline, read), other = found[0], found[-1][0]
    if timeline.starts != other.starts and not dotted:
        timeline = timeline.noting(
            f"the dates could have the day or the month first, and are read as starting on "
            f"{timeline.starts[0]:%d %B}; write them as 2030-01-15 to leave no doubt"
        )
    return timeline, read


def _spread(table: Table, cells: TimeCells) -> timedelta:
    """How far apart the dates lie. If both readings fail, the closer one's error is shown."""
    try:
        role = cells.first_of(Role.TIME, Role.START, Role.END)
        times = [s.time for s in cells.stamps(table.rows, role)] if role else []
        days = [time.date() for time in times or map(cells.midnight, table.rows)]
    except InputError:
        return timedelta.max
    return max(days) - min(days)


def _timeline(table: Table, cells: TimeCells, values: str) -> Timeline:
    rows, step = table.rows, cells.stated_step(table.rows)
    if Role.PERIOD in cells.roles:
        # Where times repeat or have no date, the rows' order counts, and the numbers give it.
        key = cells.roles[Role.PERIOD]
        if sorted(row.count(key, 0) for row in rows) == list(range(1, len(rows) + 1)):
            rows = by_number(rows, key)
    if role := cells.first_of(Role.TIME, Role.START, Role.END):
        timeline = _by_time(rows, cells, role, step, values)
        if not role_by_name(key := cells.roles[role]) and not is_unnamed(key):
            timeline = timeline.noting(f"the times are taken from column {table.heading(key)!r}")
    elif role := cells.first_of(Role.HOUR_ENDING, Role.HOUR_BEGINNING, Role.HOUR):
        timeline = by_hour(rows, cells, role, step)
    else:
        timeline = _by_count(table, cells, step)
    if Role.PERIOD in cells.roles and cells.roles[Role.PERIOD] not in cells.read:
        _require_same_order(timeline, cells)
    return timeline


def _by_time(
    rows: Sequence[Row], cells: TimeCells, role: Role, step: timedelta | None, values: str
) -> Timeline:
    stamps, remarks = cells.stamps(rows, role), []
    # Some operators list the hour that clocks skip, with nothing in it.
    blank = [s for s in stamps if not re.search("[0-9]", str(s.row.cells.get(values, "")))]
    if 0 < len(blank) < len(stamps) and all(is_skipped_somewhere(s.time) for s in blank):
        stamps = [stamp for stamp in stamps if stamp not in blank]
        remarks.append(f"the empty hour from row {blank[0].row.position} is one that clocks skip")
    if cells.has_dates and cells.roles.get(Role.DATE, cells.roles.get(Role.DAY)) in cells.read:
        stamps, remark = _past_midnight(stamps, cells)
        remarks += [remark] if remark else []
    ending = {Role.START: False, Role.END: True}.get(role)
    if any(stamp.length is not None for stamp in stamps):
        ending = False
    return line_up(stamps, ending, step).noting(*remarks)


def _past_midnight(stamps: list[Stamp], cells: TimeCells) -> tuple[list[Stamp], str | None]:
    """Times that run through midnight while their date stays, as on a trading day."""
    times: list[datetime] = [stamps[0].time]
    for before, stamp in itertools.pairwise(stamps):
        same_date = cells.midnight(before.row) == cells.midnight(stamp.row)
        if (stamp.time.tzinfo is None) != (times[0].tzinfo is None):
            return stamps, None
        times.append(stamp.time + DAY * (same_date and times[-1] - stamp.time > 2 * HOUR))
    moved = [stamp for stamp, time in zip(stamps, times, strict=True) if time != stamp.time]
    in_sequence = all(-HOUR < b - a <= 2 * HOUR for a, b in itertools.pairwise(times))
    if not moved or not in_sequence:
        return stamps, None
    where = f"row {moved[0].row.position} goes back to midnight under the same date"
    if any(since_midnight(stamp.time) for stamp in moved):
        return stamps, f"{where}, and is put first; if it is the next day's, give it that date"
    rolled = [replace(stamp, time=time) for stamp, time in zip(stamps, times, strict=True)]
    return rolled, f"{where}, and is read as 24:00"


def _by_count(table: Table, cells: TimeCells, step: timedelta | None) -> Timeline:
    rows, role = table.rows, cells.first_of(Role.NUMBER, Role.PERIOD, Role.INDEX)
    if role is None:
        found = ", ".join(table.headings.values())
        raise table.error(f"no column named period or time; the header has {found}")
    key = cells.key(role)
    if Role.MINUTE in cells.roles and step is None:
        raise table.error(
            f"column {table.heading(cells.roles[Role.MINUTE])!r} has no column of hours beside it, "
            f"so the length of a period is in doubt; {HOW_TO_STATE_LENGTH}"
        )
    if cells.has_dates and role is not Role.INDEX:
        return _by_date(rows, cells, key, step, hourly_by_default=role is Role.PERIOD)
    if step is None and (role is Role.NUMBER or (role is Role.INDEX and len(rows) > _LONGEST_DAY)):
        raise table.error(
            f"column {table.heading(key)!r} numbers {len(rows)} periods, but their length is in "
            f"doubt; name it period if they are hours, or else {HOW_TO_STATE_LENGTH}"
        )
    first = 1 if role is Role.PERIOD else min(1, *(row.count(key, 0) for row in rows))
    timeline = Timeline(by_number(rows, key, first), step or HOUR)
    if role is Role.INDEX and step is None:
        return timeline.noting("only an index numbers the rows, so each is read as an hour")
    return timeline


def _by_date(
    rows: Sequence[Row], cells: TimeCells, key: str, step: timedelta | None, hourly_by_default: bool
) -> Timeline:
    numbers = [row.count(key, 0) for row in rows]
    midnights = [cells.midnight(row) for row in rows]
    shift, counts = int(min(numbers) == 0), Counter(midnights)
    if sorted(numbers) == list(range(1 - shift, len(rows) + 1 - shift)):
        # The numbers run through the whole file, so each date's rows must be counted.
        longest = max(counts.values())
        if hourly_by_default and step is None and longest <= _LONGEST_DAY:
            return _hours_unless_dates_tell(rows, numbers, midnights, key)
        if len(counts) > 1:
            return _counted_through(rows, numbers, midnights, step)
    entries = zip(rows, midnights, (number + shift for number in numbers), strict=True)
    return by_date(list(itertools.starmap(Numbered, entries)), step)


def _hours_unless_dates_tell(
    rows: Sequence[Row], numbers: Sequence[int], midnights: Sequence[datetime], key: str
) -> Timeline:
    try:
        return _counted_through(rows, numbers, midnights, None)
    except InputError:
        timeline = Timeline(by_number(rows, key, min(numbers)), HOUR)
        return timeline.noting("the periods fill no whole date, so each is read as an hour")


def _counted_through(
    rows: Sequence[Row],
    numbers: Sequence[int],
    midnights: Sequence[datetime],
    step: timedelta | None,
) -> Timeline:
    """Number each date's rows afresh. A short first date is taken to end at midnight."""
    entries: list[Numbered] = []
    for index in sorted(range(len(rows)), key=numbers.__getitem__):
        row, midnight = rows[index], midnights[index]
        if entries and midnight < entries[-1].midnight:
            raise row.error("period and date put the rows in different orders")
        same_date = bool(entries) and midnight == entries[-1].midnight
        entries.append(Numbered(row, midnight, entries[-1].number + 1 if same_date else 1))
    counts = list(Counter(entry.midnight for entry in entries).values())
    length = step or step_filling_a_day(max(counts))
    if len(counts) > 1 and length and counts[0] * length < DAY - HOUR:
        late = DAY // length - counts[0]
        entries[: counts[0]] = [replace(e, number=e.number + late) for e in entries[: counts[0]]]
    return by_date(entries, step)


def _require_same_order(timeline: Timeline, cells: TimeCells) -> None:
    """Beside times, `period` counts on from row to row, or begins again with a day."""
    key = cells.key(Role.PERIOD)
    for before, row in itertools.pairwise(timeline.rows):
        earlier, number = before.count(key, 0), row.count(key, 0)
        if number != earlier + 1 and not (number <= 1 and step_filling_a_day(earlier + 1 - number)):
            raise row.error(
                f"period and time put the rows in different orders: period {number} "
                f"follows {earlier}"
            )
