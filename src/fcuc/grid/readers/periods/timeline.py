"""A forecast's rows from first to last, and what a period may last."""

from dataclasses import dataclass, replace
from datetime import datetime, time, timedelta
from typing import Self

from fcuc.grid.readers.table import Row

MINUTE, HOUR, DAY = timedelta(minutes=1), timedelta(hours=1), timedelta(days=1)
UNDATED = datetime(1904, 1, 1)  # stands in for a date that is not given; a leap year

_SHORTEST = 5 * MINUTE


@dataclass(frozen=True)
class Timeline:
    """No period is missing or repeated. `remarks` say what was inferred."""

    rows: tuple[Row, ...]
    step: timedelta
    starts: tuple[datetime, ...] = ()  # on the file's own clock
    remarks: tuple[str, ...] = ()

    def noting(self, *remarks: str) -> Self:
        return replace(self, remarks=(*self.remarks, *remarks))

    @property
    def given_starts(self) -> tuple[datetime | time, ...]:
        """Without the date that only stands in for one."""
        return tuple(start if is_dated(start) else start.timetz() for start in self.starts)


def is_dated(moment: datetime) -> bool:
    return abs(moment.year - UNDATED.year) > 1


def since_midnight(moment: datetime) -> timedelta:
    return moment.hour * HOUR + moment.minute * MINUTE


def require_usable(step: timedelta, row: Row) -> None:
    if step < _SHORTEST or HOUR % step:
        raise row.error(
            f"periods last {in_minutes(step)}; they must divide an hour "
            f"and last at least {in_minutes(_SHORTEST)}"
        )


def in_minutes(span: timedelta) -> str:
    return f"{span / MINUTE:g} min"
