"""Save an imported study as the files that a user would have written."""

import json
import re
import textwrap
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import yaml

from fcuc.files import write_atomically
from fcuc.grid.case import Case
from fcuc.grid.readers.units import write_units
from fcuc.importers.imported import ImportedStudy, SolvedDispatch, TimeSeries
from fcuc.spreadsheet import write_csv

STUDY_FILE, HISTORY_FILE = "study.yaml", "year.csv"
SCHEDULE_FILE, WHOLE_SCHEDULE_FILE = "schedule.csv", "year_schedule.csv"
_NAMED = {"case": "case.json", "units": "units.csv", "forecast": "forecast.csv"}
_ACTUAL = "actual.csv"
_WIDTH = 100


def file_names(study: ImportedStudy) -> list[str]:
    actual = [_ACTUAL] * (study.actual is not None)
    return [STUDY_FILE, *_named(study).values(), *actual, *_schedules(study)]


def write_study(study: ImportedStudy, folder: Path) -> None:
    """The study file comes last, so that one which exists has all that it names."""
    write_atomically(folder / _NAMED["case"], _case_text(study.case))
    write_units(folder / _NAMED["units"], study.units)
    _write_series(folder / _NAMED["forecast"], study.expected, study.expected.periods_of_first_day)
    if study.has_history:
        _write_series(folder / HISTORY_FILE, study.expected)
    if study.actual:
        _write_series(folder / _ACTUAL, study.actual)
    if study.dispatch:
        for name, periods in _schedules(study).items():
            _write_dispatch(folder / name, study.dispatch, periods)
    write_atomically(folder / STUDY_FILE, _study_text(study))


def study_name(text: str) -> str:
    """Fit to name registered models."""
    return re.sub(r"[^\w.-]", "_", text)[:80]


def heading(origin: str, assumptions: Sequence[str]) -> str:
    """The comment with which a study file begins."""

    def comment(text: str, bullet: str = "") -> str:
        indents = {"initial_indent": f"# {bullet}", "subsequent_indent": "# " + " " * len(bullet)}
        return textwrap.TextWrapper(_WIDTH, **indents).fill(text) + "\n"  # type: ignore[arg-type]

    first = comment(f"Written by `fcuc init`, from {origin}. Assumed, simplified or left out:")
    return first + "".join(comment(assumption, "- ") for assumption in assumptions)


def _named(study: ImportedStudy) -> dict[str, str]:
    return _NAMED | ({"history": HISTORY_FILE} if study.has_history else {})


def _schedules(study: ImportedStudy) -> dict[str, int]:
    """The periods in each file."""
    if study.dispatch is None:
        return {}
    day, whole = study.expected.periods_of_first_day, study.expected.periods
    return {SCHEDULE_FILE: day} | ({WHOLE_SCHEDULE_FILE: whole} if whole > day else {})


def _case_text(case: Case) -> str:
    """A line for each device."""
    tables = (
        f"{json.dumps(model)}: [\n  " + ",\n  ".join(map(json.dumps, records)) + "\n]"
        for model, records in case.items()
        if records
    )
    return "{\n" + ",\n".join(tables) + "\n}\n"


def _write_series(path: Path, series: TimeSeries, periods: int | None = None) -> None:
    table_mw = np.column_stack(list(series.columns_mw.values()))[:periods].round(4).tolist()
    if series.starts:
        header, clock = ["time"], [[start.isoformat(" ", "minutes")] for start in series.starts]
    else:
        header, minutes = ["period", "period_min"], str(round(60 * series.period_h))
        clock = [[str(period), minutes] for period in range(1, series.periods + 1)]
    rows = ([*when, *row] for when, row in zip(clock, table_mw, strict=False))
    write_csv(path, [*header, *series.columns_mw], rows)


def _write_dispatch(path: Path, dispatch: SolvedDispatch, periods: int) -> None:
    rows = (
        [
            t + 1,
            name,
            int(dispatch.on[name][t]) if name in dispatch.on else 1,
            round(float(mw[t]), 4),
        ]
        for t in range(periods)
        for name, mw in dispatch.p_mw.items()
    )
    write_csv(path, ["period", "unit", "on", "p_mw"], rows)


def _study_text(study: ImportedStudy) -> str:
    content = {"format_version": 1, "name": study_name(study.name), **_named(study)}
    content |= {key: value for key, value in study.keys.items() if value}
    return heading(study.credit, study.assumptions) + yaml.safe_dump(
        content, sort_keys=False, default_flow_style=None, allow_unicode=True, width=_WIDTH
    )
