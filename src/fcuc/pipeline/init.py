"""The `init` command: write a study, a units table and a forecast for a case or a source."""

import json
import os
import re
from collections.abc import Iterable
from pathlib import Path

import yaml
from pydantic import BaseModel

from fcuc.errors import InputError
from fcuc.files import write_atomically
from fcuc.grid.readers.case import read_case
from fcuc.grid.readers.study import load_study
from fcuc.grid.readers.study_bases import locate
from fcuc.grid.readers.study_draft import Draft, draft_study, lacking_models
from fcuc.grid.readers.study_file import Edit
from fcuc.grid.readers.units import write_units
from fcuc.importers import import_source
from fcuc.importers.writing import HISTORY_FILE, STUDY_FILE, file_names, write_study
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
_PREFACE = """\
# Written by `fcuc init`. IDs, buses, maximum outputs and reactive ranges come from the case.
# These are PLACEHOLDERS, to be replaced before any cost means anything:
#   units.csv     costs, ramps and minimum times, and minimum outputs that the case does not give
#   forecast.csv  a made-up day that peaks at the case's load, with each farm at its saved output
"""


def init(config: Config) -> Result:
    if config.source is not None:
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
    draft = draft_study(loaded.generators(loaded.case, path), loaded.base_mva)
    out = _folder_without(config, (_STUDY, _UNITS, _FORECAST))

    write_units(out / _UNITS, draft.units)
    write_csv(
        out / _FORECAST,
        ["period", "load_mw", *(farm.name for farm in draft.farms)],
        ([hour, load_mw, *draft.farm_mw] for hour, load_mw in enumerate(draft.load_mw.tolist(), 1)),
    )
    write_atomically(
        out / _STUDY, _study_text(config, path, out, draft) + _edits_to_choose(lacking)
    )
    counts = {"units": len(draft.units), "farms": len(draft.farms), "held": len(draft.held)}
    warnings = _still_to_mend(out / _STUDY)
    notes = [note for note in loaded.notes if note.partition(":")[0] not in lacking]
    lines = [
        *(f"Note: {note}" for note in (*notes, *draft.notes)),
        "Wrote a study of {units} units, {farms} farms and {held} generators at constant power. "
        "Its economics and its forecast are placeholders.".format(**counts),
        *(f"Warning: {warning}" for warning in warnings),
        f"Next: fcuc check study={out / _STUDY}",
    ]
    summary = {"study": str(out / _STUDY), **counts, "warnings": warnings}
    return finish(out, summary, "\n".join(lines))


def _import(config: Config, source: Path) -> Result:
    if config.case or config.dyr:
        raise InputError(f"{source}: it has its own network, so give no `case` or `dyr` with it")
    imported = import_source(source)
    out = _folder_without(config, file_names(imported))
    write_study(imported, out)
    path, starts = out / STUDY_FILE, imported.expected.starts
    warnings = _still_to_mend(path)
    lines = [
        *(f"Note: {assumption}" for assumption in imported.assumptions),
        f"Wrote a study of {len(imported.case['Bus'])} buses and {len(imported.units)} units, from "
        f"{imported.credit}. Its forecast is the first day of {HISTORY_FILE}, which runs from "
        f"{starts[0].date()} to {starts[-1].date()}.",
        *(f"Warning: {warning}" for warning in warnings),
        f"Next: fcuc check study={path}",
    ]
    summary = {
        "study": str(path),
        "units": len(imported.units),
        "assumptions": list(imported.assumptions),
        "warnings": warnings,
    }
    return finish(out, summary, "\n".join(lines))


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
        "name": re.sub(r"[^\w.-]", "_", case.stem)[:80],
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
    return _PREFACE + yaml.safe_dump(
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
