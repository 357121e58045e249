"""The columns of a units table that describe a real fleet: curves, starts, stops and energy."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from fcuc.grid.plants import Unit
from fcuc.grid.readers.table import Row

MAX_SEGMENTS = 20

_STARTS = (("warm_after_h", "warm_startup_cost"), ("cold_after_h", "cold_startup_cost"))
_EDGE_LIMITS = ("startup_limit_mw", "shutdown_limit_mw")
PLAIN_COLUMNS = (
    "quadratic_cost_per_mw2_h",
    *(column for pair in _STARTS for column in pair),
    "shutdown_cost",
    *_EDGE_LIMITS,
    "energy_mwh_per_day",
)
_SEGMENTS = tuple(
    (f"segment_{n}_from_mw", f"segment_{n}_cost_per_mwh") for n in range(2, MAX_SEGMENTS + 1)
)
_KIND, _CO2 = LATER_COLUMNS = ("kind", "co2_t_per_mwh")  # written after those of earlier releases
DETAIL_COLUMNS = (*PLAIN_COLUMNS, *(name for pair in _SEGMENTS for name in pair), *LATER_COLUMNS)
_NOT_CONVEX = "; only convex costs, whose slope never falls, can be scheduled"


def with_details(unit: Unit, row: Row) -> Unit:
    for pair in (*_STARTS, *_SEGMENTS):
        if row.has(pair[0]) != row.has(pair[1]):
            raise row.error(f"unit {unit.name}: give both {' and '.join(pair)}, or neither")
    if (row.optional_number("quadratic_cost_per_mw2_h") or 0) < 0:
        raise row.error(f"unit {unit.name}: quadratic_cost_per_mw2_h is negative{_NOT_CONVEX}")
    plain: dict = {name: row.number(name, at_least=0) for name in PLAIN_COLUMNS if row.has(name)}
    plain |= {_KIND: row.text(_KIND) if row.has(_KIND) else None, _CO2: row.optional_number(_CO2)}
    given = [pair for pair in _SEGMENTS if row.has(pair[0])]
    if given and row.number(given[-1][0]) == unit.p_max_mw:  # a last segment of no width
        del given[-1]
    segments = tuple((row.number(start), row.number(cost)) for start, cost in given)
    unit = replace(unit, segments=segments, **plain)
    if cause := _curve_fault(unit, given) or _switching_fault(unit):
        raise row.error(f"unit {unit.name}: {cause}")
    return unit


def detail_cells(unit: Unit) -> dict[str, float | str]:
    """By column, for those that the unit uses."""
    cells = {name: vars(unit)[name] for name in (*PLAIN_COLUMNS, *LATER_COLUMNS)}
    cells = {name: value for name, value in cells.items() if value != getattr(Unit, name)}
    for columns, segment in zip(_SEGMENTS, unit.segments, strict=False):
        cells.update(zip(columns, segment, strict=True))
    return cells


def _curve_fault(unit: Unit, columns: Sequence[tuple[str, str]]) -> str | None:
    names = [("p_min_mw", "marginal_cost_per_mwh"), *columns]
    values = [(unit.p_min_mw, unit.marginal_cost_per_mwh), *unit.segments]
    for (was, (was_mw, was_cost)), (now, (mw, cost)) in pairwise(zip(names, values, strict=True)):
        if not was_mw < mw < unit.p_max_mw:
            ends = f"{was[0]} {was_mw:g} and p_max_mw {unit.p_max_mw:g}"
            return f"{now[0]} is {mw:g}, but must lie between {ends}"
        if cost < was_cost:
            return f"{now[1]} {cost:g} is below {was[1]} {was_cost:g}{_NOT_CONVEX}"
    return None


def _switching_fault(unit: Unit) -> str | None:
    fields = vars(unit)
    rising = [
        ("warm_after_h", "cold_after_h"),
        ("startup_cost", "warm_startup_cost", "cold_startup_cost"),
        *(("p_min_mw", limit) for limit in _EDGE_LIMITS),
    ]
    for names in rising:
        for low, high in pairwise(name for name in names if fields[name] is not None):
            if fields[high] < fields[low]:
                return f"{high} {fields[high]:g} is below {low} {fields[low]:g}"
    return None
