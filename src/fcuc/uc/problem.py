"""The data of one scheduling problem, prepared for the algebra."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from fcuc.arrays import Bools, Floats, Ints
from fcuc.grid.forecast import Forecast
from fcuc.grid.network import Grid
from fcuc.grid.plants import Unit
from fcuc.grid.uncertainty import NO_BAND, Uncertainty
from fcuc.security.cuts import CLASSIFIER
from fcuc.security.dc_state import DcState
from fcuc.security.points import NO_LEADER, SHED, Columns, Points
from fcuc.security.prediction import LOGITS_PER_MARGIN
from fcuc.security.steady_state import OperatingLimits, SteadyState
from fcuc.uc.cost_curves import Kinks
from fcuc.uc.settings import ScheduleSettings


@dataclass(frozen=True, eq=False)
class Problem:
    grid: Grid
    forecast: Forecast
    settings: ScheduleSettings
    by_leader: bool = False  # only the largest unit's loss is guarded
    open_loop: bool = False  # no simulation follows, so the classifier's objections have a price
    band: Uncertainty = NO_BAND  # the units keep room for the imbalance within it
    storage_plan: Floats | None = None  # by period: the batteries' columns, if they are held
    spares_batteries: bool = False  # those that respond are used only where they must be
    restart_cost: Floats | None = None  # by unit, if it is off at the end and more periods follow

    @property
    def shape(self) -> tuple[int, int]:
        """Periods by units."""
        return self.forecast.periods, len(self.grid.units)

    @property
    def is_long(self) -> bool:
        """Whether it is scheduled in windows. A given commitment leaves nothing to search."""
        if self.settings.constraints:  # a user's own may span the whole horizon
            return False
        periods, length = self.forecast.periods, self.settings.window_periods
        return periods > 2 * length and self.forecast.commitment is None

    @cached_property
    def is_detailed(self) -> bool:
        """Curves, cold starts and reserve loosen the relaxation, so the solver is given help."""
        has_cooling = any(len(startup_steps(unit)) > 1 for unit in self.grid.units)
        return has_cooling or bool(len(self.kinks.unit) or self.reserve_mw.any())

    @cached_property
    def columns(self) -> Columns:
        return Columns.of(self.grid)

    @cached_property
    def fixed_cost(self) -> Floats:
        """Of one period at minimum output."""
        return np.array([u.fixed_cost_per_h for u in self.grid.units]) * self.forecast.period_h

    @cached_property
    def marginal_cost(self) -> Floats:
        """Of one MW above the minimum for one period."""
        return np.array([u.marginal_cost_per_mwh for u in self.grid.units]) * self.forecast.period_h

    @cached_property
    def kinks(self) -> Kinks:
        return Kinks.of(self.grid.units, self.forecast.period_h)

    @cached_property
    def pieces(self) -> tuple[Ints, Floats, Floats, Floats]:
        """Of the cost of `Points.mw`, as `Kinks.pieces` gives them."""
        return self.kinks.pieces(self.mw_cost)

    @cached_property
    def startup_cost(self) -> Floats:
        """Of a hot start, which is the cheapest."""
        return np.array([unit.startup_cost for unit in self.grid.units], float)

    @cached_property
    def p_max_mw(self) -> Floats:
        """By period and unit, after any derating."""
        periods = np.arange(self.forecast.periods)
        return self.grid.p_max_mw - self.forecast.deratings_mw(self.grid, periods)

    @cached_property
    def outage(self) -> Bools:
        return np.zeros(self.shape, bool) if self.forecast.outage is None else self.forecast.outage

    @cached_property
    def must_run(self) -> Bools:
        own = np.broadcast_to([unit.must_run for unit in self.grid.units], self.shape)
        return own if self.forecast.must_run is None else self.forecast.must_run

    @cached_property
    def budget_mwh(self) -> Floats:
        """By day and unit, and infinite where there is none. Part of a day has its share."""
        day, given = self.forecast.day, self.forecast.budget_mwh
        if given is not None:
            return np.array([given[day == d].sum(axis=0) for d in range(day[-1] + 1)])
        daily_mwh = np.array([unit.energy_mwh_per_day for unit in self.grid.units], float)
        share = np.minimum(np.bincount(day) * self.forecast.period_h / 24, 1.0)
        return np.outer(share, np.where(np.isnan(daily_mwh), np.inf, daily_mwh))

    @cached_property
    def available_wind_mw(self) -> Floats:
        return self.forecast.wind_mw.sum(axis=1)

    @cached_property
    def converter_capacity_mw(self) -> Floats:
        return self.available_wind_mw + self.grid.battery_power_mw.sum()

    @cached_property
    def reserve_mw(self) -> Floats:
        asked_mw = self.settings.reserve_mw + self.settings.reserve_share * self.forecast.load_mw
        return asked_mw if self.forecast.reserve_mw is None else asked_mw + self.forecast.reserve_mw

    @cached_property
    def forced_on(self) -> Bools:
        """Must-run units, and those still serving a minimum up time from before the horizon."""
        forced = np.zeros(self.shape, bool)
        for index, unit in enumerate(self.grid.units):
            if unit.in_service and unit.initial_h is not None and unit.initial_h > 0:
                forced[: self.periods_in(unit.min_up_h - unit.initial_h), index] = True
        forced &= ~np.logical_or.accumulate(self.outage)
        forced |= self.must_run & ~self.outage
        return forced if self.forecast.commitment is None else forced | self.forecast.commitment

    @cached_property
    def forced_off(self) -> Bools:
        forced = self.outage.copy()
        for index, unit in enumerate(self.grid.units):
            if not unit.in_service:
                forced[:, index] = True
            elif unit.initial_h is not None and unit.initial_h < 0:
                forced[: self.periods_in(unit.min_down_h + unit.initial_h), index] = True
        return forced if self.forecast.commitment is None else forced | ~self.forecast.commitment

    def periods_in(self, hours: float) -> int:
        """The fewest whole periods that last this long."""
        return max(math.ceil(hours / self.forecast.period_h - 1e-9), 0)

    @cached_property
    def shed_cost(self) -> float:
        """Of one MW for one period."""
        return (self.settings.shed_cost_per_mwh or 0.0) * self.forecast.period_h

    @cached_property
    def mw_cost(self) -> Floats:
        """Of each entry of `Points.mw`. The batteries' wear is counted with their energy."""
        cost = np.zeros(self.columns.width)
        cost[self.columns.units], cost[SHED] = self.marginal_cost, self.shed_cost
        return cost

    @cached_property
    def no_load_cost(self) -> Floats:
        """So that a period costs `no_load_cost . on + mw_cost . mw`, and what the kinks add."""
        return self.fixed_cost - self.marginal_cost * self.grid.p_min_mw

    @cached_property
    def shortfall_price(self) -> float:
        """For a whole margin missed: so high that no saving is worth missing a limit."""
        hourly = np.abs(self.fixed_cost) + np.abs(self.marginal_cost) * self.grid.p_max_mw
        hourly = hourly + self.kinks.cost(self.grid.p_max_mw)
        switching = np.sum([startup_steps(u)[-1][1] + u.shutdown_cost for u in self.grid.units])
        shedding = self.shed_cost * self.forecast.load_mw.max()
        return float(1000 * (hourly.sum() + 1) + 100 * switching + 20 * shedding)

    @cached_property
    def holding_price(self) -> float:
        """For moving one MW: so high that only a broken limit is worth it."""
        return 30.0 * max(float(np.abs(self.marginal_cost).mean()), 1e-2)

    def end_cost(self, last_on: Any) -> Any:
        """For the starts that this last commitment, or each row of it, leaves to later periods."""
        return 0.0 if self.restart_cost is None else (1 - last_on) @ self.restart_cost

    def is_soft(self, kind: str) -> bool:
        """Whether a check of this kind may be missed at a price."""
        return kind == CLASSIFIER and self.open_loop

    def price_of(self, kind: str) -> float:
        soft_price = self.settings.stability_penalty * LOGITS_PER_MARGIN
        return soft_price if self.is_soft(kind) else self.shortfall_price

    def points(self, period: Ints, on: Bools, leader: Ints, mw: Floats) -> Points:
        may_shed = self.settings.shed_cost_per_mwh is not None
        return Points(self.grid, self.forecast, may_shed, period, on, leader, mw)

    def bounds_mw(self, points: Points) -> Floats:
        """The lowest and the highest `mw`, with any batteries held to their plan."""
        bounds_mw = np.array([points.low_mw, points.high_mw])
        if self.storage_plan is not None:
            bounds_mw[:, :, self.columns.storage] = self.storage_plan[points.period]
        return bounds_mw

    @cached_property
    def widest_mw(self) -> Floats:
        """By period: the lowest and the highest `mw` of any commitment."""
        periods, on = np.arange(self.forecast.periods), np.ones(self.shape, bool)
        no_leader, units = np.full(len(periods), NO_LEADER), self.columns.units
        bounds_mw = self.bounds_mw(self.points(periods, on, no_leader, on * 0.0))
        bounds_mw[0, :, units] = np.minimum(bounds_mw[0, :, units], 0.0)
        return bounds_mw

    def even_points(self, period: Ints, on: Bools, leader: Ints, loss_mw: Floats) -> Points:
        """All the wind that fits, and every unit at the same share of its range."""
        empty = self.points(period, on, leader, np.zeros((len(period), self.columns.width)))
        mw = self.bounds_mw(empty)[0]
        mw[:, self.columns.farms] = self.forecast.wind_mw[period]
        lowest = empty.at(mw)
        return lowest.balanced(lowest.loss_mw - loss_mw, np.zeros(mw.shape, bool))

    def steady_state(self, regulated: bool = False) -> SteadyState:
        """If it is to be `regulated` later, the limits that voltage control keeps are left out."""
        settings = self.settings
        voltages_pu, lines = (settings.v_min_pu, settings.v_max_pu), settings.line_limits
        limits = OperatingLimits(*voltages_pu, settings.reactive_limits, lines)
        if settings.network != "ac":
            limits = replace(limits, lines=lines and settings.network == "dc")
            return DcState(self.grid, self.forecast, limits)
        if regulated and settings.voltage_control:
            grid = replace(self.grid, own_voltage_limits=())
            return SteadyState(grid, OperatingLimits(0.0, 2.0, False, lines))
        return SteadyState(self.grid, limits)

    @cached_property
    def guessed_loss_mw(self) -> Floats:
        """Those of the whole fleet, evenly loaded: a guess that needs no schedule."""
        periods, load_mw = np.arange(self.forecast.periods), self.forecast.load_mw
        if self.settings.network != "ac":
            return np.zeros(len(periods))
        thermal_mw = np.maximum(load_mw - self.available_wind_mw, 0.4 * load_mw)
        p_mw = np.outer(thermal_mw, self.grid.p_max_mw / self.grid.p_max_mw.sum())
        used = (load_mw - thermal_mw) / np.maximum(self.available_wind_mw, 1e-9)
        mw = np.zeros((len(periods), self.columns.width))
        mw[:, self.columns.units] = p_mw
        mw[:, self.columns.farms] = self.forecast.wind_mw * used[:, None]
        points = self.points(
            periods, np.ones(self.shape, bool), np.full(len(periods), NO_LEADER), mw
        )
        return np.array(
            [flow.loss_mw if flow else 0.0 for flow in self.steady_state().flows(points)]
        )


def initially_on(unit: Unit) -> bool | None:
    """None if the unit has no initial state, so that its first period is free."""
    if not unit.in_service:
        return False  # an outage waits for no ramp or minimum up time
    if unit.initial_h:
        return unit.initial_h > 0
    return None if unit.initial_p_mw is None else unit.initial_p_mw > 0


def startup_steps(unit: Unit) -> list[tuple[float, float]]:
    """From how many hours off a start costs what: hot, then warm and cold if it has those."""
    warm = unit.warm_after_h, unit.warm_startup_cost
    cold = unit.cold_after_h, unit.cold_startup_cost
    steps = (0.0, unit.startup_cost), warm, cold
    return [(hours, cost) for hours, cost in steps if hours is not None and cost is not None]
