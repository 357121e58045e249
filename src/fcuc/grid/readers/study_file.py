"""The schema of a study's YAML file."""

import re
from pathlib import Path
from typing import Annotated, Literal

import yaml
from pydantic import AfterValidator, Field, PrivateAttr, ValidationError

from fcuc.errors import InputError
from fcuc.grid.readers.devices import group_of
from fcuc.grid.readers.dynamic_loads import LoadEntry
from fcuc.grid.readers.plant_entries import (
    BatteryEntry,
    CondenserEntry,
    FarmEntry,
    Positive,
    Strict,
)
from fcuc.grid.readers.voltage_controls import ShuntEntry, TapEntry

_MAX_BYTES = 1_000_000
_PARTS_OF_A_UNIT = ("SynGen", "Exciter", "VoltComp", "PSS", "TurbineGov")


def _fit_for_the_registry(name: str) -> str:
    if not re.fullmatch(r"[\w.-]{1,80}", name):
        raise ValueError("it names the models, so use up to 80 letters, digits, `_`, `.` or `-`")
    return name


class _Numbered(Strict):
    """An entry with no name. Errors cite its own file and position, not the merged list's."""

    _origin: tuple[Path, int] | None = PrivateAttr(default=None)

    def origin(self, path: Path, number: int) -> tuple[Path, int]:
        """Its file and its position there, or these if it was read from no file."""
        return self._origin or (path, number)


class HeldEntry(_Numbered):
    """A generator that is no resource. It keeps this output, or else the one in the case."""

    bus: str
    id: str | None = None
    p_mw: float | None = Field(default=None, allow_inf_nan=False)  # negative for a pump
    q_mvar: float | None = Field(default=None, allow_inf_nan=False)


class EventEntry(Strict):
    """A contingency of the study's own: resources, branches and loads that are lost together."""

    name: str = Field(min_length=1)
    lose: tuple[str, ...] = Field(min_length=1)


class BusEntry(Strict):
    """A bus whose voltage before a loss has limits of its own."""

    bus: str
    v_min_pu: float | None = Field(default=None, gt=0, le=2)
    v_max_pu: float | None = Field(default=None, gt=0, le=2)


class Edit(_Numbered):
    """A change to the devices of one model, made before the corrections."""

    _sees_typical: bool = PrivateAttr(default=False)  # its file, or a base, has `typical_dynamics`

    model: str
    where: dict[str, str] = Field(default_factory=dict)
    replace_with: str | None = None
    set: dict[str, float | None] = Field(default_factory=dict)
    remove: bool = False

    @property
    def follows_typical_dynamics(self) -> bool:
        """Made earlier, it would be lost with the model that a typical one replaces."""
        return self._sees_typical and group_of(self.model) in _PARTS_OF_A_UNIT


class TypicalEntry(_Numbered):
    """What is known of units that get typical dynamics, and which of their own models give way."""

    units: tuple[str, ...] | None = Field(default=None, min_length=1)  # all, if left out
    kind: str | None = None  # in place of the units table's
    replace: tuple[Literal["machine", "exciter", "governor"], ...] = ()
    rating_mva: Positive | None = None
    inertia_s: float | None = Field(default=None, ge=0.5, le=100)  # this and the rest on the rating
    transient_reactance_pu: Positive | None = None
    step_up_pu: float = Field(default=0.0, ge=0, le=0.5)

    @property
    def describes_machine(self) -> bool:
        return any((self.rating_mva, self.inertia_s, self.transient_reactance_pu, self.step_up_pu))


class Headings(Strict):
    """For each table, the user's headings and the columns that they stand for, if any."""

    forecast: dict[str, str | None] = Field(default_factory=dict)
    units: dict[str, str | None] = Field(default_factory=dict)


class StudyFile(Strict):
    """One file. `case`, `units` and `forecast` may be left to its base."""

    format_version: Literal[1] = 1
    name: Annotated[str, AfterValidator(_fit_for_the_registry)] | None = None
    base: str | None = None
    case: str = ""
    dyr: str | None = None
    units: str = ""
    forecast: str = ""
    history: str | None = None
    headings: Headings = Headings()
    wind_farms: tuple[FarmEntry, ...] = ()
    solar_farms: tuple[FarmEntry, ...] = ()
    batteries: tuple[BatteryEntry, ...] = ()
    condensers: tuple[CondenserEntry, ...] = ()
    contingencies: tuple[EventEntry, ...] = ()
    constant_power: tuple[HeldEntry, ...] = ()
    edits: tuple[Edit, ...] = ()
    typical_dynamics: tuple[TypicalEntry, ...] = ()
    upgraded: bool = False  # the study was in use before this file had its `typical_dynamics`
    load_model: Literal["impedance", "current", "power"] = "current"
    dynamic_loads: tuple[LoadEntry, ...] = ()
    pv_to_pq: bool = False
    voltage_limits: tuple[BusEntry, ...] = ()
    switched_shunts: tuple[ShuntEntry, ...] = ()
    tap_changers: tuple[TapEntry, ...] = ()
    psse_torque: bool | None = None
    load_range_mw: tuple[Positive, Positive] | None = None
    min_online_share: float = Field(default=0.0, ge=0, le=1)
    defaults: dict[str, int | float | bool | None] = Field(default_factory=dict)  # never any text


class _LiteralLoader(yaml.SafeLoader):
    """PyYAML would keep the last of two equal keys, and read 0120 as 80, without a word."""

    def construct_text(self, node: yaml.ScalarNode) -> str:
        return str(self.construct_scalar(node))

    def construct_whole_number(self, node: yaml.ScalarNode) -> int | str:
        text = self.construct_text(node)
        return int(text) if re.fullmatch(r"[+-]?(0|[1-9][0-9]{0,30})", text) else text

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict:
        seen = set()
        for key, _ in node.value:
            if str(key.value) in seen:
                raise yaml.MarkedYAMLError(
                    None, None, f"{key.value} is given twice", key.start_mark
                )
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)


_LiteralLoader.add_constructor("tag:yaml.org,2002:int", _LiteralLoader.construct_whole_number)
_LiteralLoader.add_constructor("tag:yaml.org,2002:timestamp", _LiteralLoader.construct_text)


def read_study_file(path: Path) -> StudyFile:
    try:
        if path.stat().st_size > _MAX_BYTES:
            raise InputError(f"{path}: larger than {_MAX_BYTES:,} bytes; is it a study file?")
        content = yaml.load(path.read_bytes(), _LiteralLoader)
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror}") from error
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{path}{line}: not valid YAML: {error.problem}") from error
    except yaml.YAMLError as error:
        raise InputError(f"{path}: not YAML text; save it as UTF-8") from error
    if not isinstance(content, dict):
        raise InputError(f"{path}: expected keys such as `case`, `units` and `forecast`")
    try:
        spec = StudyFile.model_validate(content)
    except ValidationError as error:
        faults = [f"{'.'.join(map(str, e['loc']))}: {e['msg']}" for e in error.errors()]
        raise InputError(f"{path}: {'; '.join(faults)}") from error
    for entries in (spec.constant_power, spec.edits, spec.typical_dynamics):
        for number, entry in enumerate(entries):
            entry._origin = path, number
    return spec
