"""Read an ANDES xlsx or json case, or PSS/E raw + dyr files, as plain data.

Nothing in a case is evaluated, no file that it names is opened, and nothing is written.
"""

import itertools
import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from fcuc.errors import InputError
from fcuc.grid.case import Case, DeviceId, Record
from fcuc.grid.readers import sources
from fcuc.grid.readers.devices import without_plants
from fcuc.grid.readers.faults import listing
from fcuc.grid.readers.matching import Generators
from fcuc.grid.readers.psse_dyr import read_dyr
from fcuc.grid.readers.psse_raw import RawCase, read_raw
from fcuc.grid.readers.psse_raw.step_ups import add_step_ups
from fcuc.grid.readers.records import andes_model, complete, in_group
from fcuc.grid.readers.study_file import Edit

MAX_BUSES = 5000

_CONFIG = "_config"
_ANDES_HZ, _ANDES_MVA = 60.0, 100.0
_EVENT_GROUPS = ("TimedEvent", "DataSeries")
_ANNOTATION_GROUPS = ("Information", "OutputSelect")
_DEVICE_COLUMNS = {"uid", "idx", "bus", "syn", "gen", "section", "key", "value"}


@dataclass(frozen=True, eq=False)
class LoadedCase:
    """A case without its events, uncorrected. Every record has all of its model's parameters."""

    case: Case
    frequency_hz: float
    base_mva: float
    notes: tuple[str, ...]
    machine_ids: dict[DeviceId, str]  # PV or Slack idx -> the machine's ID at its bus
    # Only a raw file has these.
    circuit_ids: dict[DeviceId, str] = field(default_factory=dict)  # by Line idx
    dc_lines: dict[str, tuple[DeviceId, ...]] = field(default_factory=dict)  # name -> two PQ idx
    listed_buses: dict[DeviceId, DeviceId] = field(default_factory=dict)  # see `Generators`

    def generators(self, case: Case, path: Path) -> Generators:
        """The generators of `case`, which is this one after any changes."""
        return Generators(case, self.machine_ids, path, self.listed_buses)


def read_case(path: Path, dyr: Path | None = None, edits: Sequence[Edit] = ()) -> LoadedCase:
    """Of `edits`, only those of dyr models that we lack are applied: no case could hold them."""
    given, notes, raw = _read_file(path)
    settings = given.pop(_CONFIG, [])
    case, more_notes = complete(path, _devices_only(path, given, notes))
    notes += more_notes
    if not 0 < len(case.get("Bus", ())) <= MAX_BUSES:
        raise InputError(f"{path}: {len(case.get('Bus', ()))} buses; a case has 1 to {MAX_BUSES}")
    base_mva = _setting(path, settings, "mva", _ANDES_MVA)
    machine_ids = _machine_ids(path, case)
    if dyr is not None:
        circuit_ids = None if raw is None else raw.circuit_ids
        dynamics, dyr_notes = read_dyr(dyr, case, machine_ids, base_mva, edits, circuit_ids)
        merged = {name: case.get(name, []) + dynamics.get(name, []) for name in case | dynamics}
        case, more_notes = complete(dyr, merged)
        notes += dyr_notes + more_notes
    undynamic = _without_dynamics(case, machine_ids)
    listed_buses = {}
    if raw is not None:  # only now, since the dyr file names machines by their listed bus
        listed_buses = add_step_ups(case, raw.step_ups, base_mva)
        case = _without_dead_buses(case, notes)
    if listed_buses:
        notes.append(f"{len(listed_buses)} machine(s) got a step-up transformer and a terminal bus")

    frequency_hz = _frequency_hz(path, case, _setting(path, settings, "freq", _ANDES_HZ))
    for record in itertools.chain.from_iterable(case.values()):
        if "fn" in record:  # ANDES leaves each device at 60 Hz, whatever the system's frequency
            record["fn"] = frequency_hz
    if any(row.get("section") != "System" for row in settings):
        notes.append("the case's simulation settings are ignored, but for frequency and power base")
    of_raw = () if raw is None else (raw.circuit_ids, raw.dc_lines, listed_buses)
    return LoadedCase(case, frequency_hz, base_mva, (*notes, *undynamic), machine_ids, *of_raw)


def _read_file(path: Path) -> tuple[Case, list[str], RawCase | None]:
    content = sources.read_bytes(path)
    if sources.is_workbook(content):
        return *_read_workbook(path, content), None
    if path.suffix.lower() == ".json":
        return _read_json(path, sources.decode(path, content)), [], None
    if path.suffix.lower() == ".raw":
        raw = read_raw(path, sources.decode(path, content))
        settings = {"freq": raw.frequency_hz, "mva": raw.base_mva}
        rows = [{"section": "System", "key": key, "value": settings[key]} for key in settings]
        return raw.case | {_CONFIG: rows}, list(raw.notes), raw
    raise InputError(f"{path}: a case must be an ANDES .xlsx or .json file, or a PSS/E .raw file")


def _read_json(path: Path, text: str) -> Case:
    def without_repeats(pairs: list[tuple[str, object]]) -> Record:
        record: Record = {}
        for key, value in pairs:
            if key.strip() in record:
                raise ValueError(f"{key!r} is given twice")
            record[key.strip()] = value
        return record

    try:
        given = json.loads(text, object_pairs_hook=without_repeats)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON: {error}") from error
    if not isinstance(given, dict):
        raise InputError(f"{path}: not an ANDES case, which maps model names to lists of devices")
    for name, records in given.items():
        if not isinstance(records, list) or not all(isinstance(row, dict) for row in records):
            raise InputError(f"{path}: {name} must be a list of devices")
    return given


def _read_workbook(path: Path, content: bytes) -> tuple[Case, list[str]]:
    given: Case = {}
    notes = []
    for sheet in sources.read_worksheets(path, content):
        name = sheet.title.strip()
        if (records := _sheet_records(path, name, list(sheet.rows.values()))) is not None:
            given.setdefault(name, []).extend(records)
        elif sheet.rows and andes_model(name) is not None:
            raise InputError(f"{path}: sheet {name}: found no header row of parameter names")
        elif sheet.rows:
            notes.append(f"sheet {name} lists no devices; ignored")
    return given, notes


def _sheet_records(path: Path, name: str, rows: list[Sequence[object]]) -> list[Record] | None:
    """The rows below the first that names a parameter, or None if none does."""
    model = andes_model(name)
    exact = _DEVICE_COLUMNS | set(() if model is None else model.params)
    folded = {key.casefold(): key for key in sorted(exact)}
    for index, row in enumerate(rows):
        headings = ["" if cell is None else str(cell).strip() for cell in row]
        # An exact name comes first: HYGOV has both R and r.
        keys = [text if text in exact else folded.get(text.casefold(), text) for text in headings]
        if exact.isdisjoint(keys):
            continue
        if repeated := [key for key in keys if key and keys.count(key) > 1]:
            raise InputError(f"{path}: sheet {name}: column {repeated[0]} appears twice")
        return [
            {key: cell for key, cell in zip(keys, cells, strict=False) if key}
            for cells in rows[index + 1 :]
        ]
    return None


def _devices_only(path: Path, given: Case, notes: list[str]) -> Case:
    """Leave out events and annotations, adding to `notes`, and refuse what cannot be simulated."""
    if lacking := [name for name in given if given[name] and andes_model(name) is None]:
        raise InputError(f"{path}: ANDES has no model named {', '.join(lacking)}")
    if given.get("PLBVFU1"):
        raise InputError(f"{path}: PLBVFU1 imposes a recorded frequency, so no nadir can be found")
    devices: Case = {}
    for name, records in given.items():
        if not records or (model := andes_model(name)) is None:
            continue
        if model.group in _EVENT_GROUPS:
            notes.append(f"{name}: left out the case's own {len(records)} event(s)")
        elif model.group not in _ANNOTATION_GROUPS:
            devices.setdefault(model.class_name, []).extend(records)
    return devices


def _without_dead_buses(case: Case, notes: list[str]) -> Case:
    """Their voltage is 0, which a simulation would take for a collapse."""
    if not (dead := {bus["idx"] for bus in case["Bus"] if not bus["u"]}):
        return case
    notes.append(f"left out {len(dead)} bus(es) that are out of service, and all on them")
    stranded = [r["idx"] for _, r in in_group(case, "StaticGen") if r["bus"] in dead]
    kept = {
        model: [
            r for r in records if dead.isdisjoint(r.get(key) for key in ("bus", "bus1", "bus2"))
        ]
        for model, records in without_plants(case, stranded).items()
    }
    kept["Bus"] = [bus for bus in kept["Bus"] if bus["u"]]
    return {model: records for model, records in kept.items() if records}


def _machine_ids(path: Path, case: Case) -> dict[DeviceId, str]:
    generators = [record for _, record in in_group(case, "StaticGen")]
    at_bus: dict[DeviceId, dict[str, DeviceId]] = {record["bus"]: {} for record in generators}
    for record in sorted(generators, key=lambda record: record["subidx"] is None):
        taken, given = at_bus[record["bus"]], record["subidx"]
        free = next(str(number) for number in itertools.count(1) if str(number) not in taken)
        machine_id = free if given is None else str(given)
        if taken.setdefault(machine_id, record["idx"]) != record["idx"]:
            raise InputError(f"{path}: two machines at bus {record['bus']} have ID {machine_id}")
    for record in generators:  # ANDES converts `subidx` to a float, and would fail on letters
        machine_id = str(record["subidx"])
        record["subidx"] = int(machine_id) if machine_id.isdecimal() else None
    return {idx: machine_id for taken in at_bus.values() for machine_id, idx in taken.items()}


def _without_dynamics(case: Case, machine_ids: dict[DeviceId, str]) -> list[str]:
    modelled = {record.get("gen") for records in case.values() for record in records}
    names = [
        f"{record['bus']}:{machine_ids[record['idx']]}"
        for _, record in in_group(case, "StaticGen")
        if record["u"] and record["idx"] not in modelled
    ]
    return [f"no dynamic model for machine(s) {listing(names)}"] if names else []


def _setting(path: Path, settings: list[Record], key: str, default: float) -> float:
    given = [row for row in settings if (row.get("section"), row.get("key")) == ("System", key)]
    try:
        value = float(given[-1]["value"]) if given else default
    except (KeyError, TypeError, ValueError):
        value = math.nan
    if not 0 < value < math.inf:
        raise InputError(f"{path}: the setting System.{key} must be a positive number")
    return value


def _frequency_hz(path: Path, case: Case, stated_hz: float) -> float:
    """ANDES writes 60 Hz wherever nothing was said, so any other value is the one meant."""
    rated_hz = {record["fn"] for _, record in in_group(case, "SynGen")}
    meant_hz = (rated_hz | {stated_hz}) - {_ANDES_HZ}
    if len(rated_hz) > 1 or len(meant_hz) > 1:
        listed = " and ".join(f"{hz:g}" for hz in sorted(rated_hz | meant_hz))
        raise InputError(f"{path}: the machines' fn and the system's frequency mix {listed} Hz")
    return meant_hz.pop() if meant_hz else _ANDES_HZ
