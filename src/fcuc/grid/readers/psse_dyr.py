"""PSS/E dynamic data, converted to ANDES devices.

ANDES's own converter needs numeric machine IDs, skips what it does not know, and attaches a
converter's controls by bus alone. This one uses its table of parameter names, and no more.
"""

import functools
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from importlib import resources
from pathlib import Path

import yaml

from fcuc.errors import InputError
from fcuc.grid.case import Case, DeviceId, Record
from fcuc.grid.readers import sources
from fcuc.grid.readers.devices import GROUP_OF_LINK
from fcuc.grid.readers.records import andes_model, in_group

_TOKEN = re.compile(r"""'[^']*'|"[^"]*"|/|[^\s,/'"]+""")
_EVENTS = ("TOGGLE", "FAULT")  # ANDES's additions to the format
# ANDES would put a simpler model with default parameters in their place.
_ONLY_IN_NAME = ("GGOV1", "ESAC6A", "EXPIC1", "SCRX")
# PSS/E's order of values, where ANDES's table has another.
_ORDER = {
    "AC8B": "TR kP kI kD Td VPMAX VPMIN KA TA VRMAX VRMIN KC KD KE TE VFEMAX VEMIN E1 SE1 E2 SE2",
    "ESAC1A": "TR TB TC KA TA VAMAX VAMIN TE KF TF KC KD KE E1 SE1 E2 SE2 VRMAX VRMIN",
    "ESST1A": "UEL VOS TR VIMAX VIMIN TC TB TC1 TB1 KA TA VAMAX VAMIN VRMAX VRMIN KC KF TF KLR ILR",
    "IEEET3": "TR KA TA VRMAX VRMIN TE KF TF KP KI VBMAX KE",
}
# Active power settings that PSS/E gives on the plant's base, and ANDES takes on the system's.
_ON_SYSTEM_BASE = {
    "REGCA1": ("Rrpwr", "Lvpl1"),
    "REPCA1": ("Ddn", "Dup", "femax", "femin", "Pmax", "Pmin"),
}


@dataclass(frozen=True)
class _Layout:
    """How one PSS/E model's values become an ANDES device."""

    destination: str
    group: str
    inputs: list[str]
    copied: dict[str, str]  # ANDES parameter -> PSS/E input
    links: list[str]  # parameters that name another device of the same machine


@dataclass(frozen=True)
class _Entry:
    path: Path
    line: int
    bus: str
    model: str
    machine_id: str
    values: list[str]

    @property
    def idx(self) -> str:
        return f"{self.model}_{self.bus}_{self.machine_id}"

    def error(self, cause: str) -> InputError:
        subject = f"{self.model} for machine {self.machine_id} at bus {self.bus}"
        return InputError(f"{self.path}, line {self.line}: {subject}: {cause}")


def read_dyr(
    path: Path, case: Case, machine_ids: dict[DeviceId, str], base_mva: float
) -> tuple[Case, list[str]]:
    """The devices that the file adds to the power flow `case`, and notes."""
    everything = list(_entries(path))
    entries = [entry for entry in everything if entry.model not in _EVENTS]
    _refuse_lacking(path, entries)
    generators = {
        (str(record["bus"]), machine_ids[record["idx"]].upper()): record
        for _, record in in_group(case, "StaticGen")
    }
    roles: dict[tuple[str, str, str], _Entry] = {}
    for entry in entries:
        if (entry.bus, entry.machine_id) not in generators:
            raise entry.error("the case has no such machine")
        role = (entry.bus, entry.machine_id, _layouts()[entry.model].group)
        if (first := roles.setdefault(role, entry)) is not entry:
            raise entry.error(f"the machine already has {first.model}, from line {first.line}")

    devices: Case = {}
    for entry in entries:
        layout = _layouts()[entry.model]
        generator = generators[entry.bus, entry.machine_id]
        record = _record(entry, layout, generator, case)
        for key in _ON_SYSTEM_BASE.get(entry.model, ()):
            record[key] *= generator["Sn"] / base_mva
        for link in layout.links:
            if (parent := roles.get((entry.bus, entry.machine_id, GROUP_OF_LINK[link]))) is None:
                raise entry.error(f"needs a {GROUP_OF_LINK[link]} model, which is not given")
            record[link] = parent.idx
        devices.setdefault(layout.destination, []).append(record)

    notes = []
    if events := len(everything) - len(entries):
        notes.append(f"left out the dyr file's own {events} event(s)")
    if any(entry.model == "GENSAL" for entry in entries):
        notes.append("GENSAL machines are simulated as GENROU, as ANDES does")
    return devices, notes


def _entries(path: Path) -> Iterator[_Entry]:
    tokens: list[str] = []
    start = 0
    for number, line in enumerate(sources.decode(path, sources.read_bytes(path)).splitlines(), 1):
        found = [] if line.lstrip().startswith("@!") else _TOKEN.findall(line)
        start = start if tokens else number
        ended = "/" in found  # the rest of the line is a comment
        tokens += [token.strip("'\" ") for token in found[: found.index("/") if ended else None]]
        if not ended or not tokens:
            continue
        if len(tokens) < 3:
            raise InputError(f"{path}, line {start}: a record needs a bus, a model and an ID")
        bus, model, machine_id = (token.upper() for token in tokens[:3])
        entry = _Entry(path, start, bus.lstrip("0"), model, machine_id, tokens[3:])
        if model.startswith("USR") and entry.values:  # a user's model is named after the ID
            entry = replace(entry, model=f"{model} {entry.values[0]}")
        yield entry
        tokens = []
    if tokens:
        raise InputError(
            f"{path}, line {start}: the record has no closing /; is the file cut short?"
        )


def _refuse_lacking(path: Path, entries: list[_Entry]) -> None:
    lacking = {entry.model: entry for entry in reversed(entries) if entry.model not in _layouts()}
    if lacking:
        listed = ", ".join(f"{name} (line {lacking[name].line})" for name in sorted(lacking))
        raise InputError(f"{path}: ANDES has no model for {listed}; replace or remove the records")


@functools.cache
def _layouts() -> dict[str, _Layout]:
    table = yaml.safe_load(resources.files("andes.io").joinpath("psse-dyr.yaml").read_text())
    layouts = {}
    for name, row in table.items():
        model = andes_model(row["destination"])
        if model is None or name.upper() in _EVENTS + _ONLY_IN_NAME:
            continue
        inputs = _ORDER[name].split() if name in _ORDER else row["inputs"][2:]
        copied = {key: source for key, source in row["outputs"].items() if source in inputs}
        links = [key for key in row["outputs"] if key in GROUP_OF_LINK]
        layouts[name] = _Layout(model.class_name, model.group, inputs, copied, links)
    return layouts


def _record(entry: _Entry, layout: _Layout, generator: Record, case: Case) -> Record:
    values = _values(entry, layout)
    record: Record = {key: values[source] for key, source in layout.copied.items()}
    record["idx"] = entry.idx
    if layout.group in ("SynGen", "RenGen"):
        record |= {"gen": generator["idx"]} | {key: generator[key] for key in ("bus", "u", "Sn")}
    if layout.group == "SynGen":
        record |= {"M": 2 * values["H"], "Vn": generator["Vn"], "ra": generator["ra"]}
        record.setdefault("xd1", generator["xs"])
    for remote in ("BUSR", "BUSR2"):
        if remote in values:
            record[remote.lower()] = int(values[remote]) or None
    if entry.model == "IEEEG1" and values["BUS2"]:
        raise entry.error("cross-compound units are not supported")
    if entry.model == "WTTQA1":
        record["Tn"] = values["TRATE"] or None
    if entry.model == "REPCA1":
        record |= {"PLflag": 1, "line": _monitored_line(entry, values, case)}
    return record


def _values(entry: _Entry, layout: _Layout) -> dict[str, float]:
    if len(entry.values) != len(layout.inputs):
        raise entry.error(f"{len(entry.values)} values, but the model takes {len(layout.inputs)}")
    values = {}
    for name, text in zip(layout.inputs, entry.values, strict=True):
        if name in ("ID2", "CKTID"):
            continue
        try:
            values[name] = float(text.upper().replace("D", "E"))  # Fortran's other exponent
        except ValueError:
            values[name] = math.nan
        if not math.isfinite(values[name]):
            raise entry.error(f"{name} is {text[:40]!r}, which is not a number")
    return values


def _monitored_line(entry: _Entry, values: dict[str, float], case: Case) -> DeviceId | None:
    ends = {values["BUS1"], values["BUS2"]}
    if ends == {0}:
        return None
    lines = [line["idx"] for line in case.get("Line", []) if {line["bus1"], line["bus2"]} == ends]
    if len(lines) != 1:
        raise entry.error(f"{len(lines)} branches join the monitored buses; there must be one")
    return lines[0]
