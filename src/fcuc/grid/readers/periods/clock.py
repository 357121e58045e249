"""Put timed rows in order: evenly spaced, through midnight and across a change of the clocks."""

import itertools
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta, tzinfo

from dateutil import tz

from fcuc.errors import InputError
from fcuc.grid.readers.periods.spelling import is_end_of_day
from fcuc.grid.readers.periods.timeline import (
    DAY,
    HOUR,
    Timeline,
    in_minutes,
    is_dated,
    require_usable,
    since_midnight,
)
from fcuc.grid.readers.periods.zones import instant, on_clock, zones
from fcuc.grid.readers.table import Row

_READ_AS_ENDS = "each time is read as the end of its period"


@dataclass(frozen=True)
class Stamp:
    row: Row
    text: str
    time: datetime
    length: timedelta | None = None  # where the row gives an interval
    repeated: bool = False  # the row is marked as the second pass of a doubled hour


def line_up(stamps: Sequence[Stamp], ending: bool | None, step: timedelta | None) -> Timeline:
    """`ending` is whether the times end their periods, and `step` their length, if known."""
    for stamp in stamps:
        if (stamp.time.tzinfo is None) != (stamps[0].time.tzinfo is None):
            raise stamp.row.error("some times have a UTC offset and others do not")
    stamps = _through_midnight(stamps)
    step = step or _usual(stamp.length for stamp in stamps) or _usual_gap(stamps)
    inferred = ending is None and _seem_to_end(stamps, step)
    try:
        ordered = _evenly_spaced(stamps, step)
    except InputError:
        if found := _across_clock_change(stamps, inferred or ending, step):
            return found.noting(_READ_AS_ENDS) if inferred else found
        raise
    _require_lengths(stamps, step, clocks_change=False)
    _refuse_lone_second_pass(ordered)
    starts = tuple(stamp.time - step * bool(inferred or ending) for stamp in ordered)
    return Timeline(_rows(ordered), step, starts, (_READ_AS_ENDS,) * inferred)


def _runs_on(times: Sequence[datetime]) -> bool:
    """Whether the times rise in equal steps of at most an hour, as they stand."""
    gaps = {later - earlier for earlier, later in itertools.pairwise(times)}
    return len(gaps) == 1 and timedelta(0) < gaps.pop() <= HOUR


def _through_midnight(stamps: Sequence[Stamp]) -> Sequence[Stamp]:
    """Undated times that run on into the next day. Sorting would put its morning first."""
    if any(is_dated(stamp.time) for stamp in stamps):
        return stamps
    falls = (later.time < earlier.time for earlier, later in itertools.pairwise(stamps))
    days = itertools.accumulate(falls, initial=0)
    times = [stamp.time + day * DAY for stamp, day in zip(stamps, days, strict=True)]
    return _at(stamps, times) if _runs_on(times) else stamps


def _usual(spans: Iterable[timedelta | None]) -> timedelta | None:
    counts = Counter(span for span in spans if span and span > timedelta(0))
    return min(counts, key=lambda span: (-counts[span], span), default=None)


def _usual_gap(stamps: Sequence[Stamp]) -> timedelta:
    times = sorted(stamp.time for stamp in stamps)
    return min(_usual(b - a for a, b in itertools.pairwise(times)) or HOUR, HOUR)


def _seem_to_end(stamps: Sequence[Stamp], step: timedelta) -> bool:
    """No period starts at 24:00, and whole days do not start one period after midnight."""
    first, last = (pick(stamp.time for stamp in stamps) for pick in (min, max))
    if not since_midnight(first):
        return False
    whole_days = since_midnight(first) == step and not since_midnight(last)
    return whole_days or any(is_end_of_day(stamp.text) for stamp in stamps)


def _evenly_spaced(stamps: Sequence[Stamp], step: timedelta) -> list[Stamp]:
    ordered = sorted(stamps, key=lambda stamp: stamp.time)
    for before, stamp in itertools.pairwise(ordered):
        if not (gap := stamp.time - before.time):
            raise stamp.row.error(f"time {stamp.text} is repeated from row {before.row.position}")
        if gap != step:
            cause = "times are unevenly spaced" if gap % step else "a period is missing"
            raise stamp.row.error(
                f"{cause}: {stamp.text} comes {in_minutes(gap)} after row {before.row.position}, "
                f"but periods last {in_minutes(step)}"
            )
    require_usable(step, ordered[-1].row)
    return ordered


def _require_lengths(stamps: Sequence[Stamp], step: timedelta, clocks_change: bool) -> None:
    """The interval in which clocks change may seem an hour longer or shorter."""
    slips = (0, 1, -1) if clocks_change else (0,)
    allowed = {step + hours * HOUR for hours in slips}
    for stamp in stamps:
        if stamp.length is not None and stamp.length not in allowed:
            raise stamp.row.error(
                f"{stamp.text} lasts {in_minutes(stamp.length)}, "
                f"but periods last {in_minutes(step)}"
            )


def _refuse_lone_second_pass(ordered: Sequence[Stamp]) -> None:
    """A flag that holds at either end means something else, such as summer time."""
    if not (ordered[0].time.tzinfo or ordered[0].repeated or ordered[-1].repeated):
        for stamp in ordered:
            if stamp.repeated:
                raise stamp.row.error(f"{stamp.text} is marked as repeated, but is given only once")


def _across_clock_change(
    stamps: Sequence[Stamp], ending: bool | None, step: timedelta
) -> Timeline | None:
    """Accept a skipped or doubled hour only at a date and time when clocks really change."""
    first = min(stamp.time for stamp in stamps)
    if first.tzinfo or not is_dated(first) or not (marked := _mark_second_pass(stamps)):
        return None
    # How far a stamp is past its period's start: on the clock's face, then in elapsed time.
    # Hour-ending labels are of the first kind, and a meter's readings of the second.
    none = timedelta(0)
    as_starts, as_labels, as_readings = (none, none), (step, none), (none, step)
    kinds = [as_labels, as_readings] if ending else [as_starts]
    if ending is None and since_midnight(first):
        kinds.append(as_labels)
    for (face, elapsed), (name, zone) in itertools.product(kinds, zones().items()):
        if ordered := _evenly_spaced_in(zone, marked, face, step):
            _require_lengths(stamps, step, clocks_change=True)
            starts = tuple(on_clock(stamp.time - elapsed, zone) for stamp in ordered)
            remark = f"times read as crossing a clock change, as in {name}"
            found = Timeline(_rows(ordered), step, starts, (remark,))
            return found.noting(_READ_AS_ENDS) if face and not ending else found
    return None


def _mark_second_pass(stamps: Sequence[Stamp]) -> Sequence[Stamp] | None:
    """Find a doubled hour's second pass by the file's marks or the rows' order, or give None."""
    times = [stamp.time for stamp in stamps]
    doubled = {time for time, count in Counter(times).items() if count > 1}
    second = [stamp.repeated for stamp in stamps]
    if sorted(itertools.compress(times, second)) != sorted(doubled):
        if times[0] > times[-1]:
            stamps, times = stamps[::-1], times[::-1]
        falls = [later for earlier, later in itertools.pairwise(times) if later <= earlier]
        if doubled and (len(falls) != len({t.year for t in doubled}) or set(falls) - doubled):
            return None
        first = {time: index for index, time in reversed(list(enumerate(times)))}
        second = [index != first[time] for index, time in enumerate(times)]
    return [replace(stamp, repeated=flag) for stamp, flag in zip(stamps, second, strict=True)]


def _evenly_spaced_in(
    zone: tzinfo, stamps: Sequence[Stamp], shift: timedelta, step: timedelta
) -> list[Stamp] | None:
    """The stamps, set back by `shift` and in UTC, if that zone's clock explains them."""
    moments = []
    for stamp in stamps:
        clock = (stamp.time - shift).replace(fold=int(stamp.repeated))
        if not tz.datetime_exists(clock, zone):
            return None
        moments.append(instant(clock, zone))
    with suppress(InputError):
        return _evenly_spaced(_at(stamps, moments), step)
    return None


def _at(stamps: Sequence[Stamp], times: Sequence[datetime]) -> list[Stamp]:
    return [replace(stamp, time=time) for stamp, time in zip(stamps, times, strict=True)]


def _rows(stamps: Sequence[Stamp]) -> tuple[Row, ...]:
    return tuple(stamp.row for stamp in stamps)
