"""Read a schedule, whoever wrote it."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from fcuc.arrays import Bools, Floats
from fcuc.errors import InputError
from fcuc.grid.network import Grid
from fcuc.grid.plants import Battery
from fcuc.grid.readers.schedule_settings import read_settings
from fcuc.grid.readers.table import Row, Table, Warn, log_warning, name_key, read_table
from fcuc.grid.schedule import SHED_ROW, Schedule
from fcuc.grid.storage import stored_mwh

FORMAT_VERSION = 1

_REQUIRED = ("period", "unit", "on", "p_mw")
_OPTIONAL = ("q_mvar", "format_version", "energy_mwh", "reserve_mw", "time", "v_set_pu")
_TOLERANCE_MW = 1e-3  # what a solver may leave where it means zero
_TOLERANCE_MWH, _ENERGY_ROUNDING = 0.05, 0.002  # the latter of a battery's capacity


def read_schedule(
    path: Path, grid: Grid, periods: int, warn: Warn = log_warning, period_h: float = 1.0
) -> Schedule:
    """Every resource needs one row in each period. Missing reactive power reads as 0.

    Voltage settings that it does not state are the case's own.
    Limits, ramps and the balance are not checked here: they are for the validator to judge.
    """
    names = [resource.name for resource in grid.resources]
    table = read_table(path, _REQUIRED, names)
    _refuse_newer_format(table)
    table.require(_REQUIRED)
    table.warn_of_unread(_columns(grid), warn)

    units, resources = len(grid.units), len(names)
    batteries = range(units + len(grid.farms), resources)
    named = {name_key(row.text("unit")) for row in table.rows} - set(map(name_key, names))
    names += [SHED_ROW] * (name_key(SHED_ROW) in named)
    on = np.zeros((periods, len(names)), bool)
    p_mw, q_mvar = np.zeros(on.shape), np.zeros(on.shape)
    reserve_mw = np.full(on.shape, np.inf)
    energy_mwh, stated_reserves = np.full(on.shape, np.nan), set()
    rows = _rows_by_place(table, names, periods)
    for (period, plant), row in rows.items():
        running = (plant >= units and not row.has("on")) or row.flag("on")
        on[period, plant] = running
        if plant in batteries and not running:
            _refuse_if_it_acts_when_idle(row, grid.batteries[plant - batteries.start])
        p_mw[period, plant], q_mvar[period, plant] = _output(row, running, plant in batteries)
        if plant in batteries and row.has("reserve_mw"):
            reserve_mw[period, plant] = row.number("reserve_mw", at_least=0)
        if units <= plant < batteries.start and row.has("reserve_mw"):
            stated_reserves.add(names[plant])
        if plant in batteries and row.has("energy_mwh"):
            energy_mwh[period, plant] = row.number("energy_mwh", at_least=-_TOLERANCE_MWH)
    for name in sorted(stated_reserves):
        warn(f"{path}: reserve_mw of {name} is not read: a farm's reserve is what it curtails.")
    _require_energy(path, grid, p_mw[:, batteries], energy_mwh[:, batteries], period_h)
    shed_mw = p_mw[:, resources] if p_mw[:, resources:].any() else None
    return Schedule(
        on[:, :units],
        p_mw[:, :units],
        q_mvar[:, :units],
        p_mw[:, units : batteries.start],
        shed_mw,
        p_mw[:, batteries],
        np.where(on, reserve_mw, 0.0)[:, batteries],
        read_settings(table, rows, grid, on[:, :units]),
    )


def read_commitment(path: Path, grid: Grid, periods: int, warn: Warn = log_warning) -> Bools:
    """Which units an earlier schedule has on. Its outputs are not used."""
    table = read_table(path, _REQUIRED, [resource.name for resource in grid.resources])
    _refuse_newer_format(table)
    table.require(_REQUIRED[:3])
    table.warn_of_unread(_columns(grid), warn)
    others = {name_key(SHED_ROW), *(name_key(c.name) for c in grid.converters)}
    others -= {name_key(unit.name) for unit in grid.units}
    of_units = tuple(row for row in table.rows if name_key(row.text("unit")) not in others)
    names = [unit.name for unit in grid.units]
    on = np.zeros((periods, len(names)), bool)
    for place, row in _rows_by_place(replace(table, rows=of_units), names, periods).items():
        on[place] = row.flag("on")
    return on


def _columns(grid: Grid) -> tuple[str, ...]:
    return (*_REQUIRED, *_OPTIONAL, *grid.controls.names[grid.controls.stepped])


def _require_energy(
    path: Path, grid: Grid, battery_mw: Floats, stated_mwh: Floats, period_h: float
) -> None:
    """The outputs must be within each battery's means, since they are simulated as given."""
    energy_mwh = stored_mwh(grid, battery_mw, period_h)[1:]
    for period, (b, battery) in itertools.product(
        range(len(battery_mw)), enumerate(grid.batteries)
    ):
        place, left_mwh = f"{path}: period {period + 1}: {battery.name}", energy_mwh[period, b]
        tolerance_mwh = max(_TOLERANCE_MWH, _ENERGY_ROUNDING * battery.energy_mwh)
        if abs(battery_mw[period, b]) > battery.power_mw + _TOLERANCE_MW:
            raise InputError(f"{place} passes its power of {battery.power_mw:g} MW")
        if not -tolerance_mwh <= left_mwh <= battery.energy_mwh + tolerance_mwh:
            raise InputError(
                f"{place} would hold {left_mwh:.1f} MWh, outside 0 to {battery.energy_mwh:g}"
            )
        if abs(stated_mwh[period, b] - left_mwh) > tolerance_mwh:
            raise InputError(
                f"{place} has energy_mwh {stated_mwh[period, b]:.1f}, but its outputs leave "
                f"{left_mwh:.1f} of its initial {battery.initial_mwh:g} MWh"
            )


def _refuse_if_it_acts_when_idle(row: Row, battery: Battery) -> None:
    if battery.supports_voltage or battery.grid_forming:
        raise row.error(
            f"{battery.name} is off, but a battery is always simulated as connected, and this one "
            "would still hold up the voltage; take it out of the study to verify without it"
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


def _output(row: Row, running: bool, may_charge: bool) -> tuple[float, float]:
    p_mw, q_mvar = row.number("p_mw"), row.optional_number("q_mvar") or 0.0
    if p_mw < -_TOLERANCE_MW and not may_charge:
        raise row.error(f"p_mw is {p_mw:g}, but must be at least 0")
    if running:
        return p_mw if may_charge else max(p_mw, 0.0), q_mvar
    if max(abs(p_mw), abs(q_mvar)) > _TOLERANCE_MW:
        raise row.error(f"{row.text('unit')} is off, yet gives {p_mw:g} MW and {q_mvar:g} Mvar")
    return 0.0, 0.0
