"""One day of a backtest, from start to end on one actor."""

import time
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from fcuc.dynamics.recipe import STOCK, Recipe
from fcuc.errors import InfeasibleError
from fcuc.grid.forecast import Forecast
from fcuc.grid.network import Grid
from fcuc.grid.schedule import Schedule
from fcuc.grid.uncertainty import NO_BAND
from fcuc.labeling.actor import built
from fcuc.methods.explanation import NoneSecureError
from fcuc.methods.verified import Simulators
from fcuc.pipeline.backtest.audit import DayAudit, least_margin, lowest_nadir_hz
from fcuc.pipeline.backtest.fallbacks import SHED_COST_PER_MWH, solve_somehow
from fcuc.pipeline.config import Config
from fcuc.pipeline.planning import Method
from fcuc.reporting.backtest import DayFigures
from fcuc.reporting.worst import worst_row_by_period
from fcuc.security.verification import Verification, verify_schedule
from fcuc.uc.horizon import batteries_after
from fcuc.uc.validator import find_violations, operating_cost, validated


@dataclass(frozen=True, eq=False)
class Task:
    """The grids hold the state that the day before has left."""

    number: int
    method: Method
    recipe: Recipe
    grid: Grid
    ordinary_grid: Grid
    forecast: Forecast  # with the look-ahead
    periods: int  # of the day itself
    actual: Forecast | None

    @property
    def config(self) -> Config:
        return self.method.config

    def with_settings(self, **changes: Any) -> "Task":
        return replace(self, method=replace(self.method, config=replace(self.config, **changes)))


@dataclass(frozen=True, eq=False)
class Day:
    schedule: Schedule
    ordinary: Schedule | None
    figures: DayFigures  # before any audit
    audit: DayAudit | None  # None if stock ANDES has judged every trip


class _Made(NamedTuple):
    schedule: Schedule  # without the look-ahead
    verification: Verification | None = None
    notes: tuple[str, ...] = ()


def run_day(task: Task) -> Day:
    began, grid, config = time.perf_counter(), task.grid, task.config
    day, made = task.forecast.part(slice(task.periods)), _schedule(task, grid, task.forecast)
    if task.actual is not None:
        known = task.with_settings(uncertainty=NO_BAND)
        day, config = task.actual, known.config
        made = _dispatched_again(known, made.schedule, day)
    schedule, limits = made.schedule, config.limits.on_grid(grid)
    found = made.verification or verify_schedule(
        grid,
        day,
        schedule,
        limits,
        config.counted_losses,
        built(task.recipe).label,
        band=config.uncertainty,
    )

    price = config.scheduling.shed_cost_per_mwh or SHED_COST_PER_MWH
    as_run = _ruled_grid(task), day, schedule, replace(config.scheduling, shed_cost_per_mwh=price)
    found, faults = validated(found, *as_run), find_violations(*as_run)
    beyond = {fault.period: fault.message for fault in reversed(faults)}
    ordinary = _ordinary(task) if config.compare and config.security.mode != "none" else None
    tightest = [row for row in worst_row_by_period(found) if row is not None]
    is_stock = task.recipe.name == STOCK
    figures = DayFigures(
        cost=operating_cost(grid, day, schedule, price),
        periods=task.periods,
        secure_periods=found.secure_periods,
        shed_mwh=schedule.shed_mwh(day),
        seconds=time.perf_counter() - began,
        ordinary_cost=operating_cost(task.ordinary_grid, day, ordinary, price)
        if ordinary
        else None,
        curtailed_mwh=float((day.wind_mw - schedule.wind_mw).sum() * day.period_h),
        lowest_stable_nadir_hz=lowest_nadir_hz(found.outcomes),
        least_margin=least_margin(limits, found.outcomes),
        trips=len(found.outcomes),
        audited_trips=len(found.outcomes) * is_stock,
        overruled_trips=0,
        periods_beyond_limits=len(beyond),
        binding=dict(
            Counter(grid.contingencies[found.scenarios.lost[row]].name for row in tightest)
        ),
        notes=[*made.notes, *(f"In its period {t}, {beyond[t]}." for t in sorted(beyond))],
        violations=len(found.violations),
    )
    rng = np.random.default_rng([config.seed, task.number])
    audit = None if is_stock else DayAudit.of(found, config.backtest, rng)
    return Day(schedule, ordinary, figures, audit)


def _ruled_grid(task: Task) -> Grid:
    """The batteries' final energy is due after the look-ahead, not at the end of the day."""
    if task.forecast.periods == task.periods:
        return task.grid
    batteries = tuple(replace(battery, final_mwh=0.0) for battery in task.grid.batteries)
    return replace(task.grid, batteries=batteries)


def _schedule(task: Task, grid: Grid, forecast: Forecast) -> _Made:
    """A day that cannot be secured still has to be run, and takes the closest schedule."""
    label = built(task.recipe).label
    judges = Simulators(label, label, task.recipe.name == STOCK)
    try:
        solution, without_shedding = solve_somehow(
            task.method, grid, replace(forecast, kept=task.periods), judges
        )
    except NoneSecureError as error:
        failed = _headline(error, forecast)
        if error.closest is not None and len(error.closest.on) == forecast.periods:
            return _Made(error.closest.first(task.periods), None, (failed,))
        if task.method.predictors is None:
            raise
        # Only one window of the day has a closest schedule.
        ordinary = _schedule(_unsecured(task), grid, forecast).schedule
        return _Made(ordinary, None, (f"{failed} The ordinary UC was run.",))
    schedule, notes = solution.schedule.first(task.periods), []
    if without_shedding and schedule.shed_mw is not None and schedule.shed_mw.any():
        shed = _in_periods((np.flatnonzero(schedule.shed_mw) + 1).tolist())
        notes = [f"{_headline(without_shedding, forecast)} So load was shed{shed}."]
    return _Made(schedule, solution.verification, tuple(notes))


def _dispatched_again(task: Task, planned: Schedule, actual: Forecast) -> _Made:
    """At the planned commitment, with the batteries ending no lower than planned."""
    ends = batteries_after(task.grid, planned, actual.period_h)
    pairs = zip(task.grid.batteries, ends, strict=True)
    batteries = tuple(replace(own, final_mwh=end.initial_mwh) for own, end in pairs)
    grid, fixed = replace(task.grid, batteries=batteries), replace(actual, commitment=planned.on)
    try:
        return _schedule(task, grid, fixed)
    except InfeasibleError as error:
        as_planned = replace(planned, wind_mw=np.minimum(planned.wind_mw, actual.wind_mw))
        return _Made(as_planned, None, (_headline(error, actual),))


def _headline(error: InfeasibleError, day: Forecast) -> str:
    """The error's first line, with the periods counted from the day's own first."""
    cause = str(error).splitlines()[0].partition(" in period")[0]
    periods = _in_periods([period - day.skipped for period in error.periods])
    return f"{cause[0].upper()}{cause[1:]}{periods}."


def _in_periods(periods: list[int]) -> str:
    listed = f" in its period{'s' * (len(periods) > 1)} {', '.join(map(str, periods))}"
    return listed if periods else ""


def _unsecured(task: Task) -> Task:
    return replace(task, method=replace(task.method, predictors=None))


def _ordinary(task: Task) -> Schedule | None:
    plain = replace(_unsecured(task), grid=task.ordinary_grid)
    try:
        planned = _schedule(plain, plain.grid, task.forecast).schedule
    except InfeasibleError:
        return None
    if task.actual is None:
        return planned
    return _dispatched_again(plain, planned, task.actual).schedule
