"""The voltage settings that a schedule's table states."""

import re
from collections.abc import Mapping

import numpy as np

from fcuc.arrays import Bools, Floats
from fcuc.grid.contingency import IDLE_FARM_MW
from fcuc.grid.network import Grid
from fcuc.grid.plants import Farm
from fcuc.grid.readers.table import Row, Table

_ROUNDING_MVAR, _ROUNDING_PU = 0.01, 1e-4  # what a spreadsheet may have done to a setting
_STEPPED_COLUMN = re.compile(r"shunt_.+_mvar|tap_.+_ratio")

Places = Mapping[tuple[int, int], Row]  # by period and resource, both from 0


def read_settings(table: Table, rows: Places, grid: Grid, on: Bools) -> Floats | None:
    """What is not stated is as the case has it. None if all of it is. `on` is the units'."""
    controls, units = grid.controls, len(grid.units)
    settings = controls.filled(None, len(on))
    for (period, plant), row in rows.items():
        if plant < units and row.has("v_set_pu"):
            settings[period, plant] = _set_point_pu(row, *controls.ranges[:, plant])
        elif row.has("v_set_pu"):
            raise row.error(f"{row.text('unit')} has a v_set_pu, but only a unit holds a voltage")
        elif units <= plant < len(grid.resources):
            settings[period, plant] = _converter_mvar(row, grid, plant)
    _require_one_set_point_a_bus(rows, grid, on, settings)
    for key in filter(_STEPPED_COLUMN.fullmatch, table.other_columns(controls.names)):
        raise table.error(
            f"column {table.headings[key]!r} is for none of the study's switched_shunts or "
            "tap_changers; is this the schedule's own study?"
        )
    for setting in range(controls.stepped.start, controls.width):
        if table.has(controls.names[setting]):
            settings[:, setting] = _positions(table, rows, grid, setting, len(on))
    return None if (settings == controls.saved).all() else settings


def _set_point_pu(row: Row, low_pu: float, high_pu: float) -> float:
    if not low_pu - _ROUNDING_PU <= (set_pu := row.number("v_set_pu")) <= high_pu + _ROUNDING_PU:
        raise row.error(f"v_set_pu is {set_pu:g}, but must lie from {low_pu:g} to {high_pu:g}")
    return set_pu


def _converter_mvar(row: Row, grid: Grid, resource: int) -> float:
    plant, most_mvar = (
        grid.converters[resource - len(grid.units)],
        grid.controls.ranges[1, resource],
    )
    q_mvar = row.optional_number("q_mvar") or 0.0
    if isinstance(plant, Farm) and row.number("p_mw") <= IDLE_FARM_MW:
        most_mvar, cause = 0.0, "a farm that delivers no power is off"
    else:
        cause = f"its power_factor of {plant.power_factor:g} allows {most_mvar:.2f} either way"
    if abs(q_mvar) > most_mvar + _ROUNDING_MVAR:
        raise row.error(f"{plant.name} gives {q_mvar:g} Mvar, but {cause}")
    return float(np.clip(q_mvar, -most_mvar, most_mvar))


def _require_one_set_point_a_bus(rows: Places, grid: Grid, on: Bools, settings: Floats) -> None:
    """The case's own may differ."""
    first_at: dict[tuple[int, str], int] = {}
    for period, unit in np.argwhere(on).tolist():
        first = first_at.setdefault((period, grid.units[unit].bus), unit)
        pair_pu, saved_pu = settings[period, [unit, first]], grid.controls.saved[[unit, first]]
        if np.ptp(pair_pu) > _ROUNDING_PU and (np.abs(pair_pu - saved_pu) > _ROUNDING_PU).any():
            raise rows[period, unit].error(
                f"{grid.units[unit].name} holds bus {grid.units[unit].bus} at {pair_pu[0]:g} pu, "
                f"but {grid.units[first].name} in row {rows[period, first].position} holds it at "
                f"{pair_pu[1]:g}; units on one bus need the same v_set_pu"
            )


def _positions(table: Table, rows: Places, grid: Grid, setting: int, periods: int) -> list[float]:
    """A shunt's or a tap's in each period, which any of that period's rows may state."""
    controls = grid.controls
    column, positions = (
        controls.names[setting],
        controls.positions[setting - controls.stepped.start],
    )
    rounding = _ROUNDING_MVAR if setting < controls.taps.start else _ROUNDING_PU
    found: dict[int, tuple[float, int]] = {}
    for (period, _), row in rows.items():
        if (stated := row.optional_number(column)) is None:
            continue
        nearest = float(positions[np.abs(positions - stated).argmin()])
        if abs(nearest - stated) > rounding:
            raise row.error(
                f"{column} is {stated:g}, which is none of its positions from {positions[0]:g} "
                f"to {positions[-1]:g}; the nearest is {nearest:g}"
            )
        first, first_row = found.setdefault(period, (nearest, row.position))
        if first != nearest:
            raise row.error(
                f"{column} is {stated:g}, but {first:g} in row {first_row} of the same period"
            )
    for period in sorted(set(range(periods)) - set(found)):
        raise rows[period, 0].error(
            f"{table.heading(column)} is empty in all of period {period + 1}"
        )
    return [found[period][0] for period in range(periods)]
