"""Read a schedule, whoever wrote it."""

import itertools
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fcuc.errors import InputError
from fcuc.grid.network import Grid
from fcuc.grid.readers.table import Row, Table, Warn, log_warning, name_key, read_table
from fcuc.grid.schedule import SHED_ROW, Schedule

FORMAT_VERSION = 1

_REQUIRED = ("period", "unit", "on", "p_mw")
_OPTIONAL = ("q_mvar", "format_version")
_TOLERANCE_MW = 1e-3  # what a solver may leave where it means zero


def read_schedule(path: Path, grid: Grid, periods: int, warn: Warn = log_warning) -> Schedule:
    """Every unit and farm needs one row in each period. Missing reactive power reads as 0.

    Limits, ramps and the balance are not checked here: they are for the validator to judge.
    """
    names = [unit.name for unit in grid.units] + [farm.name for farm in grid.farms]
    table = read_table(path, _REQUIRED, names)
    _refuse_newer_format(table)
    table.require(_REQUIRED)
    table.warn_of_unread((*_REQUIRED, *_OPTIONAL), warn)

    units, resources = len(grid.units), len(names)
    named = {name_key(row.text("unit")) for row in table.rows} - set(map(name_key, names))
    names += [SHED_ROW] * (name_key(SHED_ROW) in named)
    on = np.zeros((periods, len(names)), bool)
    p_mw, q_mvar = np.zeros(on.shape), np.zeros(on.shape)
    for (period, plant), row in _rows_by_place(table, names, periods).items():
        running = (plant >= units and not row.has("on")) or row.flag("on")
        on[period, plant] = running
        p_mw[period, plant], q_mvar[period, plant] = _output(row, running)
    shed_mw = p_mw[:, resources] if p_mw[:, resources:].any() else None
    return Schedule(
        on[:, :units], p_mw[:, :units], q_mvar[:, :units], p_mw[:, units:resources], shed_mw
    )


def _refuse_newer_format(table: Table) -> None:
    for row in table.rows:
        if row.has("format_version") and (version := row.count("format_version")) > FORMAT_VERSION:
            raise row.error(
                f"format_version {version} is newer than the {FORMAT_VERSION} "
                "that this release reads; upgrade fcuc"
            )


def _rows_by_place(table: Table, names: Sequence[str], periods: int) -> dict[tuple[int, int], Row]:
    plants = {name_key(name): plant for plant, name in enumerate(names)}
    rows: dict[tuple[int, int], Row] = {}
    for row in table.rows:
        period, name = row.count("period"), row.text("unit")
        if period > periods:
            raise row.error(f"period {period}, but the forecast has only {periods}")
        if name_key(name) not in plants:
            raise row.error(f"unknown unit or farm {name!r}; the study has {', '.join(names)}")
        if (first := rows.setdefault((period - 1, plants[name_key(name)]), row)) is not row:
            raise row.error(f"{name} in period {period} is repeated from row {first.position}")
    for period, plant in itertools.product(range(periods), range(len(names))):
        if (period, plant) not in rows:
            raise InputError(
                f"{table.path}: the row for {names[plant]} in period {period + 1} is missing "
                f"({len(rows)} rows found, {periods * len(names)} needed)"
            )
    return rows


def _output(row: Row, running: bool) -> tuple[float, float]:
    p_mw, q_mvar = row.number("p_mw"), row.optional_number("q_mvar") or 0.0
    if p_mw < -_TOLERANCE_MW:
        raise row.error(f"p_mw is {p_mw:g}, but must be at least 0")
    if running:
        return max(p_mw, 0.0), q_mvar
    if max(p_mw, abs(q_mvar)) > _TOLERANCE_MW:
        raise row.error(f"{row.text('unit')} is off, yet gives {p_mw:g} MW and {q_mvar:g} Mvar")
    return 0.0, 0.0
