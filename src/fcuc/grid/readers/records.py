"""Check devices against ANDES's models, and fill in what ANDES would."""

import contextlib
import functools
import json
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import andes
from andes.core.model import Model
from andes.core.param import BaseParam, ExtParam, IdxParam, NumParam

from fcuc.errors import InputError
from fcuc.grid.case import Case, Record
from fcuc.grid.models import OWN_MODELS
from fcuc.grid.readers.andes_system import bare_system

INFINITE_M_S = 1e9  # the inertia of an infinite bus
_UNLIMITED = 1e8  # what ANDES puts for infinity
_DECIDE_THE_NADIR = {"SynGen": ("M", "Sn"), "TurbineGov": ("R",)}


@functools.cache
def _catalogue() -> andes.System:
    system = bare_system()
    for name in OWN_MODELS:
        system.include(name)
    return system


def andes_model(name: str) -> Model | None:
    """The definition of a model, by its name or an older one. Do not add devices to it."""
    return _catalogue().models.get(name, _catalogue().model_aliases.get(name))


def in_group(case: Case, group: str) -> Iterator[tuple[str, Record]]:
    """The devices of an ANDES group such as `SynGen`, each with its model's name."""
    members = _catalogue().groups[group].models
    return ((name, record) for name in case if name in members for record in case[name])


def with_defaults(name: str, record: Record) -> Record:
    """`record` with ANDES's default for each parameter that it leaves out."""
    parameters = _inputs(_catalogue().models[name])
    given = {key: value for key, value in record.items() if value is not None}
    return {key: parameter.default for key, parameter in parameters.items()} | given


def unfit_values(name: str, record: Record) -> Iterator[str]:
    """The given values that decide the nadir, and that ANDES would replace by its own."""
    model = _catalogue().models[name]
    if model.group == "SynGen" and record.get("M") is None:
        yield "M, twice the inertia constant H, is not given"
    elif model.group == "SynGen" and record["M"] <= 0:
        yield f"the inertia constant H is {record['M'] / 2:g}, but must be positive"
    if model.group == "TurbineGov" and record.get("R") == 0 and model.R.get_property("non_zero"):
        yield "the droop R is 0, but must be positive"


def complete(path: Path, given: Case) -> tuple[Case, list[str]]:
    """Devices as ANDES would hold them, with notes on whatever it would change or ignore."""
    system, notes = bare_system(), []
    for name, records in given.items():
        system.include(name)
        model = system.models[name]
        parameters, taken = _inputs(model), system.groups[model.group].uid
        for number, record in enumerate(records, 1):
            try:
                values = _typed(record, parameters)
                if values.get("idx") in taken:
                    raise ValueError(f"idx {values['idx']} is used twice among {model.group}")
                if model.group == "SynGen" and "M" not in values:
                    raise ValueError("M, twice the inertia constant H, is not given")
                if name == "Line" and values.get("tap") == 0:
                    raise ValueError("tap is 0; write 1, or leave it empty, for no transformer")
                system.add(name, values)
            except (ValueError, IndexError) as error:
                raise InputError(f"{path}: {name}, device {number}: {error}") from error
        unknown = {key for record in records for key in record} - {"uid", *model.params}
        if unknown:
            notes.append(f"{name}: ANDES has no {', '.join(sorted(unknown))}; ignored")
        notes += _replaced_values(path, model)
        notes += _assumed_values(model, records)
    _check_references(path, system)
    return devices_of(system), notes


def devices_of(system: andes.System) -> Case:
    """The data of a system that has not been set up, and so still holds its input values."""
    case: Case = {}
    for name, model in system.models.items():
        if model.n:
            columns = _inputs(model)
            case[name] = [
                {key: _plain(column, column.v[row]) for key, column in columns.items()}
                for row in range(model.n)
            ]
    return case


def _inputs(model: Model) -> dict[str, BaseParam]:
    return {key: p for key, p in model.params.items() if not isinstance(p, ExtParam)}


def _plain(parameter: BaseParam, value: Any) -> Any:
    if isinstance(parameter, NumParam) and isinstance(value, int):
        return float(value)  # a default of 1 and a given 1.0 must not give a study two identities
    if isinstance(value, float) and math.isnan(value):  # a default that means "not given"
        return None
    return value.tolist() if hasattr(value, "tolist") else value


def _typed(record: Record, parameters: dict[str, BaseParam]) -> Record:
    values = {}
    for key, value in record.items():
        value = value.strip() if isinstance(value, str) else value
        if key not in parameters or _is_blank(value):
            continue
        parameter = parameters[key]
        if not isinstance(parameter, NumParam):
            values[key] = _label(key, value, key == "idx" or isinstance(parameter, IdxParam))
        elif parameter.vtype is object:
            values[key] = _numbers(key, value)
        else:
            values[key] = _number(key, value)
    return values


def _is_blank(value: object) -> bool:
    if isinstance(value, str):
        return not value.strip()
    return value is None or (isinstance(value, float) and math.isnan(value))


def _label(key: str, value: object, identifies: bool) -> object:
    """A spreadsheet may hold bus 30 as 30, 30.0 or "30". All must name the same bus."""
    if isinstance(value, list | dict):
        raise ValueError(f"{key} must be a number or text")
    if isinstance(value, float) and value.is_integer():
        return int(value)
    if identifies and isinstance(value, str) and value.isdecimal():
        return int(value)
    finite = isinstance(value, int) or (isinstance(value, float) and math.isfinite(value))
    return value if finite else str(value)


def _number(key: str, value: Any) -> float:
    with contextlib.suppress(TypeError, ValueError, OverflowError):
        if not math.isnan(number := float(value)):
            return math.copysign(_UNLIMITED, number) if math.isinf(number) else number
    raise ValueError(f"{key} is {str(value)[:40]!r}, which is not a number")


def _numbers(key: str, value: object) -> list[float]:
    """A switched shunt's steps, which ANDES writes as the text of a list."""
    if isinstance(value, str):
        value = [item for item in value.strip("[]").split(",") if item.strip()]
    numbers = [_number(key, item) for item in (value if isinstance(value, list) else [value])]
    return [int(number) if number.is_integer() else number for number in numbers]


def _replaced_values(path: Path, model: Model) -> Iterator[str]:
    for (key, rule), devices in model._param_corrections.items():
        default, count = model.params[key].default, len(devices)
        subject = f"{model.class_name} {devices[0]}" + f" and {count - 1} more" * (count > 1)
        cause = f"{subject}: {key} must be {rule.replace('_', '-')}"
        if key in _DECIDE_THE_NADIR.get(model.group, ()):
            raise InputError(f"{path}: {cause}")
        yield f"{cause}; ANDES uses {default} instead"


def _assumed_values(model: Model, records: list[Record]) -> Iterator[str]:
    for key in _DECIDE_THE_NADIR.get(model.group, ()):
        if key in model.params and (count := sum(_is_blank(r.get(key)) for r in records)):
            default = model.params[key].default
            yield f"{model.class_name}: {key} is not given for {count}; ANDES uses {default}"


def _check_references(path: Path, system: andes.System) -> None:
    for name, model in system.models.items():
        for key, parameter in model.idx_params.items():
            target = system.groups.get(parameter.model) or system.models.get(parameter.model)
            if target is None or not (parameter.get_property("mandatory") or key.startswith("bus")):
                continue
            for idx, value in zip(model.idx.v, parameter.v, strict=True):
                optional = key.startswith(("busf", "busr"))  # ANDES finds or adds these
                if not optional and value not in target.uid:
                    raise InputError(
                        f"{path}: {name} {idx}: {key} is {json.dumps(value)}, "
                        f"but no {parameter.model} device has that idx"
                    )
