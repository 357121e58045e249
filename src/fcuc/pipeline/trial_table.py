"""`trials.csv`: a row for each trial of a sweep."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from fcuc.pipeline.ranking import Finished
from fcuc.spreadsheet import write_csv

TRIALS_FORMAT = 1
_OWN_COLUMNS = ("exit_status", "error", "folder", "mlflow_run_id", "format_version")


def write_trials(path: Path, trials: Sequence[Finished]) -> None:
    """A column for each setting that varies, then one for each number in the trials' summaries."""
    settings = list(dict.fromkeys(key for trial in trials for key in trial.trial.varied))
    numbers = [dict(_numbers(trial.summary)) for trial in trials]
    metrics = list(
        dict.fromkeys(name for own in numbers for name in own if name not in _OWN_COLUMNS)
    )
    headings = [f"summary.{name}" if name in settings else name for name in metrics]
    rows = (
        [
            number,
            *(_setting(trial.trial.varied.get(key)) for key in settings),
            *(own.get(name) for name in metrics),
            *(trial.exit_status, trial.error, trial.out, trial.run_id, TRIALS_FORMAT),
        ]
        for number, (trial, own) in enumerate(zip(trials, numbers, strict=True))
    )
    write_csv(path, ["trial", *settings, *headings, *_OWN_COLUMNS], rows)


def _numbers(summary: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, float]]:
    for key, value in summary.items():
        if isinstance(value, dict):
            yield from _numbers(value, f"{prefix}{key}.")
        elif isinstance(value, int | float):
            yield f"{prefix}{key}", value


def _setting(text: str | None) -> str | float | None:
    """As text, a negative number would be guarded as a formula."""
    try:
        return float(text) if text and text.startswith("-") else text
    except ValueError:
        return text
