"""Bring a case into the plain form that labelling relies on."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from fcuc.errors import InputError
from fcuc.grid.case import Case, DeviceId, Record, copy_case
from fcuc.grid.readers.case import LoadedCase
from fcuc.grid.readers.devices import group_of, parameter_names
from fcuc.grid.readers.dynamic_loads import without_idle_loads
from fcuc.grid.readers.faults import Faults, listing
from fcuc.grid.readers.psse_dyr import lacks
from fcuc.grid.readers.records import complete, in_group
from fcuc.grid.readers.study_file import Edit

_PASSIVE_METERS = ("Output", "ACE", "ACEc", "COI", "PMU")
_UNDERSTOOD_GROUPS = {
    *("ACNode", "ACLine", "Collection", "StaticGen", "StaticShunt", "StaticLoad", "DynLoad"),
    *("SynGen", "Exciter", "VoltComp", "PSS", "TurbineGov", "FreqMeasurement", "PLL"),
    *("RenGen", "RenExciter", "RenPlant", "RenGovernor", "RenAerodynamics", "RenPitch"),
    "RenTorque",
}
# Nothing holds these to the wind that there is, or to a current.
_UNLIMITED_CONVERTERS = ("REGCV1", "REGCV2", "REGF1", "REGF2", "REGF3")
# What a replacement takes over. Other parameters mean different things in different models.
_CARRIED = ("idx", "u", "name", "bus", "gen", "syn", "avr", "Sn", "Tn", "Vn", "fn", "M", "D")


def apply_edits(
    loaded: LoadedCase, edits: Sequence[Edit], study_path: Path, has_dyr: bool
) -> tuple[Case, list[str]]:
    """The edited case, checked as a case file is, and notes on values that ANDES replaces."""
    case, faults = copy_case(loaded.case), Faults()
    listed_bus = {
        record["bus"]: loaded.listed_buses[record["idx"]]
        for _, record in in_group(case, "StaticGen")
        if record["idx"] in loaded.listed_buses
    }
    for number, edit in enumerate(edits):
        if not (has_dyr and lacks(edit.model)):  # those were applied as the dyr file was read
            file, position = edit.origin(study_path, number)
            with faults.gathered():
                _apply(case, edit, listed_bus, f"{file}: edits.{position}")
    faults.raise_any()
    case = {model: records for model, records in case.items() if records}
    return complete(study_path, case) if edits else (case, [])


def first_without_its_model(edits: Sequence[Edit], before: Case, after: Case) -> Edit | None:
    """The first edit of a model that only `before` has, unless an earlier edit brings it back."""
    gone = before.keys() - after.keys()
    for edit in edits:
        if edit.model in gone:
            return edit
        gone -= {edit.replace_with}
    return None


def _apply(case: Case, edit: Edit, listed_bus: Mapping[DeviceId, DeviceId], place: str) -> None:
    if edit.remove and (edit.replace_with or edit.set):
        raise InputError(f"{place}: `remove` cannot go with `replace_with` or `set`")
    records = case.get(edit.model, [])
    chosen = [record for record in records if _matches(record, edit.where, listed_bus)]
    if not chosen:
        raise InputError(f"{place}: the case has no {edit.model} that matches")
    model = edit.replace_with or edit.model
    if group_of(model) != group_of(edit.model):
        raise InputError(f"{place}: ANDES has no {model} that can replace {edit.model}")
    if unknown := sorted(edit.set.keys() - parameter_names(model)):
        raise InputError(f"{place}: {model} has no parameter {', '.join(unknown)}")
    if edit.remove or edit.replace_with:
        case[edit.model] = [record for record in records if record not in chosen]
    if edit.replace_with:
        chosen = [{key: record[key] for key in _CARRIED if key in record} for record in chosen]
        case.setdefault(model, []).extend(chosen)
    for record in chosen:
        record.update(edit.set)


def _matches(
    record: Record, wanted: dict[str, str], listed_bus: Mapping[DeviceId, DeviceId]
) -> bool:
    """A machine behind a step-up is also found at the bus that its file gives."""

    def text(value: object) -> str:
        return str(value).removesuffix(".0")

    listed = record | {"bus": listed_bus.get(record.get("bus", ""), record.get("bus"))}
    return any(
        all(text(view.get(key)) == text(value) for key, value in wanted.items())
        for view in (record, listed)
    )


def without_meters(case: Case) -> tuple[Case, list[str]]:
    """The case without the meters that nothing acts on, and a note on what went."""
    gone = [model for model in _PASSIVE_METERS if case.get(model)]
    case = copy_case({model: records for model, records in case.items() if model not in gone})
    for records in case.values():
        for record in records:
            for key in record.keys() & {"coi", "coi2"}:
                del record[key]
    return case, [f"Left out the case's meters: {', '.join(gone)}."] if gone else []


def fixed_network(case: Case) -> tuple[Case, list[str]]:
    """The case without network elements out of service, and with switched shunts locked."""
    case, notes = copy_case(case), []
    if switched := case.pop("ShuntSw", []):
        fixed = parameter_names("Shunt")
        case.setdefault("Shunt", []).extend({k: r[k] for k in r.keys() & fixed} for r in switched)
        notes.append(f"Locked {len(switched)} switched shunts at their initial values.")
    dead = {bus["idx"] for bus in case["Bus"] if not bus.get("u", 1)}
    for model in ("Bus", "Line", "PQ", "Shunt", "BusFreq"):
        records = case.get(model, [])
        case[model] = [
            record
            for record in records
            if record.get("u", 1) and not dead & {record.get(k) for k in ("bus", "bus1", "bus2")}
        ]
        if count := len(records) - len(case[model]):
            notes.append(f"Left out {count} {model} devices that are out of service.")
    case, load_notes = without_idle_loads(case)
    return {model: records for model, records in case.items() if records}, notes + load_notes


def require_understood(case: Case, path: Path) -> None:
    """Refuse a device that ANDES could run, but that no schedule or verdict would account for."""
    faults = Faults()
    for model, records in case.items():
        with faults.gathered():
            if group_of(model) not in _UNDERSTOOD_GROUPS or model in _UNLIMITED_CONVERTERS:
                raise InputError(
                    f"{path}: {model} {listing([str(record['idx']) for record in records])}: "
                    "a study cannot account for this model; remove or replace it under `edits`"
                )
    faults.raise_any()
