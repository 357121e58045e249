"""Read a forecast of load and available wind."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fcuc.errors import InputError
from fcuc.grid.forecast import Forecast
from fcuc.grid.plants import WindFarm
from fcuc.grid.readers.numerals import readings
from fcuc.grid.readers.periods import in_order
from fcuc.grid.readers.table import Headings, Row, Table, Warn, column_key, log_warning, read_table

MAX_PERIODS = 2016  # twelve weeks of hours, or one of five-minute periods

_COLUMNS = ("period", "time", "date", "load_mw")
_PLAUSIBLE_LOAD = (0.02, 20.0)  # times the case's own load
_ENOUGH_TO_JUDGE_SCALE = 6  # periods with wind


def read_forecast(
    path: Path,
    farms: Sequence[WindFarm],
    typical_load_mw: float,
    headings: Headings | None = None,
    warn: Warn = log_warning,
) -> Forecast:
    """`typical_load_mw`, the case's total load, serves to catch GW or kW given for MW."""
    names = [farm.name for farm in farms]
    table = read_table(path, ["period", "time", "load_mw", *names], names, headings)
    if len(table.rows) > MAX_PERIODS:
        raise InputError(f"{path}: {len(table.rows)} periods, above the limit of {MAX_PERIODS}")
    table.require(["load_mw"])
    columns = _farm_columns(table, names)
    table.warn_of_unread([*_COLUMNS, *columns], warn)
    rows, period_h = in_order(table)

    load_mw = np.array([_load_mw(row, typical_load_mw) for row in rows])
    wind_mw = np.zeros((len(rows), len(farms)))
    for place, (farm, column) in enumerate(zip(farms, columns, strict=True)):
        wind_mw[:, place] = _wind_mw(rows, column, farm)
    return Forecast(load_mw, wind_mw, period_h)


def _farm_columns(table: Table, names: Sequence[str]) -> list[str]:
    columns = [
        f"{name}_mw" if not table.has(name) and table.has(f"{name}_mw") else name for name in names
    ]
    known = [*_COLUMNS, *columns]
    if len({column_key(column) for column in known}) < len(known):
        raise table.error(f"columns {', '.join(known)} cannot be told apart; rename a wind farm")
    for heading in table.other_columns(known):
        if any(row.has(heading) and readings(row.text(heading)) for row in table.rows):
            raise table.error(
                f"column {table.heading(heading)!r} is an unknown wind farm; "
                f"the study has {', '.join(names) or 'none'}"
            )
    table.require(columns)
    return columns


def _load_mw(row: Row, typical_load_mw: float) -> float:
    load_mw = row.number("load_mw", at_least=0)
    lowest, highest = _PLAUSIBLE_LOAD
    if not lowest * typical_load_mw <= load_mw <= highest * typical_load_mw:
        suspect = "GW or per unit" if load_mw < typical_load_mw else "kW"
        raise row.error(
            f"load_mw is {load_mw:g}, but the case's load is {typical_load_mw:.0f} MW; "
            f"is it in {suspect}, not MW?"
        )
    return load_mw


def _wind_mw(rows: Sequence[Row], column: str, farm: WindFarm) -> list[float]:
    wind_mw = [row.number(column, at_least=0) for row in rows]
    peak_mw = max(wind_mw)
    peak_row = rows[wind_mw.index(peak_mw)]
    if peak_mw > farm.capacity_mw:
        raise peak_row.error(
            f"{column} is {peak_mw:g} MW, above the farm's capacity of {farm.capacity_mw:g} MW"
        )
    # A calm day has zeros. Hour after hour of a few hundred kW from a large farm is another unit.
    windy = np.count_nonzero(wind_mw)
    tiny = peak_mw <= max(1.0, farm.capacity_mw / 1000) and peak_mw < farm.capacity_mw / 50
    if tiny and windy >= max(_ENOUGH_TO_JUDGE_SCALE, len(rows) / 2):
        raise peak_row.error(
            f"{column} peaks at {peak_mw:g} for a farm of {farm.capacity_mw:g} MW; "
            "is it in GW or per unit, not MW? Write 0 for a calm"
        )
    return wind_mw
