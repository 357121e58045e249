"""Read and write the table of generating units."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from fcuc.errors import InputError
from fcuc.grid.plants import Battery, Unit
from fcuc.grid.readers.numerals import readings
from fcuc.grid.readers.table import (
    Headings,
    Row,
    Table,
    Warn,
    column_key,
    is_flag,
    is_unnamed,
    log_warning,
    name_key,
    read_table,
)
from fcuc.grid.readers.unit_details import (
    DETAIL_COLUMNS,
    LATER_COLUMNS,
    PLAIN_COLUMNS,
    detail_cells,
    with_details,
)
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
# Files that fcuc writes are known by these, so new columns go after them.
_LEADING = (*_REQUIRED, "id", "q_min_mvar", "q_max_mvar", "must_run", "initial_h", "initial_p_mw")
_COLUMNS = (*_LEADING, "in_service", "overload_mw")
_STORED = "initial_mwh"  # on a row that is a battery's, and so has no range of output
_KNOWN = (*_COLUMNS, *DETAIL_COLUMNS, _STORED)
_FIELD_OF_COLUMN = {"unit": "name", "id": "machine_id"}
_TOLERANCE_MW = 1e-3  # a solver's end state may lie a hair outside the limits


def read_units(
    path: Path, headings: Headings | None = None, warn: Warn = log_warning
) -> tuple[Unit, ...]:
    """The units in natural order of name (G2 before G10), whatever the order of the rows."""
    table = _table(path, headings or {})
    rows = [row for row in table.rows if not _is_battery(row)]
    if len(rows) > MAX_UNITS:
        raise InputError(f"{path}: {len(rows)} units, above the limit of {MAX_UNITS}")
    table.require(_REQUIRED)
    if not rows:
        raise table.error("no row below the header describes a unit")
    _refuse_misspelt(table)
    read = _KNOWN[:-1] if any(row.has(_STORED) for row in rows) else _KNOWN
    table.warn_of_unread(read, warn)
    unread = _headings_to_keep(table, read)

    units = []
    first_with: dict[str, Row] = {}
    for row in rows:
        unit = _unit(row, unread)
        if cause := _contradiction(unit):
            raise row.error(f"unit {unit.name}: {cause}")
        unit = with_details(unit, row)
        claims = [f"unit {unit.name}"]
        if unit.machine_id is not None:
            claims.append(f"machine {unit.machine_id} at bus {unit.bus}")
        for claim in claims:
            if (first := first_with.setdefault(name_key(claim), row)) is not row:
                raise row.error(f"{claim} is repeated from row {first.position}")
        units.append(unit)
    return tuple(sorted(units, key=_natural_order))


def with_stored_energy(
    path: Path, batteries: Sequence[Battery], headings: Headings | None = None
) -> tuple[Battery, ...]:
    """The batteries, each with the `initial_mwh` of its row in a units table, if it has one."""
    by_name = {name_key(battery.name): battery for battery in batteries}
    first_with: dict[str, Row] = {}
    for row in filter(_is_battery, _table(path, headings or {}).rows):
        name, stored_mwh = row.text("unit"), row.number(_STORED, at_least=0)
        if (battery := by_name.get(name_key(name))) is None:
            known = ", ".join(battery.name for battery in batteries) or "none"
            raise row.error(f"{_STORED} for an unknown battery {name!r}; the study has {known}")
        if (first := first_with.setdefault(battery.name, row)) is not row:
            raise row.error(f"battery {name} is repeated from row {first.position}")
        if stored_mwh > battery.energy_mwh:
            raise row.error(f"{name} cannot hold {stored_mwh:g} MWh, only {battery.energy_mwh:g}")
        by_name[name_key(name)] = replace(battery, initial_mwh=stored_mwh)
    return tuple(by_name.values())


def write_units(path: Path, units: Sequence[Unit], batteries: Sequence[Battery] = ()) -> None:
    """Write a CSV file that `read_units` reads back as the same units, unread cells included."""
    used = {column for unit in units for column in detail_cells(unit)}
    columns = [*_COLUMNS, *filter(used.__contains__, DETAIL_COLUMNS), *[_STORED] * bool(batteries)]
    columns.sort(key=LATER_COLUMNS.__contains__)
    unread = list(dict.fromkeys(heading for unit in units for heading, _ in unit.unread))
    rows = [[*map(_cells(unit).get, columns), *_unread_cells(unit, unread)] for unit in units]
    for battery in batteries:
        cells = {"unit": battery.name, "bus": battery.bus, _STORED: battery.initial_mwh}
        rows.append([*map(cells.get, columns), *[None] * len(unread)])
    write_csv(path, [*columns, *unread], rows)


def _cells(unit: Unit) -> dict[str, object]:
    cells = {column: getattr(unit, _FIELD_OF_COLUMN.get(column, column)) for column in _COLUMNS}
    return cells | detail_cells(unit)


def _is_battery(row: Row) -> bool:
    return row.has(_STORED) and not row.has("p_max_mw")


def _unread_cells(unit: Unit, headings: Sequence[str]) -> list[object]:
    """A negative number is written as one, since text that starts with `-` gets an apostrophe."""
    texts = [dict(unit.unread).get(heading, "") for heading in headings]
    return [
        _number(text) if re.fullmatch(r"-(0|[1-9][0-9]{0,14})(\.[0-9]+)?", text) else text
        for text in texts
    ]


def _number(text: str) -> float:
    return float(text) if "." in text else int(text)


def _table(path: Path, headings: Headings) -> Table:
    for theirs, ours in headings.items():
        if ours and column_key(ours) not in _KNOWN:
            raise InputError(
                f"{path}: the study's headings map {theirs!r} to {ours!r}, "
                f"but the columns of a units table are {', '.join(_COLUMNS + PLAIN_COLUMNS)}, "
                f"segment_2_from_mw, segment_2_cost_per_mwh and so on, "
                f"{', '.join(LATER_COLUMNS)} and {_STORED}"
            )
    table = read_table(path, _REQUIRED, headings=headings)
    # A table that fcuc wrote has our headings, whatever the user's own tables mean by them.
    if headings and tuple(table.headings.values())[: len(_LEADING)] == _LEADING:
        own = {
            theirs: ours for theirs, ours in headings.items() if column_key(theirs) not in _LEADING
        }
        return read_table(path, _REQUIRED, headings=own)
    return table


def _refuse_misspelt(table: Table) -> None:
    """Other columns are harmless, unless one was meant as a column of ours that is absent."""
    for key, meant in table.misspellings(_COLUMNS):
        if key in _KNOWN:
            continue
        cells = [row.text(key) for row in table.rows if row.has(key)]
        if meant != "in_service" or all(map(is_flag, cells)):  # `in_service_year` is no slip
            raise table.error(f"unknown column {table.heading(key)!r}; did you mean {meant}?")


def _headings_to_keep(table: Table, read: Sequence[str]) -> dict[str, str]:
    """By key. One that would pass for a column of ours is marked."""
    kept = {key: table.heading(key) for key in table.other_columns(read) if not is_unnamed(key)}
    return {
        key: f"{heading} (not read)" if column_key(heading) in _KNOWN else heading
        for key, heading in kept.items()
    }


def _unread_cell(row: Row, key: str) -> str:
    """As written, but with the decimal point of the file that it will be written to."""
    text = row.text(key) if row.has(key) else ""
    if row.decimal_mark == "," and isinstance(row.cells.get(key), str) and "," in readings(text):
        return text.replace(".", "").replace(",", ".")
    return text


def _unit(row: Row, unread: dict[str, str]) -> Unit:
    if row.number("p_min_mw") < 0:
        raise row.error(
            "p_min_mw is negative, but a unit is scheduled only to generate; "
            "to have it pump, list it under the study's constant_power instead"
        )
    return Unit(
        name=row.text("unit"),
        bus=row.identifier("bus"),
        p_min_mw=row.number("p_min_mw"),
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
        in_service=not row.has("in_service") or row.flag("in_service"),
        overload_mw=row.number("overload_mw", at_least=0) if row.has("overload_mw") else 0.0,
        unread=tuple((heading, _unread_cell(row, key)) for key, heading in unread.items()),
    )


def _contradiction(unit: Unit) -> str | None:
    if any(unicodedata.category(character) == "Cc" for character in unit.name):
        return "the name holds a control character"
    if unit.p_min_mw > unit.p_max_mw:
        return f"p_min_mw {unit.p_min_mw:g} is above p_max_mw {unit.p_max_mw:g}"
    if unit.must_run and not unit.in_service:
        return "must_run is 1, but in_service is 0"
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
