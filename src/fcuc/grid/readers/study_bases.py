"""Find a study file, and join it to the studies on which it builds."""

import contextlib
import re
from pathlib import Path
from typing import Any

import andes

from fcuc.errors import InputError
from fcuc.grid.readers.study_file import Headings, StudyFile, read_study_file

BUNDLED = Path(__file__).parents[2] / "studies"
_ANDES_PREFIX = "andes:"
_REQUIRED = ("case", "units", "forecast")
_BY_NAME = ("wind_farms", "solar_farms", "batteries", "condensers", "contingencies")
_APPENDED = ("constant_power", "edits", "voltage_limits", "typical_dynamics", "dynamic_loads")


def locate(name: str, folder: Path) -> Path:
    """A file relative to `folder`, or, after `andes:`, one of the cases that ANDES ships."""
    if name.startswith(_ANDES_PREFIX):
        return Path(andes.get_case(name.removeprefix(_ANDES_PREFIX), check=False))
    return folder / name


def study_path(study: str | Path, folder: Path = Path()) -> Path:
    """A bundled study by name, or a file relative to `folder`."""
    bundled = sorted(file.parent.name for file in BUNDLED.glob("*/study.yaml"))
    if study in bundled:
        return BUNDLED / study / "study.yaml"
    with contextlib.suppress(OSError, ValueError):  # a bad name, or a folder that may not be read
        if (folder / study).is_file():
            return folder / study
    raise InputError(f"{study}: no such study file; the bundled ones are {', '.join(bundled)}")


def read_with_bases(path: Path, *, before_upgrade: bool = False) -> StudyFile:
    """The whole study, with a name, and with its paths relative to the folder of `path`.

    `before_upgrade` leaves out the typical dynamics of each file that says `upgraded`.
    """
    layers = _layers(path)
    spec, names = StudyFile(), list[str]()
    for file, layer in reversed(layers):
        names.append(_own_name(file, layer, names))
        if before_upgrade and layer.upgraded:
            layer = layer.model_copy(update={"typical_dynamics": ()})
        spec = _joined(spec, layer if file == path else _with_full_paths(layer, file))
        for edit in layer.edits:
            edit._sees_typical = bool(spec.typical_dynamics)
    if missing := [key for key in _REQUIRED if not getattr(spec, key)]:
        raise InputError(f"{path}: {'; '.join(f'{key}: Field required' for key in missing)}")
    return spec.model_copy(update={"name": names[-1]})


def _layers(path: Path) -> list[tuple[Path, StudyFile]]:
    """The file, then its base, and so on."""
    layers = [(path, read_study_file(path))]
    while (base := layers[-1][1].base) is not None:
        file = layers[-1][0]
        try:
            found = study_path(base, file.parent)
        except InputError as error:
            raise InputError(f"{file}: base: {error}") from error
        if any(found.samefile(seen) for seen, _ in layers):
            chain = " -> ".join(str(seen) for seen, _ in layers)
            raise InputError(f"{file}: base: the studies build on each other: {chain} -> {found}")
        layers.append((found, read_study_file(found)))
    return layers


def _own_name(file: Path, layer: StudyFile, taken: list[str]) -> str:
    """Models are registered under it, so it is never that of a base."""
    if layer.name in taken:
        raise InputError(
            f"{file}: name: {layer.name} is the name of its base, whose models it would replace"
        )
    name = layer.name or re.sub(r"[^\w.-]", "_", file.stem)
    while name in taken:
        name += "-derived"
    return name


def _with_full_paths(layer: StudyFile, file: Path) -> StudyFile:
    paths = {key: getattr(layer, key) for key in (*_REQUIRED, "dyr", "history")}
    folder = file.parent.absolute()
    return layer.model_copy(
        update={key: str(locate(name, folder)) for key, name in paths.items() if name}
    )


def _joined(base: StudyFile, layer: StudyFile) -> StudyFile:
    given: dict[str, Any] = {key: getattr(layer, key) for key in layer.model_fields_set}
    for key in _APPENDED:
        given[key] = getattr(base, key) + getattr(layer, key)
    for key in _BY_NAME:
        added, entries = list(getattr(layer, key)), list(getattr(base, key))
        for place, old in enumerate(entries):
            if same := [new for new in added if new.name.casefold() == old.name.casefold()]:
                entries[place] = added.pop(added.index(same[0]))
        given[key] = (*entries, *added)
    given["upgraded"] = base.upgraded or layer.upgraded
    given["defaults"] = base.defaults | layer.defaults
    given["headings"] = Headings(
        forecast=base.headings.forecast | layer.headings.forecast,
        units=base.headings.units | layer.headings.units,
    )
    return base.model_copy(update=given)
