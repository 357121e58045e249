"""Read a forecast of load and available wind."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from fcuc.arrays import Floats
from fcuc.errors import InputError
from fcuc.grid.forecast import Forecast
from fcuc.grid.network import Grid
from fcuc.grid.plants import Farm
from fcuc.grid.readers.by_period import (
    Series,
    SharedLoads,
    optional_names,
    shared_loads,
    with_fleet,
)
from fcuc.grid.readers.numerals import readings
from fcuc.grid.readers.periods.columns import find_roles, role_by_name
from fcuc.grid.readers.periods.order import in_order
from fcuc.grid.readers.periods.timeline import HOUR, Timeline, in_minutes
from fcuc.grid.readers.periods.window import Window
from fcuc.grid.readers.series import VALUE_COLUMNS, Layout, find_series, spellings
from fcuc.grid.readers.table import Headings, Row, Table, Warn, column_key, log_warning, read_table

MAX_PERIODS = 2016  # twelve weeks of hours, or one of five-minute periods
YEAR_OF_QUARTER_HOURS = 366 * 96
WHOLE = Window()

_LOAD = "load_mw"
# Words by which to know the header of a long table, which names no series.
_HINTS = ("date", "timestamp", "datetime", "hour", "series", "variable", "name", *VALUE_COLUMNS)
_PLAUSIBLE_LOAD = (0.02, 20.0)  # times the case's own load
_ENOUGH_TO_JUDGE_SCALE = 6  # periods with wind


def read_forecast(
    path: Path,
    farms: Sequence[Farm],
    typical_load_mw: float,
    headings: Headings | None = None,
    warn: Warn = log_warning,
    max_periods: int | None = MAX_PERIODS,
    grid: Grid | None = None,
    window: Window = WHOLE,
) -> Forecast:
    """`typical_load_mw`, the case's total load, serves to catch GW or kW given for MW.

    With a `grid`, the series of its units, buses and areas are read too, and the reserve. Only the
    values within `window` are read, and its first period is then the forecast's first.
    """
    names, headings = [_LOAD, *(farm.name for farm in farms)], headings or {}
    optional = optional_names(grid) if grid else []
    hints = [*_HINTS, *(key for name in names for key in spellings(name)), *optional]
    _check_headings(path, headings, names, optional)
    table = read_table(path, ["period", "time", *names], names, headings, hints)
    layout = find_series(table, names, headings, optional)
    whole, read = _timelines(table, layout, max_periods if window == WHOLE else None)
    timelines = {name: window.of(timeline, path) for name, timeline in whole.items()}
    timeline = next(iter(timelines.values()))
    _check_length(path, len(timeline.rows), max_periods)
    found = {
        name: Series(timelines.get(name, timeline).rows, column)
        for name, column in layout.columns.items()
    }

    load_rows = found[_LOAD].rows if _LOAD in found else timeline.rows
    load_mw = found[_LOAD].all_mw() if _LOAD in found else None
    if grid:
        loads = shared_loads(grid, found, load_mw, load_rows)
    else:
        assert load_mw is not None
        loads = SharedLoads(load_mw)
    gross_mw = loads.load_mw + (0.0 if loads.rooftop_mw is None else loads.rooftop_mw.sum(axis=1))
    for row, mw in zip(load_rows, gross_mw.tolist(), strict=True):
        _check_scale(row, mw, typical_load_mw)
    wind_mw = np.zeros((len(load_rows), len(farms)))
    for place, farm in enumerate(farms):
        wind_mw[:, place] = _wind_mw(found[farm.name], farm)
        if _is_too_little(wind_mw[:, place], farm):  # then the rest of the file must be so too
            rows = whole.get(farm.name, next(iter(whole.values()))).rows
            _check_wind_scale(found[farm.name]._replace(rows=rows), farm)
    period_h = timeline.step / HOUR
    forecast = Forecast(
        loads.load_mw,
        wind_mw,
        period_h,
        timeline.given_starts,
        load_weights=loads.weights,
        rooftop_mw=loads.rooftop_mw,
    )
    forecast = with_fleet(forecast, grid, found) if grid else forecast

    table.warn_of_unread(read | layout.read, warn)
    if layout.unread_series:
        warn(f"{path}: the rows of {', '.join(map(repr, layout.unread_series))} are not read.")
    for remark in timeline.remarks:
        warn(f"{path}: {remark}.")
    return forecast


def _check_headings(
    path: Path, headings: Headings, names: Sequence[str], optional: Sequence[str]
) -> None:
    known = {"series", "value", *(key for name in (*names, *optional) for key in spellings(name))}
    for theirs, ours in headings.items():
        if ours and column_key(ours) not in known and not role_by_name(column_key(ours)):
            raise InputError(
                f"{path}: the study's headings map {theirs!r} to {ours!r}, which is none of "
                f"{', '.join(names)}, value, a series of one of its units, buses or areas, "
                "reserve_mw, or a column of time such as time, date or period"
            )


def _timelines(
    table: Table, layout: Layout, max_periods: int | None
) -> tuple[dict[str, Timeline], set[str]]:
    """One for each series that has rows of its own, all alike, and the columns that they took."""
    timelines: dict[str, Timeline] = {}
    read: set[str] = set()
    for name, rows in (layout.rows or {next(iter(layout.columns)): table.rows}).items():
        _check_length(table.path, len(rows), max_periods)
        if not timelines:
            roles = find_roles(rows, table.other_columns(layout.read))
        timelines[name], read = in_order(replace(table, rows=rows), roles, layout.columns[name])
    (first, model), *others = timelines.items()
    shared = {key for name, key in layout.columns.items() if name not in timelines}
    for name, timeline in others:
        if (extent := _extent(timeline)) != _extent(model):
            raise timeline.rows[-1].error(f"{name} has {extent}, but {first} {_extent(model)}")
        for key in shared:  # such as a column of load, repeated on each farm's row
            for row, other in zip(timeline.rows, model.rows, strict=True):
                if _differ(row, other, key):
                    raise row.error(f"{key} differs from row {other.position}, of the same period")
    return timelines, read


def _check_length(path: Path, periods: int, max_periods: int | None) -> None:
    if max_periods is not None and periods > max_periods:
        raise InputError(
            f"{path}: {periods} periods, above the limit of {max_periods}; "
            "pick some with start= and periods="
        )


def _differ(row: Row, other: Row, key: str) -> bool:
    if row.cells.get(key, "") == other.cells.get(key, ""):
        return False
    are_numbers = all(r.has(key) and readings(r.text(key)) for r in (row, other))
    return not are_numbers or row.number(key) != other.number(key)


def _extent(timeline: Timeline) -> str:
    start = "".join(f" from {start}" for start in timeline.given_starts[:1])
    return f"{len(timeline.rows)} periods of {in_minutes(timeline.step)}{start}"


def _check_scale(row: Row, load_mw: float, typical_load_mw: float) -> None:
    lowest, highest = _PLAUSIBLE_LOAD
    if not lowest * typical_load_mw <= load_mw <= highest * typical_load_mw:
        suspect = "GW or per unit" if load_mw < typical_load_mw else "kW"
        raise row.error(
            f"load_mw is {load_mw:g}, but the case's load is {typical_load_mw:.0f} MW; "
            f"is it in {suspect}, not MW?"
        )


def _wind_mw(series: Series, farm: Farm) -> Floats:
    wind_mw = series.all_mw()
    if (peak_mw := wind_mw.max()) > farm.capacity_mw:
        raise series.rows[int(wind_mw.argmax())].error(
            f"{farm.name} is {peak_mw:g} MW, above the farm's capacity of {farm.capacity_mw:g} MW"
        )
    return wind_mw


def _is_too_little(wind_mw: Floats, farm: Farm) -> bool:
    """A calm day has zeros. Hour after hour of a few hundred kW from a large farm is no MW."""
    peak_mw, windy = wind_mw.max(), np.count_nonzero(wind_mw)
    tiny = peak_mw <= max(1.0, farm.capacity_mw / 1000) and peak_mw < farm.capacity_mw / 50
    return bool(tiny and windy >= max(_ENOUGH_TO_JUDGE_SCALE, len(wind_mw) / 2))


def _check_wind_scale(series: Series, farm: Farm) -> None:
    if _is_too_little(wind_mw := series.all_mw(), farm):
        raise series.rows[int(wind_mw.argmax())].error(
            f"{farm.name} peaks at {wind_mw.max():g} for a farm of {farm.capacity_mw:g} MW; "
            "is it in GW or per unit, not MW? Write 0 for a calm"
        )
