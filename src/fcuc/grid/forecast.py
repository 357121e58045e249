"""Load and available wind and sun, period by period."""

from dataclasses import dataclass, replace
from datetime import datetime, time
from typing import Self

from fcuc.arrays import Bools, Floats


@dataclass(frozen=True, eq=False)
class Forecast:
    """`wind_mw` has a row for each period and a column for each farm, in the study's order.

    `starts` is when each period begins on the file's own clock: a `time` where the file gives no
    date, and empty where it only numbers its periods. An hour that the clock repeats has `fold=1`.
    """

    load_mw: Floats
    wind_mw: Floats
    period_h: float = 1.0
    starts: tuple[datetime | time, ...] = ()
    commitment: Bools | None = None  # by period and unit, where that is already decided

    @property
    def periods(self) -> int:
        return len(self.load_mw)

    @property
    def start(self) -> str | None:
        """When the first period begins, in ISO 8601."""
        return self.starts[0].isoformat(timespec="minutes") if self.starts else None

    @property
    def extent(self) -> str:
        """How many periods, of what length, from when."""
        minutes = f" ({60 * self.period_h:g} min)" if self.period_h < 1 else ""
        when = f"from {self.start.replace('T', ' ')}" if self.start else "with no start time given"
        count = f"{self.periods} period{'s' * (self.periods != 1)}"
        return f"{count} of {self.period_h:.4g} h{minutes}, {when}"

    def part(self, periods: slice) -> Self:
        return replace(
            self,
            load_mw=self.load_mw[periods],
            wind_mw=self.wind_mw[periods],
            starts=self.starts[periods],
            commitment=None if self.commitment is None else self.commitment[periods],
        )
