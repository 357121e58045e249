"""The part of a long forecast that `start` and `periods` pick."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, datetime, time
from pathlib import Path

from fcuc.errors import InputError
from fcuc.grid.readers.periods.timeline import Timeline

_SPELLINGS = "2020-01-15, 2020-01-15T06:00, 06:00, or a period's number from 1"


@dataclass(frozen=True)
class Window:
    start: str | int | None = None  # a date, a time or both, on the file's clock, or a number
    periods: int | None = None

    def of(self, timeline: Timeline, path: Path) -> Timeline:
        first = 0 if self.start is None else self._first(str(self.start).strip(), timeline, path)
        left = len(timeline.rows) - first
        if self.periods is not None and self.periods > left:
            onward = f" from start={self.start}" * (self.start is not None)
            raise InputError(
                f"{path}: periods={self.periods}, but the forecast has only {left}{onward}"
            )
        part = slice(first, first + (self.periods or left))
        return replace(timeline, rows=timeline.rows[part], starts=timeline.starts[part])

    def _first(self, start: str, timeline: Timeline, path: Path) -> int:
        count, starts = len(timeline.rows), timeline.given_starts
        if re.fullmatch("-?[0-9]{1,18}", start):
            if not 1 <= int(start) <= count:
                raise InputError(f"{path}: start={start}, but its periods count from 1 to {count}")
            return int(start) - 1
        wanted = _moment(start)
        for place, begins in enumerate(starts):
            if _is_at(begins, wanted):
                return place
        cause = "it only numbers its periods, so give a number"
        if starts:
            ends = (at.isoformat(timespec="minutes") for at in (starts[0], starts[-1]))
            cause = "the first begins at {}, and the last at {}".format(*ends)
        raise InputError(f"{path}: no period begins at start={start}; {cause}")


def _moment(text: str) -> date | time:
    for kind in (date, datetime) if re.match("[0-9]{4}-", text) else (time,) * (":" in text):
        with suppress(ValueError):
            return kind.fromisoformat(text.zfill(len("06:00")))
    raise InputError(f"start={text}: write it as {_SPELLINGS}")


def _is_at(begins: datetime | time, wanted: date | time) -> bool:
    """A date alone is that day's first period. An offset from UTC counts only where it is given."""
    if isinstance(wanted, time):
        begins = begins.timetz() if isinstance(begins, datetime) else begins
    elif not isinstance(begins, datetime):
        return False
    elif not isinstance(wanted, datetime):
        return begins.date() == wanted
    return (begins if wanted.tzinfo else begins.replace(tzinfo=None)) == wanted
