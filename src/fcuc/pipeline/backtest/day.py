"""One day of a backtest, from start to end on one actor."""

import time
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fcuc.dynamics.protocol import Simulator
from fcuc.dynamics.recipe import STOCK, Recipe
from fcuc.errors import InfeasibleError
from fcuc.grid.forecast import Forecast
from fcuc.grid.network import Grid
from fcuc.grid.schedule import Schedule
from fcuc.grid.uncertainty import NO_BAND
from fcuc.methods.verified import Simulators
from fcuc.pipeline.backtest.audit import Audit
from fcuc.pipeline.config import Config
from fcuc.pipeline.planning import Method
from fcuc.reporting.backtest import DayFigures
from fcuc.reporting.worst import worst_row_by_period
from fcuc.security.mixtures import least_margins
from fcuc.security.verification import Verification, verify_schedule
from fcuc.uc.horizon import batteries_after
from fcuc.uc.validator import operating_cost

SHED_COST_PER_MWH = 10_000.0  # unless the settings give a price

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

    @property
    def unsecured(self) -> "Task":
        return replace(self, method=replace(self.method, predictors=None))


@dataclass(frozen=True, eq=False)
class Day:
    schedule: Schedule
    ordinary: Schedule | None
    figures: DayFigures  # before any audit
    audit: Audit | None  # None if stock ANDES has judged every trip


def run_day(task: Task) -> Day:
    began, config, day = time.perf_counter(), task.config, task.forecast.part(slice(task.periods))
    schedule, found = _schedule(task, task.grid, task.forecast)
    notes: list[str] = []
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

    ordinary, ordinary_cost = None, None
    if config.compare and config.security.mode != "none":
        ordinary = _ordinary(task)
        ordinary_cost = (
            None if ordinary is None else _cost(config, task.ordinary_grid, day, ordinary)
        )
    is_stock, rng = task.recipe.name == STOCK, np.random.default_rng([config.seed, task.number])
    margins = least_margins(limits, found.outcomes)
    tightest = [row for row in worst_row_by_period(found) if row is not None]
    nadirs_hz = [outcome.nadir_hz for outcome in found.outcomes if outcome.nadir_hz is not None]
    figures = DayFigures(
        cost=_cost(config, task.grid, day, schedule),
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
        binding=dict(
            Counter(task.grid.contingencies[found.scenarios.lost[row]].name for row in tightest)
        ),
        notes=notes,
    )
    return Day(
        schedule, ordinary, figures, None if is_stock else Audit.of(found, config.backtest, rng)
    )


def _schedule(task: Task, grid: Grid, forecast: Forecast) -> tuple[Schedule, Verification | None]:
    """Shedding makes the search longer, so it is allowed only once it has proved to be needed."""
    label, settings = _simulator(task.recipe).label, task.config.scheduling
    judges = Simulators(label, label, task.recipe.name == STOCK)
    try:
        solution = task.method.solve(grid, replace(forecast, kept=task.periods), judges)
        return solution.schedule.first(task.periods), solution.verification
    except InfeasibleError:
        if settings.shed_cost_per_mwh is not None:
            raise
        shedding = replace(settings, shed_cost_per_mwh=SHED_COST_PER_MWH)
        return _schedule(task.with_settings(scheduling=shedding), grid, forecast)


def _dispatched_again(
    task: Task, planned: Schedule, actual: Forecast
) -> tuple[Schedule, Verification | None, list[str]]:
    """At the planned commitment, with the batteries ending no lower than planned.

    A day that cannot be secured so still has to be run: it gets the ordinary dispatch, or failing
    that the planned one, and its verification then counts the insecure periods.
    """
    ends = batteries_after(task.grid, planned, actual.period_h)
    pairs = zip(task.grid.batteries, ends, strict=True)
    batteries = tuple(replace(own, final_mwh=end.initial_mwh) for own, end in pairs)
    grid, fixed = replace(task.grid, batteries=batteries), replace(actual, commitment=planned.on)
    notes: list[str] = []
    for attempt in (task, task.unsecured):
        try:
            return *_schedule(attempt, grid, fixed), notes
        except InfeasibleError as error:
            notes.append(f"At the planned commitment, {str(error).splitlines()[0]}.")
    return replace(planned, wind_mw=np.minimum(planned.wind_mw, actual.wind_mw)), None, notes


def _ordinary(task: Task) -> Schedule | None:
    plain = task.unsecured
    try:
        planned, _ = _schedule(plain, task.ordinary_grid, task.forecast)
    except InfeasibleError:
        return None
    if task.actual is None:
        return planned
    return _dispatched_again(replace(plain, grid=task.ordinary_grid), planned, task.actual)[0]


def _cost(config: Config, grid: Grid, day: Forecast, schedule: Schedule) -> float:
    price = config.scheduling.shed_cost_per_mwh or SHED_COST_PER_MWH
    return operating_cost(grid, day, schedule, price)


def _simulator(recipe: Recipe) -> Simulator:
    if recipe.fingerprint not in _simulators:
        _simulators.clear()
        _simulators[recipe.fingerprint] = recipe.build()
    return _simulators[recipe.fingerprint]
