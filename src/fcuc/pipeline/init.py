"""The `init` command: write a study, a units table and a forecast for a case or a source."""

import json
import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import yaml
from pydantic import BaseModel

from fcuc.errors import InputError
from fcuc.files import write_atomically
from fcuc.grid.plants import Unit
from fcuc.grid.readers.case import read_case
from fcuc.grid.readers.matching import Generators
from fcuc.grid.readers.study import load_study
from fcuc.grid.readers.study_bases import locate
from fcuc.grid.readers.study_draft import Draft, draft_study, lacking_models
from fcuc.grid.readers.study_file import Edit
from fcuc.grid.readers.units import write_units
from fcuc.importers import import_economics, import_source
from fcuc.importers.economics import with_economics
from fcuc.importers.imported import ImportedStudy
from fcuc.importers.writing import (
    HISTORY_FILE,
    SCHEDULE_FILE,
    STUDY_FILE,
    WHOLE_SCHEDULE_FILE,
    file_names,
    heading,
    study_name,
    write_study,
)
from fcuc.pipeline.config import Config
from fcuc.pipeline.result import Result, finish
from fcuc.pipeline.session import output_folder
from fcuc.spreadsheet import write_csv

_STUDY, _UNITS, _FORECAST = "study.yaml", "units.csv", "forecast.csv"
_LOAD_RANGE_OF_FORECAST = (0.95, 1.05)
_MANY_UNITS = 20  # a grid with more is large
_LARGE_GRID_ONLINE_SHARE = 0.8  # with many units off, it seldom has a power flow
# Each label of a large grid takes long, and few from the wide space are of any use.
_LARGE_GRID_DEFAULTS = {
    "sampling.budget": 5000,
    "sampling.wide": 2100,
    "sampling.pool": 1000,
    "network.teacher_rows": 10_000,
    "evaluation.validation": 500,
    "evaluation.test": 500,
    "evaluation.calibration": 350,
    "audit.max_count": 4,
    "scheduling.mip_gap": 0.01,
}
_MADE_UP_FORECAST = (
    "The forecast is a PLACEHOLDER: a made-up day that peaks at the case's load, with each farm at "
    "its saved output. Where the case has no minimum output, that is a placeholder too."
)
_PREFACE = """\
# Written by `fcuc init`. IDs, buses, maximum outputs and reactive ranges come from the case.
# These are PLACEHOLDERS, to be replaced before any cost means anything:
#   units.csv     costs, ramps and minimum times, and minimum outputs that the case does not give
#   forecast.csv  a made-up day that peaks at the case's load, with each farm at its saved output
"""


def init(config: Config) -> Result:
    if config.source is not None and config.case is None:
        return _import(config, Path(config.source))
    if config.case is None:
        raise InputError(
            "give a case: fcuc init case=FILE [dyr=FILE] out=FOLDER, "
            "or data to import: fcuc init source=PATH out=FOLDER"
        )
    path = locate(config.case, Path())
    dyr = locate(config.dyr, Path()) if config.dyr else None
    lacking = lacking_models(dyr) if dyr else {}
    # Unsupported models are removed only to draft the tables. The study leaves that to the user.
    loaded = read_case(path, dyr, [Edit(model=model, remove=True) for model in lacking])
    generators = loaded.generators(loaded.case, path)
    draft = draft_study(generators, loaded.base_mva)
    preface, assumptions = _PREFACE, tuple[str, ...]()
    if config.source is not None:
        source = Path(config.source)
        priced = with_economics(
            _as_listed(draft.units, generators), import_economics(source), source
        )
        draft = replace(draft, units=list(priced.units))
        assumptions = (*priced.assumptions, _MADE_UP_FORECAST)
        preface = heading(f"{path.name}, with the economics of {source.name}", assumptions)
    out = _folder_without(config, (_STUDY, _UNITS, _FORECAST))

    write_units(out / _UNITS, draft.units)
    write_csv(
        out / _FORECAST,
        ["period", "load_mw", *(farm.name for farm in draft.farms)],
        ([hour, load_mw, *draft.farm_mw] for hour, load_mw in enumerate(draft.load_mw.tolist(), 1)),
    )
    write_atomically(
        out / _STUDY, preface + _study_text(config, path, out, draft) + _edits_to_choose(lacking)
    )
    counts = {"units": len(draft.units), "farms": len(draft.farms), "held": len(draft.held)}
    warnings = _still_to_mend(out / _STUDY)
    notes = [note for note in loaded.notes if note.partition(":")[0] not in lacking]
    made_up = "Its economics and its forecast are placeholders"
    made_up = "Its forecast is a placeholder" if assumptions else made_up
    lines = [
        *(f"Note: {note}" for note in (*notes, *draft.notes, *assumptions)),
        "Wrote a study of {units} units, {farms} farms and {held} generators at constant power. "
        "{made_up}.".format(**counts, made_up=made_up),
        *(f"Warning: {warning}" for warning in warnings),
        f"Next: fcuc check study={out / _STUDY}",
    ]
    summary = {"study": str(out / _STUDY), **counts, "warnings": warnings}
    summary |= {"assumptions": list(assumptions)} if assumptions else {}
    return finish(out, summary, "\n".join(lines))


def _import(config: Config, source: Path) -> Result:
    if config.dyr:
        raise InputError(f"{config.dyr}: a dyr file needs its own raw file; give `case` too")
    imported = _suited_to_its_size(import_source(source))
    out = _folder_without(config, file_names(imported))
    write_study(imported, out)
    path = out / STUDY_FILE
    warnings = _still_to_mend(path)
    lines = [
        *(f"Note: {assumption}" for assumption in imported.assumptions),
        f"Wrote a study of {len(imported.case['Bus'])} buses and {len(imported.units)} units, from "
        f"{imported.credit}. {_extent(imported)}",
        *(f"Warning: {warning}" for warning in warnings),
        f"Next: fcuc verify study={path} schedule={out / SCHEDULE_FILE}"
        if imported.dispatch
        else f"Next: fcuc check study={path}",
    ]
    summary = {
        "study": str(path),
        "units": len(imported.units),
        "assumptions": list(imported.assumptions),
        "warnings": warnings,
    }
    return finish(out, summary, "\n".join(lines))


def _as_listed(units: Iterable[Unit], generators: Generators) -> list[Unit]:
    """In the order of their idx, which is a raw file's. A case keeps its slack machines apart."""

    def position(unit: Unit) -> tuple[int, str]:
        idx = str(generators.find(unit.bus, unit.machine_id, unit.name))
        return len(idx), idx

    return sorted(units, key=position)


def _suited_to_its_size(study: ImportedStudy) -> ImportedStudy:
    if study.is_tuned or len(study.units) <= _MANY_UNITS:
        return study
    own = study.keys.get("defaults")
    defaults = _LARGE_GRID_DEFAULTS | (own if isinstance(own, dict) else {})
    keys = {"min_online_share": _LARGE_GRID_ONLINE_SHARE, **study.keys, "defaults": defaults}
    return replace(study, keys=keys)


def _extent(study: ImportedStudy) -> str:
    series, starts = study.expected, study.expected.starts
    if not study.has_history:
        return "Its forecast is a placeholder."
    span = (
        f"from {starts[0].date()} to {starts[-1].date()}"
        if starts
        else f"for {series.periods} periods"
    )
    text = f"Its forecast is the first day of {HISTORY_FILE}, which runs {span}."
    if study.dispatch:
        text += f" {SCHEDULE_FILE} is the source's own dispatch for that day."
    if WHOLE_SCHEDULE_FILE in file_names(study):
        text += (
            f" To verify every day, give {WHOLE_SCHEDULE_FILE}, with {HISTORY_FILE} as `forecast`."
        )
    return text


def _folder_without(config: Config, names: Iterable[str]) -> Path:
    out = output_folder(config, "init")
    if taken := [name for name in names if os.path.lexists(out / name)]:
        raise InputError(f"{out} already has {', '.join(taken)}; give another `out`, or move them")
    return out


def _study_text(config: Config, case: Path, out: Path, draft: Draft) -> str:
    low, high = _LOAD_RANGE_OF_FORECAST
    is_large = len(draft.units) > _MANY_UNITS
    files = {"case": config.case, "dyr": config.dyr}
    content = {
        "format_version": 1,
        "name": study_name(case.stem),
        **{key: _seen_from(out, name) for key, name in files.items() if name},
        "units": _UNITS,
        "forecast": _FORECAST,
        "load_range_mw": [round(low * draft.load_mw.min()), round(high * draft.load_mw.max())],
        "min_online_share": _LARGE_GRID_ONLINE_SHARE if is_large else None,
        "pv_to_pq": True,
        "defaults": _LARGE_GRID_DEFAULTS if is_large else None,
        "wind_farms": _plain(draft.farms),
        "constant_power": _plain(draft.held),
        "voltage_limits": _plain(draft.voltage_limits),
    }
    given = {key: value for key, value in content.items() if value}
    return yaml.safe_dump(
        given, sort_keys=False, default_flow_style=None, allow_unicode=True, width=100
    )


def _edits_to_choose(lacking: dict[str, str | None]) -> str:
    lines = [
        "# The dyr file has models that fcuc lacks. Uncomment these lines to go without them, or",
        "# write `replace_with: MODEL, set: {parameter: value}` in place of `remove: true`.",
        "# edits:",
        *(
            f"#   - {{model: {json.dumps(model)}, remove: true}}"
            + (f"  # the nearest is {nearest}" if nearest else "")
            for model, nearest in lacking.items()
        ),
    ]
    return "".join(f"{line}\n" for line in lines) if lacking else ""


def _plain(entries: Iterable[BaseModel]) -> list[dict[str, object]]:
    return [entry.model_dump(exclude_defaults=True) for entry in entries]


def _seen_from(out: Path, name: str) -> str:
    """Relative where the file lies near the study, so that the two can be moved together."""
    if locate(name, Path()) != Path(name):
        return name  # one of ANDES's own
    path, folder = Path(name).resolve(), out.resolve()
    near = path.is_relative_to(folder.parent)
    return Path(os.path.relpath(path, folder)).as_posix() if near else str(path)


def _still_to_mend(study: Path) -> list[str]:
    """The files are kept even so: `edits` in them is the way past most faults of a case."""
    try:
        load_study(study)
    except InputError as error:
        return [f"The study cannot be used until this is mended: {error}"]
    return []
