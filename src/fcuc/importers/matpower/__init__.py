"""A MATPOWER case file."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from fcuc.errors import InputError
from fcuc.importers.imported import (
    Economics,
    ImportedStudy,
    TimeSeries,
    load_range_mw,
    system_settings,
)
from fcuc.importers.matpower.case_file import read_case_file
from fcuc.importers.matpower.fleet import CaseGenerator, cost_assumptions, generators
from fcuc.importers.matpower.network import CaseNetwork
from fcuc.importers.technology import (
    CONVERTER,
    MACHINE_POWER_FACTOR,
    SOLAR,
    UNKNOWN_MACHINE,
    WIND,
    said_of,
)

DESCRIPTION = "a MATPOWER .m file"
_FREQUENCY_HZ = 60.0
_DAY_OF_PEAK = 1 - 0.2 * np.sin(np.pi * (np.arange(24) - 17) / 24) ** 2


def recognises(path: Path) -> bool:
    return path.suffix.lower() == ".m" and path.is_file()


def read_economics(path: Path) -> Economics:
    file = read_case_file(path)
    if not file.tables["gencost"]:
        raise InputError(f"{path}: it has no mpc.gencost, and so no economics to give")
    plants = [  # the names that we would give them may be those of other machines in the case
        replace(plant, unit=replace(plant.unit, name=f"row {number}"))
        for number, plant in enumerate(generators(file), 1)
    ]
    assumptions = cost_assumptions(file, [plant for plant in plants if plant.is_machine])
    return Economics(tuple(plant.unit for plant in plants), tuple(assumptions))


def read(path: Path) -> ImportedStudy:
    file = read_case_file(path)
    network = CaseNetwork(file)
    plants = [plant for plant in generators(file) if plant.bus in network.buses]
    machines = [plant for plant in plants if plant.is_machine]
    farms = [plant for plant in plants if plant.is_farm]
    others = [plant for plant in plants if not (plant.is_machine or plant.is_farm)]
    held = network.held([plant for plant in others if plant.is_on])
    peak_mw = network.load_mw() - file.base_mva * sum(record["p0"] for record in held)
    if not machines or peak_mw <= 0:
        raise InputError(f"{path}: a study needs a synchronous generator, and a load to serve")
    day_mw = {"load_mw": peak_mw * _DAY_OF_PEAK} | {
        farm.unit.name: np.full(24, np.clip(farm.saved_mw, 0, farm.unit.p_max_mw)) for farm in farms
    }
    keys = {
        "load_model": "current",
        "load_range_mw": load_range_mw(day_mw["load_mw"]),
        "pv_to_pq": True,
        "defaults": {"scheduling.line_limits": True} if network.has_ratings() else {},
        "wind_farms": [_farm(farm) for farm in farms if farm.unit.kind == WIND],
        "solar_farms": [_farm(farm) for farm in farms if farm.unit.kind == SOLAR],
        "constant_power": [{"bus": record["bus"], "id": record["subidx"]} for record in held],
        "voltage_limits": network.voltage_limits(),
    }
    return ImportedStudy(
        name=path.stem,
        credit=f"the MATPOWER case {path.name}",
        case=system_settings(file.base_mva, _FREQUENCY_HZ) | network.case(machines, held),
        units=tuple(machine.unit for machine in machines),
        keys=keys,
        expected=TimeSeries((), day_mw),
        actual=None,
        assumptions=(
            *_assumptions(machines, farms, others),
            *cost_assumptions(file, machines),
            *network.assumptions(),
            *said_of(file.unread, "Not read"),
        ),
        has_history=False,
        is_tuned=False,
    )


def _farm(farm: CaseGenerator) -> dict[str, object]:
    return {"name": farm.unit.name, "bus": farm.bus, "capacity_mw": farm.unit.p_max_mw, **CONVERTER}


def _assumptions(
    machines: list[CaseGenerator], farms: list[CaseGenerator], others: list[CaseGenerator]
) -> Iterator[str]:
    yield (
        "The forecast is a PLACEHOLDER: a made-up day that peaks at the case's load, with each "
        "farm at its saved output."
    )
    yield (
        f"The case has no frequency or dynamic models. It is taken to run at {_FREQUENCY_HZ:g} Hz "
        "(`freq` in case.json). Each unit holds its bus's voltage, and gets the typical dynamics "
        "of its `kind` in units.csv."
    )
    yield from said_of(
        [g.unit.name for g in machines if not g.kind_is_known],
        f"No known gentype or genfuel, so taken to be {UNKNOWN_MACHINE} units",
    )
    yield from said_of(
        [g.unit.name for g in machines if g.rating_mva != g.row["MBASE"]],
        f"MBASE is no plausible rating, so PMAX over {MACHINE_POWER_FACTOR:g} stands in, or for a "
        "condenser a little over its Mvar limit",
    )
    yield from said_of(
        [g.unit.name for g in machines if g.row["PMIN"] < 0], "A negative PMIN is raised to 0"
    )
    yield from said_of(
        [g.unit.name for g in farms],
        "Farms cost nothing, can be curtailed to 0, give no frequency response, and support "
        f"voltage up to a power factor of {CONVERTER['power_factor']:g}",
    )
    yield from said_of(
        [g.unit.name for g in others],
        "Storage, dispatchable loads and plants of no capacity keep their saved output under "
        "constant_power, at no cost, or are left out if off",
    )
