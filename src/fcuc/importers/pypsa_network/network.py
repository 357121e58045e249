"""PyPSA's buses, branches and loads, as a case with no dynamic models."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from fcuc.arrays import Floats
from fcuc.grid.case import Case, Record
from fcuc.grid.plants import Unit
from fcuc.importers.imported import system_settings
from fcuc.importers.pypsa_network.source import Component, SavedNetwork
from fcuc.importers.technology import MACHINE_POWER_FACTOR, said_of, usual_rating_mva

_BASE_MVA = 100.0  # PyPSA's own per-unit values are on 1 MVA
_UNSET_KV = 1.0
_REACTIVE_OF_RATING = (-0.3, 0.5)


def case(network: SavedNetwork, machines: Sequence[Component], units: Sequence[Unit]) -> Case:
    buses = {bus["bus"]: bus for bus in network.components["buses"]}
    generators = [
        _generator(unit, machine, buses[machine["bus"]])
        for unit, machine in zip(units, machines, strict=True)
    ]
    slack = max(generators, key=lambda record: record["Sn"])
    return system_settings(_BASE_MVA, network.frequency_hz) | {
        "Bus": [_bus(bus) for bus in buses.values()],
        "Line": [_branch(branch, buses) for branch in _branches(network)],
        "PQ": list(_loads(network, buses)),
        "Shunt": [_shunt(s, buses[s["bus"]]) for s in network.components["shunt_impedances"]],
        "Slack": [slack],
        "PV": [record for record in generators if record is not slack],
    }


def load_by_bus(network: SavedNetwork, attribute: str = "p_set") -> dict[int, Floats]:
    totals: dict[int, Floats] = {}
    for load in network.components["loads"]:
        totals[load["bus"]] = totals.get(load["bus"], 0.0) - load["sign"] * load.series(attribute)
    return totals


def assumptions(network: SavedNetwork) -> Iterator[str]:
    low, high = _REACTIVE_OF_RATING
    yield (
        f"The grid runs at {network.frequency_hz:g} Hz, which meta['frequency_hz'] can set. "
        f"Each unit is a machine of p_nom over {MACHINE_POWER_FACTOR:g} MVA, with the typical "
        "dynamics of its `kind` in units.csv. It holds its bus at v_mag_pu_set, with Mvar from "
        f"{low:g} to {high:g} of its rating."
    )
    yield (
        "Loads keep their mean power factor, which is 1 without q_set, and draw constant current "
        "after a loss. Branches are held to s_nom times their lowest s_max_pu. Costs of investment "
        "and emissions are left out."
    )
    if network.is_renumbered:
        yield "The buses are numbered from 1, in their order. case.json has their names."
    yield from said_of(
        [branch.name for branch in _branches(network) if not _rating_mva(branch)],
        "Branches with no rating are unlimited, where PyPSA lets them carry nothing",
    )


def _branches(network: SavedNetwork) -> list[Component]:
    return [*network.components["lines"], *network.components["transformers"]]


def _rating_mva(branch: Component) -> float:
    if math.isinf(branch["s_nom"]):
        return 0.0
    return branch.capacity("s_nom") * float(branch.series("s_max_pu").min())


def _bus(bus: Component) -> Record:
    if bus["carrier"] == "DC":
        raise bus.error("it is a DC bus, but a study is one AC island")
    return {"idx": bus["bus"], "name": bus.name, "Vn": bus["v_nom"], "v0": bus["v_mag_pu_set"]}


def _at(bus: Component, idx: str) -> Record:
    return {"idx": idx, "bus": bus["bus"], "Vn": bus["v_nom"]}


def _branch(branch: Component, buses: dict[int, Component]) -> Record:
    start, end = buses[branch["bus0"]], buses[branch["bus1"]]
    r, x, g, b = (float(branch.series(f"{part}_pu")[0]) for part in "rxgb")
    if not (r or x):
        raise branch.error("r and x are both 0, but the AC network is simulated")
    record: Record = {"idx": branch.name}
    if "tap_ratio" in branch.static:
        shift_rad = math.radians(branch["phase_shift"])
        if branch["tap_side"] == 1:  # ANDES has the tap at the first end
            start, end, shift_rad = end, start, -shift_rad
        record = {"idx": f"transformer_{branch.name}", "trans": 1, "phi": shift_rad}
        record["tap"] = branch["tap_ratio"] or 1.0
    elif start["v_nom"] == _UNSET_KV:
        raise start.error("v_nom is PyPSA's default of 1 kV; give its real voltage")
    return record | {
        "bus1": start["bus"],
        "bus2": end["bus"],
        "Sn": _BASE_MVA,
        "Vn1": start["v_nom"],
        "Vn2": end["v_nom"],
        "r": r * _BASE_MVA,
        "x": x * _BASE_MVA,
        "g": g / _BASE_MVA,
        "b": b / _BASE_MVA,
        "rate_a": _rating_mva(branch),
    }


def _loads(network: SavedNetwork, buses: dict[int, Component]) -> Iterator[Record]:
    """Only a load above 0 can be scaled by a forecast, even to export."""
    q_mvar = load_by_bus(network, "q_set")
    for bus, p_mw in load_by_bus(network).items():
        p_pu, q_pu = float(np.abs(p_mw).mean()) / _BASE_MVA, float(q_mvar[bus].mean()) / _BASE_MVA
        if p_pu or q_pu:
            yield _at(buses[bus], f"load_{bus}") | {"p0": p_pu, "q0": q_pu}


def _shunt(shunt: Component, bus: Component) -> Record:
    admittance = {part: shunt[f"{part}_pu"] / _BASE_MVA for part in "gb"}
    return _at(bus, shunt.name) | {"Sn": _BASE_MVA} | admittance


def _generator(unit: Unit, machine: Component, bus: Component) -> Record:
    rating_mva = usual_rating_mva(max(unit.p_max_mw, machine.capacity("p_nom")))
    low_pu, high_pu = (share * rating_mva / _BASE_MVA for share in _REACTIVE_OF_RATING)
    return _at(bus, unit.name) | {
        "subidx": unit.machine_id,
        "Sn": rating_mva,
        "v0": bus["v_mag_pu_set"],
        "p0": unit.p_min_mw / _BASE_MVA,
        "pmin": unit.p_min_mw / _BASE_MVA,
        "pmax": unit.p_max_mw / _BASE_MVA,
        "qmin": low_pu,
        "qmax": high_pu,
    }
