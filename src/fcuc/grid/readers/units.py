"""Read and write the table of generating units."""

import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

from fcuc.errors import InputError
from fcuc.grid.plants import Unit
from fcuc.grid.readers.table import Row, name_key, read_table
from fcuc.spreadsheet import write_csv

MAX_UNITS = 500

_REQUIRED = (
    "unit",
    "bus",
    "p_min_mw",
    "p_max_mw",
    "fixed_cost_per_h",
    "marginal_cost_per_mwh",
    "startup_cost",
    "ramp_up_mw_per_h",
    "ramp_down_mw_per_h",
    "min_up_h",
    "min_down_h",
)
_COLUMNS = (*_REQUIRED, "id", "q_min_mvar", "q_max_mvar", "must_run", "initial_h", "initial_p_mw")
_FIELD_OF_COLUMN = {"unit": "name", "id": "machine_id"}
_TOLERANCE_MW = 1e-3  # a solver's end state may lie a hair outside the limits


def read_units(path: Path) -> tuple[Unit, ...]:
    """The units in natural order of name (G2 before G10), whatever the order of the rows."""
    table = read_table(path, _REQUIRED)
    if len(table.rows) > MAX_UNITS:
        raise InputError(f"{path}: {len(table.rows)} units, above the limit of {MAX_UNITS}")
    table.require(_REQUIRED)
    table.refuse_misspelt(_COLUMNS)

    units = []
    first_with: dict[str, Row] = {}
    for row in table.rows:
        unit = _unit(row)
        if cause := _contradiction(unit):
            raise row.error(f"unit {unit.name}: {cause}")
        claims = [f"unit {unit.name}"]
        if unit.machine_id is not None:
            claims.append(f"machine {unit.machine_id} at bus {unit.bus}")
        for claim in claims:
            if (first := first_with.setdefault(name_key(claim), row)) is not row:
                raise row.error(f"{claim} is repeated from row {first.position}")
        units.append(unit)
    return tuple(sorted(units, key=_natural_order))


def write_units(path: Path, units: Sequence[Unit]) -> None:
    """Write a CSV file that `read_units` reads back as the same units."""
    fields = [_FIELD_OF_COLUMN.get(column, column) for column in _COLUMNS]
    write_csv(path, _COLUMNS, ([getattr(unit, field) for field in fields] for unit in units))


def _unit(row: Row) -> Unit:
    return Unit(
        name=row.text("unit"),
        bus=row.identifier("bus"),
        p_min_mw=row.number("p_min_mw", at_least=0),
        p_max_mw=row.number("p_max_mw", at_least=0),
        fixed_cost_per_h=row.number("fixed_cost_per_h"),
        marginal_cost_per_mwh=row.number("marginal_cost_per_mwh"),
        startup_cost=row.number("startup_cost", at_least=0),
        ramp_up_mw_per_h=row.number("ramp_up_mw_per_h", at_least=0),
        ramp_down_mw_per_h=row.number("ramp_down_mw_per_h", at_least=0),
        min_up_h=row.number("min_up_h", at_least=0),
        min_down_h=row.number("min_down_h", at_least=0),
        machine_id=row.identifier("id") if row.has("id") else None,
        q_min_mvar=row.optional_number("q_min_mvar"),
        q_max_mvar=row.optional_number("q_max_mvar"),
        must_run=row.has("must_run") and row.flag("must_run"),
        initial_h=row.optional_number("initial_h"),
        initial_p_mw=row.optional_number("initial_p_mw"),
    )


def _contradiction(unit: Unit) -> str | None:
    if any(unicodedata.category(character) == "Cc" for character in unit.name):
        return "the name holds a control character"
    if unit.p_min_mw > unit.p_max_mw:
        return f"p_min_mw {unit.p_min_mw:g} is above p_max_mw {unit.p_max_mw:g}"
    if unit.p_max_mw == 0:
        return "p_max_mw is 0"
    q_min, q_max = unit.q_min_mvar, unit.q_max_mvar
    if q_min is not None and q_max is not None and q_min > q_max:
        return f"q_min_mvar {q_min:g} is above q_max_mvar {q_max:g}"
    if unit.initial_h == 0:
        return "initial_h is 0; give hours on (positive) or off (negative), or leave it empty"
    if unit.initial_p_mw is None:
        return None
    was_on = (unit.initial_h or unit.initial_p_mw) > 0
    low_mw, high_mw = (unit.p_min_mw, unit.p_max_mw) if was_on else (0.0, 0.0)
    if low_mw - _TOLERANCE_MW <= unit.initial_p_mw <= high_mw + _TOLERANCE_MW:
        return None
    state = f"on, at {low_mw:g} to {high_mw:g} MW" if was_on else "off"
    return f"initial_p_mw is {unit.initial_p_mw:g}, but the unit is {state}"


def _natural_order(unit: Unit) -> tuple[str, str]:
    return re.sub("[0-9]+", lambda digits: digits[0].zfill(20), name_key(unit.name)), unit.name
