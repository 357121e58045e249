"""PSS/E dynamic data, converted to ANDES devices.

ANDES's own converter needs numeric machine IDs, skips what it does not know, and attaches a
converter's controls by bus alone. This one uses its table of parameter names, and no more.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from fcuc.errors import InputError
from fcuc.grid.case import Case, DeviceId, Record
from fcuc.grid.readers.converter_corrections import FLOW_FROM, PLANT_POWERS
from fcuc.grid.readers.devices import GROUP_OF_LINK, group_of, parameter_names
from fcuc.grid.readers.dyr_entries import Entry, read_entries
from fcuc.grid.readers.dyr_layouts import EVENTS, layouts, links_of, nearest_model
from fcuc.grid.readers.faults import listing
from fcuc.grid.readers.records import INFINITE_M_S, andes_model, in_group, unfit_values
from fcuc.grid.readers.study_file import Edit

_SHOWN = 20
_SOURCES = ("SynGen", "RenGen")
# Settings that PSS/E gives on the plant's base, and ANDES takes on the system's.
_ON_SYSTEM_BASE = {"REGCA1": ("Rrpwr", "Lvpl1", "Khv"), "REPCA1": PLANT_POWERS}


@dataclass
class _Plant:
    """One machine's devices by their group, and what keeps any of them from being simulated."""

    generator: Record | None
    devices: dict[str | None, tuple[Entry, str, Record]] = field(default_factory=dict)
    lacking: list[Entry] = field(default_factory=list)
    faults: list[tuple[int, str]] = field(default_factory=list)  # line and message
    cut: bool = False  # an edit removed one of its records


def lacks(model: str) -> bool:
    """Whether an edit of this model is for `read_dyr`, since no case can hold the model."""
    return andes_model(model) is None


def read_dyr(
    path: Path,
    case: Case,
    machine_ids: dict[DeviceId, str],
    base_mva: float,
    edits: Sequence[Edit] = (),
    circuit_ids: Mapping[DeviceId, str] | None = None,
) -> tuple[Case, list[str]]:
    """The devices that the file adds to the power flow `case`, and notes.

    Of a study's `edits`, it applies those that replace or remove a model that we lack.
    """
    everything = list(read_entries(path))
    entries = [entry for entry in everything if entry.model not in EVENTS]
    edited, notes = _edited(path, entries, edits)
    generators = {
        (str(record["bus"]), machine_ids[record["idx"]].upper()): record
        for _, record in in_group(case, "StaticGen")
    }
    if circuit_ids:  # a plant control may monitor one of several parallel branches
        lines = [line | {"circuit": circuit_ids.get(line["idx"])} for line in case["Line"]]
        case = case | {"Line": lines}
    plants: dict[tuple[str, str], _Plant] = {}
    for entry in entries:
        plant = plants.setdefault(entry.machine, _Plant(generators.get(entry.machine)))
        try:
            _add(plant, entry, edited.get(entry), case, base_mva)
        except InputError as error:
            plant.faults.append((entry.line, str(error)))
    idle = [entry for plant in plants.values() for entry in _link(plant)]

    # All of such a machine's records go, so that no study can run it with a part missing.
    unusable = {name: plant for name, plant in plants.items() if plant.lacking or plant.faults}
    offline = [name for name, p in unusable.items() if p.generator and not p.generator.get("u", 1)]
    _refuse(path, [plant for name, plant in unusable.items() if name not in offline])

    devices: Case = {}
    kept = [d for name, p in plants.items() if name not in offline for d in p.devices.values()]
    for entry, model, record in sorted(kept, key=lambda device: device[0].line):
        devices.setdefault(model, []).append(record)
        if record.get("M") == INFINITE_M_S:
            notes.append(f"machine {':'.join(entry.machine)} has H = 0, so it is an infinite bus")
    if offline:
        names = listing([":".join(name) for name in offline], _SHOWN)
        notes.append(f"left out the dynamics of offline machine(s) {names}, which cannot be read")
    if idle:
        names = listing([f"{entry.model} (line {entry.line})" for entry in idle], _SHOWN)
        notes.append(f"left out controls that have nothing to act on: {names}")
    if events := len(everything) - len(entries):
        notes.append(f"left out the dyr file's own {events} event(s)")
    return devices, notes


def _edited(
    path: Path, entries: list[Entry], edits: Sequence[Edit]
) -> tuple[dict[Entry, Edit], list[str]]:
    edited: dict[Entry, Edit] = {}
    notes = []
    for number, edit in enumerate(edits):
        if not lacks(edit.model):
            continue
        place = f"{path}: the study's edits.{edit.origin(path, number)[1]}"
        chosen = [entry for entry in entries if entry not in edited and _matches(entry, edit)]
        if not chosen:
            raise InputError(f"{place}: no {edit.model} matches; `where` takes idx, bus and id")
        if edit.remove == bool(edit.replace_with) or (edit.remove and edit.set):
            raise InputError(f"{place}: {edit.model} needs either `remove` or `replace_with`")
        if model := edit.replace_with:
            if lacks(model) or not (links_of(model) or group_of(model) in _SOURCES):
                raise InputError(f"{place}: there is no {model} that can replace {edit.model}")
            if unknown := sorted(edit.set.keys() - parameter_names(model)):
                raise InputError(f"{place}: {model} has no parameter {', '.join(unknown)}")
        edited |= dict.fromkeys(chosen, edit)
        done = f"replaced by {model}, with defaults for all that is not set" if model else "removed"
        notes.append(f"{edit.model}: {len(chosen)} {done}")
    return edited, notes


def _matches(entry: Entry, edit: Edit) -> bool:
    names = {"idx": entry.idx, "bus": entry.bus, "id": entry.machine_id}
    wanted = edit.where.items()
    return entry.model == edit.model.upper() and all(names.get(k) == v.upper() for k, v in wanted)


def _add(plant: _Plant, entry: Entry, edit: Edit | None, case: Case, base_mva: float) -> None:
    if edit is not None and edit.remove:
        plant.cut = True
        return
    if edit is None and entry.model not in layouts():
        plant.lacking.append(entry)
        return
    if (generator := plant.generator) is None:
        raise entry.error("the case has no such machine")
    model = (edit and edit.replace_with) or entry.model
    group = group_of(model)
    rivals = [plant.devices.get(other) for other in (_SOURCES if group in _SOURCES else [group])]
    for first, _, _ in filter(None, rivals):
        raise entry.error(f"the machine already has {first.model}, from line {first.line}")

    record: Record = {"idx": entry.idx}
    plant.devices[group] = entry, model, record  # even if faulty, so that its controls find it
    if group in _SOURCES:
        record |= {"gen": generator["idx"]} | {key: generator[key] for key in ("bus", "u", "Sn")}
    if group == "SynGen":
        record |= {"Vn": generator["Vn"], "ra": generator["ra"], "xd1": generator["xs"]}
    record |= edit.set if edit else _parameters(entry, generator["Sn"] / base_mva, case)
    if entry.model == "WTTQA1":
        _as_published(record, (record["Tn"] or generator["Sn"]) / base_mva)
    if cause := "; ".join(unfit_values(model, record)):
        raise entry.error(cause)


def _link(plant: _Plant) -> list[Entry]:
    """Join each control to what it sits on. Those that are left out are returned."""
    idle = []
    while orphans := [
        (group, GROUP_OF_LINK[link])
        for group, (_, model, _) in plant.devices.items()
        for link in links_of(model)
        if GROUP_OF_LINK[link] not in plant.devices
    ]:
        group, needed = orphans[0]
        entry = plant.devices.pop(group)[0]
        if plant.cut or needed == "Exciter":
            idle.append(entry)
        elif not plant.lacking:  # the lacking model may be the one that it needs
            cause = f"needs a {needed} model, which is not given"
            plant.faults.append((entry.line, str(entry.error(cause))))
    for _, model, record in plant.devices.values():
        record |= {link: plant.devices[GROUP_OF_LINK[link]][0].idx for link in links_of(model)}
    return idle


def _refuse(path: Path, plants: list[_Plant]) -> None:
    lines_of: dict[str, list[int]] = defaultdict(list)
    for entry in (entry for plant in plants for entry in plant.lacking):
        lines_of[entry.model].append(entry.line)
    messages = []
    for model, lines in sorted(lines_of.items()):
        more = f", here and in {len(lines) - 1} more record(s)" * (len(lines) > 1)
        hint = f"; the nearest is {nearest}" if (nearest := nearest_model(model)) else ""
        messages.append(f"{path}, line {min(lines)}: no model for {model[:40]}{more}{hint}")
    if messages:
        messages.append(
            "A study's `edits` can `remove` such a model, or name one to `replace_with`"
        )
    if faults := sorted(fault for plant in plants for fault in plant.faults):
        messages.append(listing([message for _, message in faults], _SHOWN, "\n"))
    if messages:
        raise InputError("\n".join(messages))


def _parameters(entry: Entry, size: float, case: Case) -> Record:
    """`size` is the machine's rating over the system base."""
    layout = layouts()[entry.model]
    values = entry.numbers(layout.inputs)
    record: Record = {key: values[source] for key, source in layout.copied.items()}
    for key in _ON_SYSTEM_BASE.get(entry.model, ()):
        record[key] *= size
    if group_of(entry.model) == "SynGen":
        infinite = entry.model == "GENCLS" and values["H"] == 0
        record["M"] = INFINITE_M_S if infinite else 2 * values["H"]
    if entry.model in ("IEEEG1", "WSIEG1") and values["BUS2"]:
        raise entry.error("cross-compound units are not supported")
    if "TRATE" in values:
        record["Tn"] = values["TRATE"] or None
    if entry.model == "REPCA1":
        record |= {"PLflag": 1, "line": _monitored_line(entry, values, case)}
        if record["line"] is not None:
            record["name"] = f"{entry.idx}{FLOW_FROM}{values['BUS1']:.0f}"
    if entry.model == "ESDC2A" and record["VRMAX"] == 0:  # which ANDES would take as no limit
        reach_pu = (record["SE2"] + max(record["KE"], 0.0)) * record["E2"]
        record |= {"VRMAX": reach_pu, "VRMIN": -reach_pu} if reach_pu else {}
    for name, mode in (("BUSR", "MODE"), ("BUSR2", "MODE2")):
        if name.lower() in parameter_names(entry.model):
            record[name.lower()] = _remote_bus(entry, values[name], case)
        elif values.get(mode) in (2, 5) and f"{values[name]:.0f}" not in ("0", entry.bus):
            raise entry.error("a signal from another bus is not supported")
    return record


def _as_published(torque_control: Record, size: float) -> None:
    """ANDES's WTTQA1 takes both its errors with the wrong sign, and its gains on the system base.

    Only the speed error needs the gains converted: the torque error is on that base already.
    """
    for gain in ("Kpp", "Kip"):
        torque_control[gain] *= -1 if torque_control["Tflag"] else -size


def _remote_bus(entry: Entry, number: float, case: Case) -> int | None:
    if number and not any(bus["idx"] == number for bus in case["Bus"]):
        raise entry.error(f"the case has no bus {number:g}")
    return int(number) or None


def _monitored_line(entry: Entry, values: dict[str, float], case: Case) -> DeviceId | None:
    ends = {values["BUS1"], values["BUS2"]}
    if ends == {0}:
        return None
    lines = [line for line in case.get("Line", []) if {line["bus1"], line["bus2"]} == ends]
    circuit = entry.values[layouts()[entry.model].inputs.index("CKTID")].upper()
    lines = [line for line in lines if line.get("circuit") == circuit] or lines
    if not lines:
        raise entry.error("no branch joins the monitored buses")
    if len(lines) > 1:
        raise entry.error(
            f"{len(lines)} branches join the monitored buses, and none is circuit {circuit[:20]}"
        )
    idx: DeviceId = lines[0]["idx"]
    return idx
