"""Save an imported study as the files that a user would have written."""

import json
import textwrap
from pathlib import Path

import numpy as np
import yaml

from fcuc.files import write_atomically
from fcuc.grid.case import Case
from fcuc.grid.readers.units import write_units
from fcuc.importers.imported import ImportedStudy, TimeSeries
from fcuc.spreadsheet import write_csv

STUDY_FILE, HISTORY_FILE = "study.yaml", "year.csv"
_NAMED = {
    "case": "case.json",
    "units": "units.csv",
    "forecast": "forecast.csv",
    "history": HISTORY_FILE,
}
_ACTUAL = "actual.csv"
_WIDTH = 100


def file_names(study: ImportedStudy) -> list[str]:
    return [STUDY_FILE, *_NAMED.values(), *[_ACTUAL] * (study.actual is not None)]


def write_study(study: ImportedStudy, folder: Path) -> None:
    """The study file comes last, so that one which exists has all that it names."""
    starts = study.expected.starts
    first_day = sum(start.date() == starts[0].date() for start in starts)
    write_atomically(folder / _NAMED["case"], _case_text(study.case))
    write_units(folder / _NAMED["units"], study.units)
    _write_series(folder / _NAMED["forecast"], study.expected, first_day)
    _write_series(folder / HISTORY_FILE, study.expected)
    if study.actual:
        _write_series(folder / _ACTUAL, study.actual)
    write_atomically(folder / STUDY_FILE, _study_text(study))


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
    times = (start.isoformat(" ", "minutes") for start in series.starts)
    rows = ([time, *row] for time, row in zip(times, table_mw, strict=False))
    write_csv(path, ["time", *series.columns_mw], rows)


def _study_text(study: ImportedStudy) -> str:
    def comment(text: str, bullet: str = "") -> str:
        indents = {"initial_indent": f"# {bullet}", "subsequent_indent": "# " + " " * len(bullet)}
        return textwrap.TextWrapper(_WIDTH, **indents).fill(text) + "\n"  # type: ignore[arg-type]

    content = {"format_version": 1, "name": study.name, **_NAMED}
    content |= {key: value for key, value in study.keys.items() if value}
    return (
        comment(f"Written by `fcuc init`, from {study.credit}. Assumed, simplified or left out:")
        + "".join(comment(assumption, "- ") for assumption in study.assumptions)
        + yaml.safe_dump(
            content, sort_keys=False, default_flow_style=None, allow_unicode=True, width=_WIDTH
        )
    )
