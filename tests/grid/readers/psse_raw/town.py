"""A seven-bus grid that can be written in any version of the raw format, and changed."""

from pathlib import Path

import numpy as np

from fcuc.grid.readers.case import read_case
from fcuc.grid.readers.corrections import correct_case
from fcuc.grid.readers.psse_raw import read_raw
from tests.conftest import ROOT
from tests.grid.readers.andes_runs import build

GRIDS = ROOT / "tests" / "data" / "grids"  # variations of this grid, as files

# Number, name, kV, type, and the state that an independent power flow gave.
BUSES = [
    (1, "STEAM", 20, 3, 1.03, 0),
    (2, "GAS", 18, 2, 1.02, -2.26207),
    (3, "SMALL", 13.8, 2, 1.02, -4.22499),
    (4, "NORTH", 230, 1, 1.015184, -3.31292),
    (5, "EAST", 230, 1, 1.003244, -5.60366),
    (6, "SOUTH", 230, 1, 0.988528, -7.94388),
    (7, "TOWN", 115, 1, 0.964605, -12.23815),
]
SAVED_PU = {number: v_pu for number, *_, v_pu, _ in BUSES}
LOADS = [(5, 220, 50), (6, 160, 40), (7, 120, 30)]
MACHINES = [
    (1, 242.9702, 63.1743, 1.03, 500),
    (2, 200, 58.7685, 1.02, 400),
    (3, 60, 30.0221, 1.02, 100),
]
LINES = [(4, 5, 0.004, 0.04, 0.08), (5, 6, 0.005, 0.05, 0.1), (4, 6, 0.006, 0.06, 0.12)]
TRANSFORMERS = [
    (4, 1, 0.0005, 0.025),
    (5, 2, 0.0006, 0.03),
    (6, 3, 0.002, 0.11),
    (6, 7, 0.002, 0.06),
]

_AFTER_AREAS = "dc vsc correction mtdc multisection zone transfer owner facts"
_SECTIONS = {
    30: "bus load generator branch transformer area " + _AFTER_AREAS.replace("vsc", "vsc switched"),
    31: f"bus load shunt generator branch transformer area {_AFTER_AREAS} switched",
    33: f"bus load shunt generator branch transformer area {_AFTER_AREAS} switched gne motor",
    34: f"system bus load shunt generator branch switch transformer area {_AFTER_AREAS} "
    "switched gne motor",
    36: "system bus load shunt droop generator ratings branch switch transformer area "
    f"{_AFTER_AREAS} switched gne motor",
}


def town(version=33, **more):
    """The file's text. `more` adds lines to the named sections."""
    node, rates = "0," * (version >= 35), ",0" * (11 if version >= 34 else 2)
    name = "'a line'," * (version >= 34)
    records = {
        "system": ["GENERAL, THRSHZ=0.0001", 'RATING, 1, "RATE1 ", "SET 1"'],
        "bus": [
            f"{i},'{label}',{kv},{kind},0,0,1,1,{v},{a},1"
            if version == 30
            else f"{i},'{label}',{kv},{kind},1,1,1,{v},{a}"
            for i, label, kv, kind, v, a in BUSES
        ],
        "load": [f"{i},'1',1,1,1,{p},{q},0,0,0,0,1" for i, p, q in LOADS],
        "generator": [
            f"{i},'1',{p},{q},300,-300,{v},0,{node}{mva},0,0.22,0,0,1,1,100,{0.9 * mva:g},0"
            for i, p, q, v, mva in MACHINES
        ],
        "branch": [
            f"{i},{j},'1',{r},{x},{b},{name}400{rates},0,0,0,0,1,1" for i, j, r, x, b in LINES
        ],
        "transformer": [
            f"{i},{j},0,'1',1,1,1,0,0,2,'T',1\n{r},{x},100\n1,0,0,250{rates}\n1,0"
            for i, j, r, x in TRANSFORMERS
        ],
    }
    lines = [f"0,100,{version},0,1,60 / made up", "a title, with a ' in it", ""]
    for section in _SECTIONS[max(first for first in _SECTIONS if first <= version)].split():
        lines += [*records.get(section, []), *more.pop(section, "").splitlines(), "0 /"]
    assert not more
    return "\n".join([*lines, "Q", ""])


def changed(text, *pairs):
    for old, new in zip(pairs[::2], pairs[1::2], strict=True):
        assert old in text
        text = text.replace(old, new, 1)
    return text


def read(text):
    return read_raw(Path("c.raw"), text)


def load(folder, text):
    (folder / "c.raw").write_text(text)
    return read_case(folder / "c.raw")


def andes_voltages(loaded):
    """By bus, from ANDES's own power flow."""
    system = build(correct_case(loaded.case, loaded.base_mva)[0], loaded.base_mva)
    return dict(zip(system.Bus.idx.v, system.Bus.v.v * np.exp(1j * system.Bus.a.v), strict=True))


def voltages(raw):
    """By bus, from ours."""
    return {bus["idx"]: bus["v0"] * np.exp(1j * bus["a0"]) for bus in raw.case["Bus"]}
