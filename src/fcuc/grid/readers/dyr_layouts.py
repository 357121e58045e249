"""The PSS/E models that can be read, and what to suggest for those that cannot."""

import difflib
import functools
import re
from dataclasses import dataclass
from importlib import resources

import yaml

from fcuc.grid.models import OWN_MODELS
from fcuc.grid.readers.devices import GROUP_OF_LINK
from fcuc.grid.readers.records import andes_model

EVENTS = ("TOGGLE", "FAULT")  # ANDES's additions to the format
# PSS/E's order of values, where ANDES's table has another, or other names than its model.
_ORDER = {
    "AC8B": "TR kP kI kD Td VPMAX VPMIN KA TA VRMAX VRMIN KC KD KE TE VFEMAX VEMIN E1 SE1 E2 SE2",
    "ESAC1A": "TR TB TC KA TA VAMAX VAMIN TE KF TF KC KD KE E1 SE1 E2 SE2 VRMAX VRMIN",
    "ESST1A": "UEL VOS TR VIMAX VIMIN TC TB TC1 TB1 KA TA VAMAX VAMIN VRMAX VRMIN KC KF TF KLR ILR",
    "IEEET3": "TR KA TA VRMAX VRMIN TE KF TF KP KI VBMAX KE",
}
_RENAMED = {"WTTQA1": {f"sp{point}": f"spd{point}" for point in range(1, 5)}}
_SAME_RECORD = {"GENROE": "GENROU", "GENSAL": "GENSAL", "GENSAE": "GENSAL"}
# Fields of a record that are no parameter of our model, by their place.
_OTHER_FIELDS = {
    "PSS2A": {1: "BUSR", 3: "BUSR2"},
    "GGOV1": {29: "TRATE"},
    "WSIEG1": {0: "BUS2", 1: "ID2"},
}
# The first pattern that matches a lacking model's name gives the nearest that we have.
_NEAREST = {
    "GENTRA|GENDCO": "GENSAL",
    "GEN|CGEN": "GENROU",
    "GGOV|GAST|URGS|WESGOV|DEGOV": "GGOV1",
    "HY|PIDGOV|WEHGOV|WPIDHY|WSHY|IEEEG[23]|H6E|TWDM": "HYGOV",
    "IEEEG1|TGOV[2-5]|CRCMGV|BBGOV": "IEEEG1",
    "TGOV": "TGOV1",
    "IEESGO": "IEESGO",
    "PSS": "PSS2A",
    "STAB|IEE2ST|PTIST": "IEEEST",
    "(ES|EX)?AC[78]": "AC8B",
    "(ES|EX)?AC6": "ESAC6A",
    "(ES|EX)?AC4": "EXAC4",
    "(ES|EX)?AC2": "EXAC2",
    "(ES|EX)?AC|REX": "ESAC1A",
    "(ES|EX)?DC|IEEE[TX]|IEET": "ESDC1A",
    "(ES|EX)?ST[23]": "ESST3A",
    "(ES|EX)?ST[46]": "ESST4B",
    "(ES|EX|UR)?ST": "ESST1A",
    "REGC|WT[1-4]G|PVG": "REGCA1",
    "REEC|WT[34]E|PVE": "REECA1",
    "REPC": "REPCA1",
}


@dataclass(frozen=True)
class Layout:
    """How one PSS/E model's values become an ANDES device."""

    inputs: list[str]
    copied: dict[str, str]  # ANDES parameter -> PSS/E input


@functools.cache
def layouts() -> dict[str, Layout]:
    table = yaml.safe_load(resources.files("andes.io").joinpath("psse-dyr.yaml").read_text())
    # For some of our models, ANDES's table names a simpler one with default parameters.
    rows = {name: row for name, row in table.items() if row["destination"] == name}
    rows |= {name: table[same] for name, same in _SAME_RECORD.items()}
    found = {}
    for name, row in rows.items():
        if (model := andes_model(name)) is None or name.upper() in EVENTS:
            continue
        inputs = _ORDER[name].split() if name in _ORDER else row["inputs"][2:]
        sources = (row["outputs"] | _RENAMED.get(name, {})).items()
        copied = {key: field for key, field in sources if field in inputs and key in model.params}
        found[name] = Layout(inputs, copied)
    for name, own in OWN_MODELS.items():
        if inputs := list(getattr(own, "PARAMETERS", ())):
            for place, field in _OTHER_FIELDS.get(name, {}).items():
                inputs.insert(place, field)
            found[name] = Layout(inputs, {key: key for key in own.PARAMETERS})
    return found


def links_of(model: str) -> list[str]:
    """The parameters by which a device names another of the same machine."""
    definition = andes_model(model)
    assert definition is not None
    given = definition.idx_params.items()
    return [key for key, link in given if key in GROUP_OF_LINK and link.get_property("mandatory")]


def nearest_model(lacking: str) -> str | None:
    name = lacking.rpartition(" ")[2]  # a user's model is named last
    misspelt = difflib.get_close_matches(name, layouts(), n=1, cutoff=0.8)
    alike = (model for pattern, model in _NEAREST.items() if re.match(pattern, name))
    return next(alike, misspelt[0] if misspelt else None)
