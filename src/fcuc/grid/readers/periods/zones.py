"""When clocks change for daylight saving time."""

from datetime import UTC, datetime, timedelta, tzinfo
from functools import cache

from dateutil import tz

from fcuc.grid.readers.periods.timeline import DAY, is_dated

# One zone for each common rule.
_NAMES = (
    "America/New_York",
    "America/Santiago",
    "Australia/Sydney",
    "Europe/London",
    "Europe/Berlin",
    "Europe/Athens",
    "Pacific/Auckland",
)


@cache
def zones() -> dict[str, tzinfo]:
    return {name: zone for name in _NAMES if (zone := tz.gettz(name))}


def instant(clock: datetime, zone: tzinfo) -> datetime:
    return tz.resolve_imaginary(clock.replace(tzinfo=zone)).astimezone(UTC)


def on_clock(moment: datetime, zone: tzinfo) -> datetime:
    return moment.astimezone(zone).replace(tzinfo=None)


def day_length(midnight: datetime, zone: tzinfo) -> timedelta:
    return instant(midnight + DAY, zone) - instant(midnight, zone)


def is_skipped_somewhere(clock: datetime) -> bool:
    if clock.tzinfo or not is_dated(clock):
        return False
    return not all(tz.datetime_exists(clock, zone) for zone in zones().values())
