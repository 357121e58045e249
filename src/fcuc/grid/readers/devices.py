"""Which devices of a case belong together."""

from collections import defaultdict
from collections.abc import Iterable

from fcuc.grid.case import Case, DeviceId, Record
from fcuc.grid.readers.records import andes_model, in_group

Device = tuple[str | None, DeviceId]  # ANDES group and idx; an idx is unique only within its group

# A controller names what it sits on by one of these keys. ANDES declares only some of the targets.
GROUP_OF_LINK = {
    "syn": "SynGen",
    "avr": "Exciter",
    "reg": "RenGen",
    "ree": "RenExciter",
    "rego": "RenGovernor",
    "rea": "RenAerodynamics",
    "rep": "RenPitch",
}
_PARENT_GROUPS = GROUP_OF_LINK | {"gen": "StaticGen", "dev": "DG"}


def group_of(model: str) -> str | None:
    definition = andes_model(model)
    return None if definition is None else str(definition.group)


def parameter_names(model: str) -> set[str]:
    definition = andes_model(model)
    return set() if definition is None else set(definition.params)


def plant_devices(case: Case) -> dict[DeviceId, set[Device]]:
    """For each `PV` or `Slack` record: itself, its machine and all their controllers."""
    children: dict[Device, list[Device]] = defaultdict(list)
    for model, records in case.items():
        for record in records:
            for key in record.keys() & _PARENT_GROUPS.keys():
                child = (group_of(model), record["idx"])
                children[_PARENT_GROUPS[key], record[key]].append(child)

    def family(device: Device) -> set[Device]:
        return {device}.union(*map(family, children[device]))

    generators = [record["idx"] for _, record in in_group(case, "StaticGen")]
    return {idx: family(("StaticGen", idx)) for idx in generators}


def load_devices(case: Case) -> dict[DeviceId, set[Device]]:
    """For each `PQ` record: itself, and the dynamic loads that take its place."""
    loads: dict[DeviceId, set[Device]] = {
        record["idx"]: {("StaticLoad", record["idx"])} for record in case.get("PQ", [])
    }
    for _, record in in_group(case, "DynLoad"):
        loads[record["pq"]].add(("DynLoad", record["idx"]))
    return loads


def without_plants(case: Case, generators: Iterable[DeviceId]) -> Case:
    """A copy of the case with these generators gone, and all that sits on them."""
    plants = plant_devices(case)
    gone = set().union(*(plants[idx] for idx in generators))
    kept = {
        model: [dict(r) for r in records if (group_of(model), r.get("idx")) not in gone]
        for model, records in case.items()
    }
    return {model: records for model, records in kept.items() if records}


def sources_on(case: Case, generator: DeviceId) -> list[tuple[str, Record]]:
    """The machines or converters that take a static generator's place in a simulation."""
    sources = [pair for group in ("SynGen", "RenGen", "DG") for pair in in_group(case, group)]
    return [(model, record) for model, record in sources if record.get("gen") == generator]
