"""Put rows in order that give an hour's number, and perhaps a minute or an interval within it."""

import itertools
from collections.abc import Sequence
from datetime import timedelta

from fcuc.errors import InputError
from fcuc.grid.readers.periods.cells import TimeCells
from fcuc.grid.readers.periods.clock import Stamp, line_up
from fcuc.grid.readers.periods.columns import Role
from fcuc.grid.readers.periods.numbering import HOW_TO_STATE_LENGTH, Numbered, by_date
from fcuc.grid.readers.periods.timeline import HOUR, MINUTE, Timeline, require_usable
from fcuc.grid.readers.table import Row

_EXTRA_HOUR = 25


def by_hour(rows: Sequence[Row], cells: TimeCells, role: Role, step: timedelta | None) -> Timeline:
    hours = [cells.hour(row, role) for row in rows]
    # Some markets call the doubled hour 25, and list it where it falls.
    for index in range(1, len(hours)):
        if cells.has_dates and hours[index] == _EXTRA_HOUR and hours[index - 1] in (1, 2, 3):
            hours[index] = hours[index - 1]
    if Role.MINUTE in cells.roles or not all(hour.is_integer() for hour in hours):
        return _by_clock(rows, cells, role, hours, step)

    first = _first_hour(rows[0], cells, role, hours)
    places, step = _places_within_hour(rows, cells, hours, step)
    stamps, entries = [], []
    for row, hour, place in zip(rows, hours, places, strict=True):
        if hour < first:
            raise row.error(f"{cells.key(role)} is 0, but the first hour of a day ends at 1")
        midnight, elapsed = cells.midnight(row), (hour - first) * HOUR + place * step
        text = f"{row.text(cells.key(role))}{f', interval {place + 1},' * (step < HOUR)}"
        stamps.append(Stamp(row, text, midnight + elapsed, repeated=cells.is_repeated(row)))
        entries.append(Numbered(row, midnight, elapsed // step + 1))
    if not cells.has_dates:
        return line_up(stamps, ending=False, step=step)
    try:  # hours counted as they pass, up to 23 or 25
        return by_date(entries, step)
    except InputError:
        if max(hours) - first >= 24:
            raise
    return line_up(stamps, ending=False, step=step)  # hours as the clock shows them


def _by_clock(
    rows: Sequence[Row],
    cells: TimeCells,
    role: Role,
    hours: Sequence[float],
    step: timedelta | None,
) -> Timeline:
    """The hour and minute of a time of day."""
    stamps = []
    for row, hour in zip(rows, hours, strict=True):
        minutes = round(60 * hour)
        if Role.MINUTE in cells.roles:
            if (minute := row.count(cells.key(Role.MINUTE), 0)) > 60:
                raise row.error(f"minute is {minute}, but an hour has 60")
            minutes += minute - 60 * (role is Role.HOUR_ENDING)
        text = f"{minutes // 60:02}:{minutes % 60:02}"
        time = cells.midnight(row) + minutes * MINUTE
        stamps.append(Stamp(row, text, time, repeated=cells.is_repeated(row)))
    if (
        role is Role.HOUR
        and (min(hours), max(hours)) == (1, 24)
        and max(s.text for s in stamps) > "24:00"
    ):
        return _by_clock(rows, cells, role, [hour - 1 for hour in hours], step)  # they count from 1
    ending = True if role is Role.HOUR_ENDING and Role.MINUTE not in cells.roles else None
    return line_up(stamps, ending, step)


def _first_hour(row: Row, cells: TimeCells, role: Role, hours: Sequence[float]) -> int:
    """The number of the hour that begins at midnight."""
    if role is not Role.HOUR:
        return int(role is Role.HOUR_ENDING)
    if min(hours) > 1 and max(hours) < 24:
        raise row.error(
            f"hours {min(hours):g} to {max(hours):g} could begin or end their periods; "
            "name the column hour_beginning or hour_ending"
        )
    return int(min(hours) > 0)


def _places_within_hour(
    rows: Sequence[Row], cells: TimeCells, hours: Sequence[float], step: timedelta | None
) -> tuple[list[int], timedelta]:
    """Each row's place in its hour, from 0, and the length of a period."""
    role = cells.first_of(Role.NUMBER, Role.PERIOD)
    keys = list(zip(map(cells.midnight, rows), hours, strict=True))
    # Without dates, only neighbours share an hour: the same number comes again the next day.
    runs = [
        len(list(run)) for _, run in itertools.groupby(sorted(keys) if cells.has_dates else keys)
    ]
    if role is None or 3 * len(runs) > 2 * len(keys):
        if step not in (None, HOUR):
            raise rows[0].error("periods are shorter than an hour, but only their hour is given")
        return [0] * len(rows), HOUR
    numbers = [row.count(cells.key(role), 0) for row in rows]
    per_hour = HOUR // step if step else max(set(runs), key=lambda size: (runs.count(size), size))
    if step is None and len(runs) == 1 and per_hour not in (4, 12):
        raise rows[0].error(f"the length of a period is in doubt; {HOW_TO_STATE_LENGTH}")
    require_usable(HOUR / per_hour, rows[0])
    first = min(1, *numbers)
    return [(number - first) % per_hour for number in numbers], HOUR / per_hour
