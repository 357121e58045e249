"""RTS-GMLC's generators as units, farms and batteries."""

import math
from collections import defaultdict
from collections.abc import Iterator

from fcuc.grid.plants import Battery, FastResponse, Unit
from fcuc.grid.readers.table import Row
from fcuc.importers.rts_gmlc.costs import running_costs, switching_costs
from fcuc.importers.rts_gmlc.source import HYDRO, KIND_OF_TYPE, NAME, SOLAR, WIND, Source, type_of

_POWER_FACTOR = 0.95
_CONVERTER = {"supports_voltage": True, "power_factor": _POWER_FACTOR}
_MACHINE_COLUMNS = {
    "inertia_s": "Inertia MJ/MW",
    "transient_reactance_pu": "Unit X p.u.",
    "step_up_pu": "Transformer X p.u.",
}


def units(source: Source) -> tuple[Unit, ...]:
    return tuple(map(_unit, source.machines))


def study_keys(source: Source) -> dict[str, object]:
    return {
        "wind_farms": [_farm(row) for row in source.of_type(*WIND)],
        "solar_farms": [_farm(row) for row in source.of_type(*SOLAR)],
        "batteries": [_battery(row, source) for row in source.of_type("STORAGE")],
        "typical_dynamics": _machine_data(source),
    }


def assumptions(source: Source) -> Iterator[str]:
    yield (
        "The data have no dynamic models. Each unit gets the typical ones of its kind, with its "
        "published rating, inertia and reactance. Its step-up transformer is added to its own "
        "reactances, so it regulates the voltage of the published bus."
    )
    yield (
        "Units have no initial state: any may be on or off in the first period, at no start-up "
        "cost. They start and stop at their minimum output. A start time is read as the time off "
        "after which a start is of that kind. Forced outages, maintenance and emissions other "
        "than CO2 are left out."
    )
    if source.of_type("SYNC_COND"):
        yield (
            "The condensers always run, at no cost. Where none is published, they get a typical "
            "inertia, and a rating just above their Mvar limit."
        )
    if source.of_type(*HYDRO):
        yield (
            "A hydro unit's series is the most that it can give in each hour, even after a loss. "
            "It runs whenever that is above zero, may spill, and stores nothing."
        )
    yield (
        "Wind and solar farms can be curtailed, and give no frequency response. They and any "
        f"battery support voltage, and reach a power factor of {_POWER_FACTOR:g} either way."
    )
    for row in source.of_type("CSP"):
        yield (
            f"The solar-thermal plant {row.text(NAME)} is a solar farm that follows its inflow of "
            "heat, up to its rating, with no store, minimum output, cost or inertia."
        )
    for row in source.of_type("STORAGE"):
        yield (
            f"The battery {row.text(NAME)} loses as much on charging as on discharging, and ends "
            f"as full as it began. It has our default wear cost ({Battery.wear_cost_per_mwh:g} for "
            f"each MWh) and frequency response ({FastResponse.droop:.0%} droop)."
        )


def _unit(row: Row) -> Unit:
    kind = KIND_OF_TYPE[type_of(row)]
    p_min_mw, q_min_mvar = row.number("PMin MW", at_least=0), row.number("QMin MVAR")
    ramp_mw_per_h = round(60 * row.number("Ramp Rate MW/Min", at_least=0), 6)
    return Unit(
        name=row.text(NAME),
        bus=str(row.count("Bus ID")),
        machine_id=str(row.count("Gen ID")),
        kind=kind,
        p_min_mw=p_min_mw,
        p_max_mw=row.number("PMax MW", at_least=p_min_mw),
        q_min_mvar=q_min_mvar,
        q_max_mvar=row.number("QMax MVAR", at_least=q_min_mvar),
        ramp_up_mw_per_h=ramp_mw_per_h,
        ramp_down_mw_per_h=ramp_mw_per_h,
        min_up_h=row.number("Min Up Time Hr", at_least=0),
        min_down_h=row.number("Min Down Time Hr", at_least=0),
        must_run=kind in ("hydro", "condenser"),  # being on costs them nothing
        **running_costs(row),
        **switching_costs(row),
    )


def _machine_data(source: Source) -> list[dict[str, object]]:
    """An entry for each design of machine. A published 0 means that the value is not known."""
    names_of = defaultdict(list)
    for row in source.machines:
        values = ((key, row.number(column, at_least=0)) for key, column in _MACHINE_COLUMNS.items())
        names_of[tuple((key, value) for key, value in values if value)].append(row.text(NAME))
    return [{**dict(design), "units": names} for design, names in names_of.items() if design]


def _farm(row: Row) -> dict[str, object]:
    where = {"name": row.text(NAME), "bus": row.count("Bus ID")}
    return where | {"capacity_mw": row.number("PMax MW", at_least=0)} | _CONVERTER


def _battery(row: Row, source: Source) -> dict[str, object]:
    name, power_mw = row.text(NAME), row.number("PMax MW", at_least=0)
    stores = [s for s in source.storage if (s.text(NAME), s.text("position")) == (name, "head")]
    if len(stores) != 1:
        raise row.error(f"storage.csv has {len(stores)} head stores of {name}, not one")
    if row.number("Pump Load MW") != power_mw:
        raise row.error("Pump Load MW differs from PMax MW, but a battery has one rating for both")
    if not 1 < (percent := row.number("Storage Roundtrip Efficiency")) <= 100:
        raise row.error(f"Storage Roundtrip Efficiency is {percent:g}, but must be in per cent")
    each_way = round(math.sqrt(percent / 100), 6)
    return {
        "name": name,
        "bus": row.count("Bus ID"),
        "power_mw": power_mw,
        "energy_mwh": round(1000 * stores[0].number("Max Volume GWh", at_least=0), 6),
        "initial_mwh": round(1000 * stores[0].number("Initial Volume GWh", at_least=0), 6),
        "charge_efficiency": each_way,
        "discharge_efficiency": each_way,
        **_CONVERTER,
    }
