"""A forecast's optional series: each unit's state, the reserve, and the load by bus or area."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fcuc.arrays import Bools, Floats
from fcuc.grid.forecast import Forecast
from fcuc.grid.network import Grid
from fcuc.grid.readers.table import Row

RESERVE = "reserve_mw"
_OF_UNIT = ("available_mw", "in_service", "must_run")
_AGREEMENT = 1e-3  # of the load: what rounding may leave between the parts and the whole
_ROUNDING_MW = 1e-3


class Series(NamedTuple):
    rows: Sequence[Row]  # one for each period
    column: str

    def filled(self) -> Iterator[tuple[int, Row]]:
        return ((period, row) for period, row in enumerate(self.rows) if row.has(self.column))

    def all_mw(self, at_least: float | None = 0) -> Floats:
        return np.array([row.number(self.column, at_least) for row in self.rows])


class SharedLoads(NamedTuple):
    """As in `Forecast`."""

    load_mw: Floats
    weights: Floats | None = None
    rooftop_mw: Floats | None = None


def rooftop_name(bus: str) -> str:
    return f"rooftop_bus_{bus}_mw"


def optional_names(grid: Grid) -> list[str]:
    of_units = [f"{unit.name}_{what}" for unit in grid.units for what in _OF_UNIT]
    return [RESERVE, *of_units, *load_groups(grid), *_rooftops(grid)]


def load_groups(grid: Grid) -> dict[str, Bools]:
    """By the name of its series, the loads at each bus, and then those in each area."""
    varies, groups = np.array([not load.fixed for load in grid.loads]), {}
    for kind in ("bus", "area"):
        places = np.array([getattr(load, kind) or "" for load in grid.loads])
        for place in dict.fromkeys(places[varies & (places != "")].tolist()):
            groups[f"load_{kind}_{place}_mw"] = varies & (places == place)
    return groups


def _rooftops(grid: Grid) -> dict[str, int]:
    """By the name of its series, the first load at each bus."""
    varying = [(k, load) for k, load in enumerate(grid.loads) if not load.fixed]
    return {rooftop_name(load.bus): k for k, load in reversed(varying)}


def with_fleet(forecast: Forecast, grid: Grid, found: Mapping[str, Series]) -> Forecast:
    """An empty cell leaves a unit as the units table has it, or asks for no reserve."""
    absent, shape = Series((), ""), (forecast.periods, len(grid.units))
    derating_mw, outage = np.zeros(shape), np.zeros(shape, bool)
    usually = np.tile([unit.must_run for unit in grid.units], (forecast.periods, 1))
    must_run, reserve_mw = usually.copy(), np.zeros(forecast.periods)
    for g, unit in enumerate(grid.units):
        available, in_service, must = (found.get(f"{unit.name}_{x}", absent) for x in _OF_UNIT)
        for t, row in available.filled():
            mw = row.number(available.column, at_least=0)
            if mw > unit.p_max_mw + _ROUNDING_MW:
                raise row.error(
                    f"{unit.name} has {mw:g} MW available, above its p_max_mw of {unit.p_max_mw:g}"
                )
            outage[t, g] = mw < unit.p_min_mw or mw == 0 < unit.p_max_mw
            derating_mw[t, g] = 0.0 if outage[t, g] else max(unit.p_max_mw - mw, 0.0)
        for t, row in in_service.filled():
            if row.flag(in_service.column) and not unit.in_service:
                raise row.error(
                    f"{unit.name} is in service here, but never by the units table; "
                    "set its in_service to 1 there, and give its outage here"
                )
            outage[t, g] |= not row.flag(in_service.column)
        for t, row in must.filled():
            must_run[t, g] = row.flag(must.column)
            if must_run[t, g] and (outage[t, g] or not unit.in_service):
                raise row.error(f"{unit.name} must run, but is not available")
    reserve = found.get(RESERVE, absent)
    for t, row in reserve.filled():
        reserve_mw[t] = row.number(reserve.column, at_least=0)
    return replace(
        forecast,
        derating_mw=derating_mw if derating_mw.any() else None,
        outage=outage if outage.any() else None,
        must_run=must_run if (must_run != usually).any() else None,
        reserve_mw=reserve_mw if reserve_mw.any() else None,
    )


def shared_loads(
    grid: Grid, found: Mapping[str, Series], load_mw: Floats | None, rows: Sequence[Row]
) -> SharedLoads:
    """The file's loads are gross of its rooftop series, and the result's `load_mw` is net."""
    shared = SharedLoads(load_mw) if load_mw is not None else None
    if shared is None or found.keys() & load_groups(grid).keys():
        shared = _from_parts(grid, found, load_mw, rows)
    rooftop_mw = np.zeros((len(rows), len(grid.loads)))
    for name, load in _rooftops(grid).items():
        if name in found:
            rooftop_mw[:, load] = found[name].all_mw()
    net_mw = shared.load_mw - rooftop_mw.sum(axis=1)
    rooftop_mw += 0.0 if shared.rooftop_mw is None else shared.rooftop_mw
    for t in np.flatnonzero(net_mw <= 0).tolist():
        net = f", net of {rooftop_mw[t].sum():g} MW from rooftops" * bool(rooftop_mw[t].any())
        raise rows[t].error(f"the load is {net_mw[t]:g} MW{net}, but must be above 0")
    return SharedLoads(net_mw, shared.weights, rooftop_mw if rooftop_mw.any() else None)


def _from_parts(
    grid: Grid, found: Mapping[str, Series], load_mw: Floats | None, rows: Sequence[Row]
) -> SharedLoads:
    """A bus takes its load first, then an area what is left of its own, and then the system.

    A bus whose load is negative has none, and exports that much as a rooftop would.
    """
    case_mw = np.array([load.p_mw for load in grid.loads])
    fixed = np.array([load.fixed for load in grid.loads])
    weights, free = np.ones((len(rows), len(case_mw))), ~fixed
    export_mw = np.zeros(weights.shape)
    totals = [
        (name, group, found[name].all_mw(None if _is_of_bus(name) else 0), found[name].rows)
        for name, group in load_groups(grid).items()
        if name in found
    ]
    if load_mw is not None:
        totals.append(("load_mw", np.ones(len(fixed), bool), load_mw, rows))
    for name, group, total_mw, own_rows in totals:
        taken_mw, rest = weights @ (case_mw * (group & ~free)), group & free
        taken_mw -= export_mw @ group
        if _is_of_bus(name):
            export_mw[:, group.argmax()] = (-total_mw).clip(min=0.0)
            total_mw = total_mw.clip(min=0.0)
        left_mw, rest_mw = total_mw - taken_mw, case_mw[rest].sum()
        wrong_mw = -left_mw if rest_mw > 0 else np.abs(left_mw)
        for t in np.flatnonzero(wrong_mw > _AGREEMENT * total_mw + _ROUNDING_MW).tolist():
            cause = f"its parts add up to {taken_mw[t]:g} MW"
            if not (group & ~free).any():
                cause = "the case has no load there to scale"
            raise own_rows[t].error(f"{name} is {total_mw[t]:g}, but {cause}")
        weights[:, rest] = left_mw.clip(min=0.0)[:, None] / rest_mw if rest_mw > 0 else 0.0
        free &= ~group
    if case_mw[free].any():
        bus = grid.loads[int(np.argmax(free & (case_mw != 0)))].bus
        raise rows[0].error(f"nothing gives the load at bus {bus}; add it, its area, or load_mw")
    for t in np.flatnonzero(weights @ (case_mw * ~fixed) <= 0).tolist():
        raise rows[t].error("the loads add up to nothing")
    parts_mw = weights @ case_mw - export_mw.sum(axis=1)
    return SharedLoads(parts_mw if load_mw is None else load_mw, weights, export_mw)


def _is_of_bus(name: str) -> bool:
    return name.startswith("load_bus_")
