"""The `backtest` command: hand out the days, carry their state on, and publish the whole."""

import logging
from dataclasses import dataclass, replace
from datetime import datetime
from importlib.metadata import version
from itertools import compress, islice

import numpy as np

from fcuc.arrays import fingerprint
from fcuc.dynamics.criteria import Criteria
from fcuc.errors import InfeasibleError, InputError
from fcuc.grid.forecast import Forecast
from fcuc.grid.network import Grid
from fcuc.grid.readers.forecast import YEAR_OF_QUARTER_HOURS
from fcuc.grid.readers.study import load_study
from fcuc.grid.scenarios import Scenarios
from fcuc.grid.schedule import Schedule
from fcuc.grid.study import Study
from fcuc.pipeline.backtest.audit import DayAudit
from fcuc.pipeline.backtest.day import Day, Task, run_day
from fcuc.pipeline.backtest.progress import FinishedDays
from fcuc.pipeline.config import Config
from fcuc.pipeline.overrides import as_plain
from fcuc.pipeline.planning import Method
from fcuc.pipeline.predictors import model_warnings
from fcuc.pipeline.publishing import INSECURE
from fcuc.pipeline.result import Result, finish
from fcuc.pipeline.schedules import wanted_model
from fcuc.pipeline.session import Place, Session, output_folder
from fcuc.pipeline.simulators import Simulators, simulators
from fcuc.reporting.backtest import Backtest, DayFigures, write_backtest_report, write_days
from fcuc.reporting.wording import meaning_of_secure
from fcuc.uc.horizon import batteries_after, units_after

logger = logging.getLogger(__name__)
_NOT_DECIDING = ("out", "workspace", "workers", "ray", "forecast", "actual", "units", "study")
_LOSSES = {
    "infeeds": "the loss of any one infeed",
    "all": "the loss of any one unit",
    "largest": "the loss of the largest unit only",
}
_STRETCH_DAYS = 45  # the fewest in a stretch, unless the settings give their number


@dataclass(eq=False)
class _Stretch:
    """Consecutive days, and the state in which the next of them starts."""

    waiting: list[int]
    grid: Grid
    ordinary_grid: Grid

    def advance(self, day: Day, period_h: float) -> None:
        self.waiting.pop(0)
        self.grid = _after(self.grid, day.schedule, period_h)
        self.ordinary_grid = _after(self.ordinary_grid, day.ordinary or day.schedule, period_h)


def backtest(session: Session, config: Config, place: Place) -> Result:
    study, actual, warnings = _read(config)
    forecast, base = study.forecast, replace(config, forecast=None, start=None, periods=None)
    model = wanted_model(session, config, study)
    warnings += model_warnings(config, study, model) if model else []
    method = Method.of(session, base, model)
    bench, out = simulators(session, base), output_folder(config, "backtest")
    edges = np.searchsorted(forecast.day, np.arange(forecast.day[-1] + 2)).tolist()
    ahead = round(config.backtest.look_ahead_h / forecast.period_h)

    key = _work_key(config, study, actual, bench.chosen.fingerprint, model and model.run_id)
    finished = FinishedDays(session.workspace / "backtests" / key, study.grid)
    dates = _dates(forecast, edges)
    stretches = _stretches(study.grid, len(dates), config.backtest.stretches)
    done: dict[int, tuple[DayFigures, DayAudit | None]] = {}

    def next_task(position: int) -> Task | None:
        """For the first day of that stretch that has not been finished."""
        stretch = stretches[position]
        while stretch.waiting and (day := finished.load(stretch.waiting[0])):
            done[stretch.waiting[0]] = day.figures, day.audit
            stretch.advance(day, forecast.period_h)
        if not stretch.waiting:
            return None
        first, end = edges[(number := stretch.waiting[0]) : number + 2]
        return Task(
            number=number,
            method=method,
            recipe=bench.chosen,
            grid=stretch.grid,
            ordinary_grid=stretch.ordinary_grid,
            forecast=forecast.part(slice(first, end + ahead)),
            periods=end - first,
            actual=actual and actual.part(slice(first, end)),
        )

    with session.run(base, "backtest", ("security", "scheduling", "backtest"), place) as run:
        run.log_params({"forecast": config.forecast, "actual": config.actual})
        seams = [dates[stretch.waiting[0]] for stretch in stretches[1:]]
        tasks = [next_task(position) for position in range(len(stretches))]
        stretches = list(compress(stretches, tasks))
        for position, result in session.workers.map(
            run_day, filter(None, tasks), next_item=next_task
        ):
            number = stretches[position].waiting[0]
            finished.save(number, _or_raise(result, dates[number]))
            logger.info("Backtest: %d of %d days", len(done) + 1, len(dates))

        days = _audited(
            bench, config.limits.on_grid(study.grid), [done[n] for n in range(len(dates))]
        )
        found = Backtest(
            study.name,
            forecast.extent,
            tuple(dates),
            tuple(days),
            bench.chosen.name,
            actual is not None,
            tuple(warnings),
            tuple(seams),
            study.typical_dynamics,
            len(study.grid.units),
            config.limits.nadir_on(study.grid.frequency_hz),
            _basis(config, study, model.models if model else {}),
        )
        write_days(out / "days.csv", found)
        write_backtest_report(out / "report.html", found)
        run.log_metrics({key: value for key, value in found.totals.items() if value is not None})
        run.log_curves({"day.cost": [day.cost for day in found.days]}, range(len(dates)))
        run.set_tags({"secure": found.is_secure, "models": model.models if model else {}})
        for name in ("days.csv", "report.html"):
            run.log_file(out / name)
        summary = found.totals | {"secure": found.is_secure, "period_h": forecast.period_h}
        summary |= {"simulator": found.simulator, "warnings": warnings, "mlflow_run_id": run.id}
        summary |= {"reference_trips": summary["audited_trips"]}
        summary |= {"typical_dynamics": list(study.typical_dynamics)}
        failed = config.security.mode == "verified" and not found.is_secure
        return finish(out, summary, found.text, INSECURE if failed else 0)


def _basis(config: Config, study: Study, models: dict[str, int]) -> tuple[str, str]:
    """What secure means here, and what made the schedules."""
    after, security = _LOSSES[config.counted_losses], config.security
    if config.counted_losses == "infeeds" and study.grid.events:
        after += " or listed event"
    if config.uncertainty and config.actual is None:
        after += ", within the band of forecast error"
    made = f"Scheduled under security={security.mode}"
    if security.mode != "none":
        versions = ", ".join(f"{name} version {number}" for name, number in models.items())
        made += f", with {versions or f'the {security.predictor} predictor'}"
    limits = config.limits.on_grid(study.grid)
    return meaning_of_secure(limits, config.limits.rocof_window_s, after), f"{made}."


def _audited(
    bench: Simulators, limits: Criteria, days: list[tuple[DayFigures, DayAudit | None]]
) -> list[DayFigures]:
    """All the days at once, since building a system takes stock ANDES longer than a few trips."""
    wanted = [audit.scenarios for _, audit in days if audit]
    outcomes = iter(bench.auditor(Scenarios.concatenate(wanted)) if wanted else ())
    return [
        audit.settled(figures, limits, list(islice(outcomes, len(audit.period))))
        if audit
        else figures
        for figures, audit in days
    ]


def _read(config: Config) -> tuple[Study, Forecast | None, list[str]]:
    def read(forecast: str | None) -> Study:
        return load_study(
            config.study,
            forecast,
            config.units,
            battery_scale=config.battery_scale,
            max_periods=YEAR_OF_QUARTER_HOURS,
            start=config.start,
            periods=config.periods,
        )

    study = read(config.forecast)
    if config.actual is None:
        return study, None, list(study.warnings)
    happened = read(config.actual)
    ours, theirs = study.forecast, happened.forecast
    if (ours.extent, ours.starts) != (theirs.extent, theirs.starts):
        raise InputError(f"{config.actual}: it has {theirs.extent}, but the forecast {ours.extent}")
    return study, theirs, list(dict.fromkeys((*study.warnings, *happened.warnings)))


def _stretches(grid: Grid, days: int, count: int | None) -> list[_Stretch]:
    free = replace(
        grid, units=tuple(replace(u, initial_h=None, initial_p_mw=None) for u in grid.units)
    )
    parts = np.array_split(np.arange(days), min(count or max(days // _STRETCH_DAYS, 1), days))
    return [_Stretch(part.tolist(), *[free if part[0] else grid] * 2) for part in parts]


def _after(grid: Grid, schedule: Schedule, period_h: float) -> Grid:
    units = units_after(grid.units, schedule, period_h)
    return replace(grid, units=units, batteries=batteries_after(grid, schedule, period_h))


def _dates(forecast: Forecast, edges: list[int]) -> list[str]:
    """A forecast with no dates has its days numbered from 1."""
    starts = [forecast.starts[first] if forecast.starts else None for first in edges[:-1]]
    return [
        start.date().isoformat() if isinstance(start, datetime) else str(number)
        for number, start in enumerate(starts, 1)
    ]


def _or_raise(day: Day | Exception, date: str) -> Day:
    if isinstance(day, InfeasibleError):
        raise InfeasibleError(f"day {date}: {day}", day.periods)
    if isinstance(day, Exception):
        day.add_note(f"in day {date} of the backtest")
        raise day
    return day


def _work_key(config: Config, study: Study, actual: Forecast | None, *others: object) -> str:
    """A digest of all that decides the days."""
    settings = {key: value for key, value in as_plain(config).items() if key not in _NOT_DECIDING}
    series = [replace(f, starts=()) for f in (study.forecast, actual) if f is not None]
    grid = study.grid
    return fingerprint(
        version("fcuc"), settings, series, study.forecast.day, grid.units, grid.batteries, others
    )
