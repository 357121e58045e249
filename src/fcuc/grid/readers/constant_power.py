"""Generators that are no resource: each becomes a load of the opposite sign, as in PSS/E's GNET.

Such a plant gives neither inertia nor frequency response, and holds no voltage.
"""

from collections.abc import Mapping

from fcuc.errors import InputError
from fcuc.grid.case import Case, DeviceId
from fcuc.grid.readers.devices import sources_on, without_plants
from fcuc.grid.readers.faults import listing
from fcuc.grid.readers.matching import Generators
from fcuc.grid.readers.records import in_group, with_defaults


def saved_output_pu(generators: Generators, idx: DeviceId) -> complex:
    record = generators.records[idx]
    return record["u"] * complex(record["p0"], record["q0"])


def load_name(generators: Generators, idx: DeviceId) -> str:
    """The idx of the `PQ` record that stands for a held generator."""
    return f"generator {generators.name(idx)}"


def hold(generators: Generators, output_pu: Mapping[DeviceId, complex]) -> Case:
    """A copy of the generators' case, with these held at these outputs."""
    case = without_plants(generators.case, output_pu)
    for idx, s_pu in output_pu.items():
        record = generators.records[idx]
        load = {"idx": load_name(generators, idx), "bus": record["bus"], "Vn": record["Vn"]}
        load |= {"p0": -s_pu.real, "q0": -s_pu.imag}
        case.setdefault("PQ", []).append(with_defaults("PQ", load))
    if output_pu and not any(slack["u"] for slack in case.get("Slack", [])):
        _choose_slack(case)
    return case


def hold_those_without_dynamics(generators: Generators, base_mva: float) -> tuple[Case, list[str]]:
    """Left as it is, such a generator would keep its voltage and hide the fall in frequency."""
    running = [idx for idx, record in generators.records.items() if record["u"]]
    static = [idx for idx in running if not sources_on(generators.case, idx)]
    if static and static == running:
        raise InputError(f"{generators.path}: no dynamic model for any generator; give dyr=FILE")
    output_pu = {idx: saved_output_pu(generators, idx) for idx in static}
    return hold(generators, output_pu), held_notes(generators, output_pu, base_mva)


def held_notes(
    generators: Generators, output_pu: Mapping[DeviceId, complex], base_mva: float
) -> list[str]:
    names = listing([generators.name(idx) for idx in output_pu])
    total_mw = sum(output_pu.values()).real * base_mva
    note = f"held at constant power, {total_mw:.0f} MW in all, with no inertia: machine(s) {names}"
    return [note] * bool(output_pu)


def _choose_slack(case: Case) -> None:
    machines = {record["gen"] for _, record in in_group(case, "SynGen")}
    if running := [r for r in case.get("PV", []) if r["u"] and r["idx"] in machines]:
        largest = max(running, key=lambda record: record["Sn"])
        [angle_rad] = [bus["a0"] for bus in case["Bus"] if bus["idx"] == largest["bus"]]
        case["PV"].remove(largest)
        case.setdefault("Slack", []).append(largest | {"a0": angle_rad})
