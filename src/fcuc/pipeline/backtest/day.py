"""One day of a backtest, from start to end on one actor."""

import time
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from fcuc.dynamics.protocol import Simulator
from fcuc.dynamics.recipe import STOCK, Recipe
from fcuc.errors import InfeasibleError
from fcuc.grid.forecast import Forecast
from fcuc.grid.network import Grid
from fcuc.grid.schedule import Schedule
from fcuc.grid.uncertainty import NO_BAND
from fcuc.methods.explanation import NoneSecureError
from fcuc.methods.verified import Simulators
from fcuc.pipeline.backtest.audit import Audit
from fcuc.pipeline.backtest.fallbacks import SHED_COST_PER_MWH, solve_somehow
from fcuc.pipeline.config import Config
from fcuc.pipeline.planning import Method
from fcuc.reporting.backtest import DayFigures
from fcuc.reporting.worst import worst_row_by_period
from fcuc.security.mixtures import least_margins
from fcuc.security.verification import Verification, verify_schedule
from fcuc.uc.horizon import batteries_after
from fcuc.uc.validator import find_violations, operating_cost

_simulators: dict[str, Simulator] = {}  # an actor builds its simulator once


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
    audit: Audit | None  # None if stock ANDES has judged every trip


def run_day(task: Task) -> Day:
    began, config, day = time.perf_counter(), task.config, task.forecast.part(slice(task.periods))
    schedule, found, notes = _schedule(task, task.grid, task.forecast)
    if task.actual is not None:
        day, known = task.actual, task.with_settings(uncertainty=NO_BAND)
        config, (schedule, found, notes) = known.config, _dispatched_again(known, schedule, day)
    limits, label = config.limits.on_grid(task.grid), _simulator(task.recipe).label
    found = found or verify_schedule(
        task.grid,
        day,
        schedule,
        limits,
        config.counted_losses,
        label,
        None,
        config.uncertainty,
    )

    price = config.scheduling.shed_cost_per_mwh or SHED_COST_PER_MWH
    faults = find_violations(
        task.grid, day, schedule, replace(config.scheduling, shed_cost_per_mwh=price)
    )
    beyond = {fault.period: fault.message for fault in reversed(faults)}
    notes += tuple(f"In its period {period}, {beyond[period]}." for period in sorted(beyond))

    ordinary, ordinary_cost = None, None
    if config.compare and config.security.mode != "none":
        ordinary = _ordinary(task)
        ordinary_cost = (
            None if ordinary is None else operating_cost(task.ordinary_grid, day, ordinary, price)
        )
    is_stock, rng = task.recipe.name == STOCK, np.random.default_rng([config.seed, task.number])
    margins = least_margins(limits, found.outcomes)
    tightest = [row for row in worst_row_by_period(found) if row is not None]
    nadirs_hz = [outcome.nadir_hz for outcome in found.outcomes if outcome.nadir_hz is not None]
    figures = DayFigures(
        cost=operating_cost(task.grid, day, schedule, price),
        periods=task.periods,
        secure_periods=found.secure_periods,
        shed_mwh=schedule.shed_mwh(day),
        seconds=time.perf_counter() - began,
        ordinary_cost=ordinary_cost,
        curtailed_mwh=float((day.wind_mw - schedule.wind_mw).sum() * day.period_h),
        lowest_stable_nadir_hz=min(nadirs_hz, default=None),
        least_margin=float(margins.min(initial=1.0).clip(min=-1.0)),
        trips=len(margins),
        audited_trips=len(margins) * is_stock,
        overruled_trips=0,
        periods_beyond_limits=len(beyond),
        binding=dict(
            Counter(task.grid.contingencies[found.scenarios.lost[row]].name for row in tightest)
        ),
        notes=list(notes),
    )
    return Day(
        schedule, ordinary, figures, None if is_stock else Audit.of(found, config.backtest, rng)
    )


class _Made(NamedTuple):
    schedule: Schedule  # without the look-ahead
    verification: Verification | None = None
    notes: tuple[str, ...] = ()


def _schedule(task: Task, grid: Grid, forecast: Forecast) -> _Made:
    """A day that cannot be secured still has to be run, and takes the closest schedule."""
    label = _simulator(task.recipe).label
    judges = Simulators(label, label, task.recipe.name == STOCK)
    try:
        solution = solve_somehow(task.method, grid, replace(forecast, kept=task.periods), judges)
    except NoneSecureError as error:
        if error.closest is None or len(error.closest.on) != forecast.periods:  # a window's
            raise
        return _Made(error.closest.first(task.periods), None, (_headline(error),))
    return _Made(solution.schedule.first(task.periods), solution.verification)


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
        return _Made(as_planned, None, (_headline(error),))


def _headline(error: InfeasibleError) -> str:
    first = str(error).splitlines()[0]
    return f"{first[0].upper()}{first[1:]}."


def _ordinary(task: Task) -> Schedule | None:
    plain = replace(task, grid=task.ordinary_grid, method=replace(task.method, predictors=None))
    try:
        planned = _schedule(plain, plain.grid, task.forecast).schedule
    except InfeasibleError:
        return None
    return (
        planned if task.actual is None else _dispatched_again(plain, planned, task.actual).schedule
    )


def _simulator(recipe: Recipe) -> Simulator:
    if recipe.fingerprint not in _simulators:
        _simulators.clear()
        _simulators[recipe.fingerprint] = recipe.build()
    return _simulators[recipe.fingerprint]
