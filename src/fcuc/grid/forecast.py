"""Load, available wind and sun, and the state of the fleet, period by period."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime, time
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np

from fcuc.arrays import Bools, Floats, Ints
from fcuc.grid.network import Grid

_OPTIONAL = (
    *("commitment", "derating_mw", "outage", "must_run", "budget_mwh"),
    *("reserve_mw", "load_weights", "overvoltage_pu", "rooftop_mw"),
)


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
    derating_mw: Floats | None = None  # likewise: what it lacks of `p_max_mw`, should it run
    outage: Bools | None = None
    must_run: Bools | None = None  # in place of the units' own
    budget_mwh: Floats | None = None  # summed over a day, in place of the units' own budgets
    reserve_mw: Floats | None = None  # by period, on top of what the settings ask for
    load_weights: Floats | None = None  # by period and load, on the case's proportions
    overvoltage_pu: Floats | None = None  # by period: how far voltages may pass their upper limit
    skipped: int = 0  # periods before this part of a longer forecast
    kept: int | None = None  # in a backtest: the periods that will be run, before the look-ahead
    rooftop_mw: Floats | None = None  # by period and load: generation that `load_mw` is net of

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

    @property
    def day(self) -> Ints:
        """Of each period, counted from 0. A day ends at midnight, or with no clock after 24 h."""
        if self.starts:
            return np.cumsum([0, *(a.hour >= 12 > b.hour for a, b in pairwise(self.starts))])
        day = ((self.skipped + np.arange(self.periods) + 0.5) * self.period_h // 24).astype(int)
        return day - day[0]

    def deratings_mw(self, grid: Grid, periods: Ints) -> Floats:
        if self.derating_mw is None:
            return np.zeros((len(periods), len(grid.units)))
        return self.derating_mw[periods]

    def overvoltages_pu(self, periods: Ints) -> Floats:
        return (
            np.zeros(len(periods)) if self.overvoltage_pu is None else self.overvoltage_pu[periods]
        )

    def loads(self, grid: Grid, periods: Ints, served_mw: Floats) -> tuple[Floats, Floats]:
        """Each load's MW and Mvar, where they add up to `served_mw` in those periods.

        Both are affine in `served_mw`. Rooftop generation stays as it is, and changes no Mvar.
        """
        weights = None if self.load_weights is None else self.load_weights[periods]
        if self.rooftop_mw is None:
            return grid.share_load(served_mw, weights)
        rooftop_mw = self.rooftop_mw[periods]
        gross_mw, q_mvar = grid.share_load(served_mw + rooftop_mw.sum(axis=1), weights)
        return gross_mw - rooftop_mw, q_mvar

    def picked(self, periods: Ints) -> Self:
        """Those periods in that order, with no clock."""
        names = ("load_mw", "wind_mw", *_OPTIONAL)
        given = {name: rows[periods] for name in names if (rows := getattr(self, name)) is not None}
        return replace(self, starts=(), kept=None, skipped=0, **given)

    def part(self, periods: slice) -> Self:
        given = {name: rows for name in _OPTIONAL if (rows := getattr(self, name)) is not None}
        return replace(
            self,
            load_mw=self.load_mw[periods],
            wind_mw=self.wind_mw[periods],
            starts=self.starts[periods],
            kept=None,
            skipped=self.skipped + periods.indices(self.periods)[0],
            **{name: rows[periods] for name, rows in given.items()},
        )


@dataclass(frozen=True, eq=False)
class LazyForecast:
    """Read when first asked for, and pickled without what was read."""

    read: Callable[[], Forecast]

    @cached_property
    def forecast(self) -> Forecast:
        return self.read()

    def __reduce__(self) -> tuple[type, tuple[Callable[[], Forecast]]]:
        return type(self), (self.read,)
