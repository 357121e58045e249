"""The data of one scheduling problem, prepared for the algebra."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fcuc.arrays import Bools, Floats, Ints
from fcuc.grid.forecast import Forecast
from fcuc.grid.network import Grid
from fcuc.grid.plants import Unit
from fcuc.grid.scenarios import Scenarios
from fcuc.scheduling.settings import ScheduleSettings


@dataclass(frozen=True, eq=False)
class Problem:
    grid: Grid
    forecast: Forecast
    settings: ScheduleSettings

    @property
    def shape(self) -> tuple[int, int]:
        """Periods by units."""
        return self.forecast.periods, len(self.grid.units)

    @cached_property
    def fixed_cost(self) -> Floats:
        """Of one period at minimum output."""
        return np.array([u.fixed_cost_per_h for u in self.grid.units]) * self.forecast.period_h

    @cached_property
    def marginal_cost(self) -> Floats:
        """Of one MW above the minimum for one period."""
        return np.array([u.marginal_cost_per_mwh for u in self.grid.units]) * self.forecast.period_h

    @cached_property
    def startup_cost(self) -> Floats:
        return np.array([unit.startup_cost for unit in self.grid.units], float)

    @cached_property
    def available_wind_mw(self) -> Floats:
        return self.forecast.wind_mw.sum(axis=1)

    @cached_property
    def reserve_mw(self) -> Floats:
        return self.settings.reserve_mw + self.settings.reserve_share * self.forecast.load_mw

    @cached_property
    def forced_on(self) -> Bools:
        """Must-run units, and those still serving a minimum up time from before the horizon."""
        forced = np.zeros(self.shape, bool)
        for index, unit in enumerate(self.grid.units):
            if unit.must_run:
                forced[:, index] = True
            elif unit.in_service and unit.initial_h is not None and unit.initial_h > 0:
                forced[: self.periods_in(unit.min_up_h - unit.initial_h), index] = True
        return forced

    @cached_property
    def forced_off(self) -> Bools:
        forced = np.zeros(self.shape, bool)
        for index, unit in enumerate(self.grid.units):
            if not unit.in_service:
                forced[:, index] = True
            elif unit.initial_h is not None and unit.initial_h < 0:
                forced[: self.periods_in(unit.min_down_h + unit.initial_h), index] = True
        return forced

    def periods_in(self, hours: float) -> int:
        """The fewest whole periods that last this long."""
        return max(math.ceil(hours / self.forecast.period_h - 1e-9), 0)

    def share_wind(self, period: int, delivered_mw: Floats) -> Floats:
        """Each farm's part of each total, when all are curtailed in proportion."""
        shares = self.forecast.wind_mw[period] / max(self.available_wind_mw[period], 1e-9)
        return delivered_mw[:, None] * shares

    def scenarios(
        self, period: int, on: Bools, p_mw: Floats, wind_mw: Floats, lost: Ints
    ) -> Scenarios:
        """Rows that share one period's load."""
        loads = self.grid.share_load(self.forecast.load_mw[[period]])
        load_p_mw, load_q_mvar = (np.repeat(load, len(lost), axis=0) for load in loads)
        return Scenarios(on, p_mw, wind_mw, load_p_mw, load_q_mvar, lost)


def initially_on(unit: Unit) -> bool | None:
    """None if the unit has no initial state, so that its first period is free."""
    if not unit.in_service:
        return False  # an outage waits for no ramp or minimum up time
    if unit.initial_h:
        return unit.initial_h > 0
    return None if unit.initial_p_mw is None else unit.initial_p_mw > 0
