"""Find a forecast's series, whether each has a column (wide) or rows of its own (long)."""

import difflib
import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from fcuc.errors import InputError
from fcuc.grid.readers.numerals import readings
from fcuc.grid.readers.periods.columns import role_by_name
from fcuc.grid.readers.table import (
    Headings,
    Row,
    Table,
    column_key,
    is_set_aside,
    is_unnamed,
    our_keys,
)

VALUE_COLUMNS = ("value", "value_mw", "mw", "forecast_mw", "forecast", "p_mw", "quantity")
_PART_OF_LOAD = re.compile("load_(bus|area)_.+_mw")
_AT_A_LOAD = re.compile("(?:load|rooftop)_(bus|area)_.+_mw")


@dataclass(frozen=True)
class Layout:
    """Where the series are. In a wide table, `rows` and `unread_series` are empty."""

    columns: dict[str, str]  # by series, the key of the column that holds its values
    rows: dict[str, tuple[Row, ...]]  # by series, those that name it
    read: frozenset[str]
    unread_series: tuple[str, ...] = ()


def spellings(name: str) -> tuple[str, str]:
    """A series may be named with or without its unit."""
    key = column_key(name)
    return key, key.removesuffix("_mw") if key == "load_mw" else f"{key}_mw"


def find_series(
    table: Table, names: Sequence[str], headings: Headings, optional: Sequence[str] = ()
) -> Layout:
    """`names` are the load and then the farms. Loads by bus or area may replace the first."""
    wide = _matched(names, table.headings)
    claimed = ["period", "time", "date", *(wide.get(name, column_key(name)) for name in names)]
    if len(set(claimed)) < len(claimed):
        raise table.error(f"columns {', '.join(claimed)} cannot be told apart; rename a wind farm")
    optional = [name for name in optional if column_key(name) not in claimed]
    wide |= _matched(optional, table.headings)
    others, absent = table.other_columns(wide.values()), _absent(names, wide)
    _refuse_unknown_elements(table, {key: table.heading(key) for key in others}, optional)
    _refuse_unknown_farms(table, others, names[1:], absent)
    if not absent:
        return Layout(wide, {}, frozenset(wide.values()))

    groups = {key: _rows_by_series(table, key, headings) for key in others}
    wanted = [name for name in (*names, *optional) if name not in wide]
    label = max(groups, key=lambda key: len(_matched(wanted, groups[key])), default=None)
    if label is None or not (long := _matched(wanted, groups[label])):
        raise _missing(table, "column", absent, table.headings)
    written = {key: rows[0].text(label) for key, rows in groups[label].items() if key}
    unread = {key: text for key, text in written.items() if key not in long.values()}
    _refuse_unknown_elements(table, unread, optional)
    if missing := _absent(names, wide | long):
        raise _missing(table, "series", missing, written)
    for row in groups[label].get("", ()):
        raise row.error(f"{table.heading(label)} is empty")
    value = _value_column(table, [key for key in others if key != label])
    return Layout(
        wide | dict.fromkeys(long, value),
        {name: tuple(groups[label][key]) for name, key in long.items()},
        frozenset([*wide.values(), label, value]),
        tuple(unread.values()),
    )


def _absent(names: Sequence[str], found: Collection[str]) -> list[str]:
    has_parts = any(_PART_OF_LOAD.fullmatch(column_key(name)) for name in found)
    needed = names[1:] if has_parts else names  # the load's parts stand in for the load
    return [name for name in needed if name not in found]


def _matched(names: Sequence[str], keys: Collection[str]) -> dict[str, str]:
    found = {name: [key for key in spellings(name) if key in keys] for name in names}
    return {name: matches[0] for name, matches in found.items() if matches}


def _rows_by_series(table: Table, key: str, headings: Headings) -> dict[str, list[Row]]:
    """By the key of each text in the column, once the study's headings are applied."""
    texts = [row.text(key) if row.has(key) else "" for row in table.rows]
    distinct = list(dict.fromkeys(texts))
    ours = dict(zip(distinct, our_keys(distinct, headings), strict=True))
    groups = defaultdict(list)
    for row, text in zip(table.rows, texts, strict=True):
        groups[ours[text]].append(row)
    return groups


def _value_column(table: Table, keys: Sequence[str]) -> str:
    if "value" in keys:
        return "value"
    numeric = [
        key
        for key in keys
        if _holds_numbers(table, key)
        and not (role_by_name(key) or is_unnamed(key) or is_set_aside(key))
    ]
    named = [key for key in numeric if key in VALUE_COLUMNS or key.endswith("_mw")]
    if len(named) == 1 and not re.search("actual|capacity|error", named[0]):
        return named[0]
    found = ", ".join(repr(table.heading(key)) for key in numeric) or "none"
    raise table.error(
        f"each series has its own rows, but which column holds the MW is in doubt (numbers: "
        f"{found}); name it value, or map it to that in the study's headings"
    )


def _refuse_unknown_farms(
    table: Table, keys: Sequence[str], farms: Sequence[str], absent: Sequence[str]
) -> None:
    """W9 beside W2 and W10 is a farm that the study lacks, or a slip for one that it has."""
    shapes = {_shape(spelling) for farm in farms for spelling in spellings(farm)}
    own = {spelling for farm in farms for spelling in spellings(farm)}
    for key in keys:
        if _shape(key) in shapes and key not in own and _holds_numbers(table, key):
            ignore = "to leave it unread, map it to null in the study's headings"
            advice = f"is it {' or '.join(absent)}?" if absent else ignore
            raise table.error(
                f"column {table.heading(key)!r} is an unknown wind farm; the study has "
                f"{', '.join(farms)}; {advice}"
            )


def _refuse_unknown_elements(table: Table, unread: dict[str, str], optional: Sequence[str]) -> None:
    """An outage or a load must not be dropped for a slip in the number of its unit or bus."""
    shapes = {_shape(column_key(name)) for name in optional}
    for key, text in unread.items() if optional else ():
        if key.startswith("rooftop_area_"):
            cause = "rooftop generation is given by bus"
        elif part := _AT_A_LOAD.fullmatch(key):
            cause = f"no {part[1]} of that name has a load in the case"
        elif _shape(key) in shapes:
            cause = "the study has no such unit"
        else:
            continue
        raise table.error(
            f"{text!r} cannot be read: {cause}; "
            "to leave it unread, map it to null in the study's headings"
        )


def _shape(key: str) -> str:
    return re.sub("_?[0-9]+", "0", key)


def _holds_numbers(table: Table, key: str) -> bool:
    return any(row.has(key) and readings(row.text(key)) for row in table.rows)


def _missing(table: Table, kind: str, names: Sequence[str], found: dict[str, str]) -> InputError:
    close = difflib.get_close_matches(column_key(names[0]), found, 1)
    advice = f"if {found[close[0]]!r} is {names[0]}, say so" if close else "map yours to ours"
    return table.error(
        f"no {kind} named {', '.join(names)}; the file has {', '.join(list(found.values())[:40])}"
        f"; {advice} in the study's headings"
    )
