"""Rank a sweep's settings, each by its mean over the seeds."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fcuc.reporting.figures.canvas import save_figure
from fcuc.reporting.figures.sweeps import ranking
from fcuc.spreadsheet import write_csv
from fcuc.tracking.run import Run

# Heading, place in summary.json, and format. Test scores are shown but never decide the rank.
_TRAINING = [
    ("validation MEA-E (Hz)", "validation.mea_e", ".4f"),
    ("test MEA-E (Hz)", "metrics.roi.mea_e", ".4f"),
    ("test MAX-E (Hz)", "metrics.roi.max_e", ".3f"),
    ("test R2", "metrics.roi.r2", ".4f"),
]
_SCHEDULING = [
    ("cost", "cost", ",.0f"),
    ("secure periods", "secure_periods", ".3g"),
    ("solving (s)", "solve_seconds", ".1f"),
]
_COLUMNS = {
    "label": [("labelling (s)", "label_seconds", ".1f"), ("stable", "statuses.stable", ".0f")],
    "train": _TRAINING,
    "schedule": _SCHEDULING,
    "run": _SCHEDULING,
    "verify": _SCHEDULING[:2],
}


@dataclass(frozen=True)
class Finished:
    varied: Mapping[str, str]
    summary: dict[str, Any]
    exit_status: int
    out: str | None = None
    error: str | None = None

    @property
    def setting(self) -> str:
        named = [f"{key}={value}" for key, value in self.varied.items() if key != "seed"]
        return " ".join(named) or "as given"

    def value(self, place: str) -> float | None:
        found: Any = self.summary
        for key in place.split("."):
            found = found.get(key) if found else None
        return None if found is None else float(found)

    def as_plain(self) -> dict[str, Any]:
        return {
            "overrides": dict(self.varied),
            "out": self.out,
            "error": self.error,
            **self.summary,
        }


def rank(command: str, trials: Sequence[Finished], parent: Run, out: Path) -> str:
    """Write and log the ranking, and give it as text. Secure settings come before cheap ones."""
    columns, groups = _COLUMNS[command], defaultdict(list)
    for trial in trials:
        groups[trial.setting].append(trial)

    def values(setting: str, place: str) -> list[float]:
        return [found for trial in groups[setting] if (found := trial.value(place)) is not None]

    def order(setting: str) -> tuple[float, float]:
        scores = values(setting, columns[0][1])
        insecure = np.subtract(values(setting, "periods"), values(setting, "secure_periods"))
        return (insecure.sum() / len(scores), float(np.mean(scores))) if scores else (np.inf, 0)

    settings = sorted(groups, key=order)
    shown = [["rank", "setting", "trials", *(heading for heading, _, _ in columns), "version"]]
    stored = []
    for number, setting in enumerate(settings, 1):
        good = [trial for trial in groups[setting] if trial.error is None]
        spreads = [_mean_and_spread(values(setting, place)) for _, place, _ in columns]
        best = min(good, key=lambda trial: trial.value(columns[0][1]) or np.inf, default=None)
        version = next(iter(best.summary.get("models", {}).values()), "") if best else ""
        cells = [
            _cell(*spread, form) for spread, (_, _, form) in zip(spreads, columns, strict=True)
        ]
        shown.append(
            [str(number), setting, f"{len(good)}/{len(groups[setting])}", *cells, str(version)]
        )
        stored.append([number, setting, len(good), *np.ravel(spreads), version])

    names = [f"{place}.{kind}" for _, place, _ in columns for kind in ("mean", "std")]
    write_csv(out / "ranking.csv", ["rank", "setting", "trials", *names, "version"], stored)
    parent.log_file(out / "ranking.csv")
    if scores := {s: found for s in settings if (found := values(s, columns[0][1]))}:
        save_figure(out / "ranking.png", ranking(scores, columns[0][0]))
        parent.log_file(out / "ranking.png")
    failures = [f"Failed: {trial.setting}: {trial.error}" for trial in trials if trial.error]
    parent.log_metrics({"trials": len(trials), "failed_trials": len(failures)})
    parent.describe(_markdown(shown))
    widths = [max(map(len, column)) for column in zip(*shown, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in shown]
    return "\n".join(lines + failures)


def _mean_and_spread(values: list[float]) -> tuple[float, float]:
    mean = float(np.mean(values)) if values else np.nan
    return mean, float(np.std(values, ddof=1)) if len(values) > 1 else np.nan


def _cell(mean: float, spread: float, form: str) -> str:
    if np.isnan(mean):
        return "-"
    return f"{mean:{form}}" + ("" if np.isnan(spread) else f" ± {spread:{form}}")


def _markdown(table: list[list[str]]) -> str:
    """Settings may hold users' text, so they go in as code."""
    header, *rows = table
    for row in (rows := [list(row) for row in rows]):
        row[1] = "`" + row[1].replace("`", "'").replace("|", r"\|") + "`"
    lines = [f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows]]
    # The UI folds all but the first lines away.
    return "\n".join([f"First of {len(rows)}: {rows[0][1]}, {header[3]} {rows[0][3]}.\n", *lines])
