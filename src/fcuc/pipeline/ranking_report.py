"""A sweep's ranking as text, a table, a figure and its run's description."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fcuc.errors import StorageError
from fcuc.pipeline.ranking import Finished, Ranking, Standing, short_name
from fcuc.reporting.figures.canvas import save_figure
from fcuc.reporting.figures.sweeps import ranking as ranking_figure
from fcuc.spreadsheet import write_csv
from fcuc.tracking.descriptions import plain
from fcuc.tracking.run import Run
from fcuc.tracking.tracker import Tracker

_ROWS_DESCRIBED = 12


@dataclass(frozen=True)
class _Column:
    heading: str
    place: str  # in summary.json
    form: str

    def cell(self, standing: Standing, with_spread: bool = True) -> str:
        mean, spread = _mean_and_spread(standing.values(self.place))
        if np.isnan(mean):
            return "-"
        shown = (mean, spread) if with_spread and not np.isnan(spread) else (mean,)
        return " ± ".join(f"{value:{self.form}}" for value in shown)


_SCHEDULING = [
    _Column("cost", "cost", ",.0f"),
    _Column("secure periods", "secure_periods", ".3g"),
    _Column("solving (s)", "solve_seconds", ".1f"),
]
_COLUMNS = {
    "label": [
        _Column("labelling (s)", "label_seconds", ".1f"),
        _Column("stable", "statuses.stable", ".0f"),
    ],
    "train": [
        _Column("validation MEA-E (Hz)", "validation.mea_e", ".4f"),
        _Column("test MEA-E (Hz)", "metrics.roi.mea_e", ".4f"),
        _Column("test MAX-E (Hz)", "metrics.roi.max_e", ".3f"),
        _Column("test R2", "metrics.roi.r2", ".4f"),
    ],
    "schedule": _SCHEDULING,
    "run": _SCHEDULING,
    "verify": _SCHEDULING[:2],
    "backtest": _SCHEDULING[:2],
}
# Shown where a trial has them. In ranking.csv they follow `version`.
_FURTHER = [
    _Column("test MED-E (Hz)", "metrics.roi.med_e", ".4f"),
    _Column("scheduled MEA-E (Hz)", "metrics.scheduled.mea_e", ".4f"),
    _Column("insecure, open loop", "metrics.decision.open_loop_insecure_share", ".1%"),
    _Column("dearer, open loop", "metrics.decision.open_loop_extra_cost_share", ".2%"),
    _Column("verified cost", "metrics.decision.verified_cost", ",.0f"),
    _Column("trips simulated", "metrics.decision.simulated_trips", ",.0f"),
]


def publish_ranking(
    command: str, ranking: Ranking, parent: Run, tracker: Tracker, out: Path
) -> str:
    """Write and log the ranking, and give it as text."""
    standings, deciding = ranking.standings, _deciding(ranking)
    usual = _COLUMNS[command]
    further = [c for c in _FURTHER if any(standing.values(c.place) for standing in standings)]
    if deciding not in usual + further:
        further.append(deciding)
    _write_table(out / "ranking.csv", ranking, usual, further)
    parent.log_file(out / "ranking.csv")
    if scores := {standing.name: standing.scores for standing in standings if standing.scores}:
        notes = {standing.name: _gap(ranking, standing) for standing in standings}
        figure = ranking_figure(scores, deciding.heading, notes)
        for path in (out / "ranking.png", out / "ranking.pdf"):
            save_figure(path, figure)
            parent.log_file(path)

    trials = [trial for standing in standings for trial in standing.trials]
    failures = [
        f"Failed: {standing.setting}: {trial.error}"
        for standing in standings
        for trial in standing.trials
        if trial.error
    ]
    parent.log_metrics({"trials": len(trials), "failed_trials": len(failures)})
    if standings[0].can_win:
        parent.set_tags({"winner": standings[0].name})
    for number, standing in enumerate(standings, 1):
        for trial in standing.trials:
            tracker.reopen(trial.run_id).set_tags({"rank": number})
    others = sorted((c for c in usual + further if c != deciding), key=_test_scores_together)
    parent.describe(f"{_markdown(ranking, deciding, others)}\n\n{_how_to_compare(parent)}")
    return "\n".join(
        [
            *_lines(ranking, deciding, others),
            *failures,
            *_infeasible(trials, tracker),
            "",
            headline(ranking, str),
        ]
    )


def headline(ranking: Ranking, quote: Callable[[str], str]) -> str:
    """Which setting won, and by how much. `quote` marks a setting's name."""
    (first, *others), deciding = ranking.standings, _deciding(ranking)
    if not first.scores:
        if all(trial.error for standing in ranking.standings for trial in standing.trials):
            return "Every trial failed."
        return f"No trial's summary has {quote(deciding.place)} to rank by."
    if not first.can_win:
        return "No setting wins: each that has a score gave a schedule that cannot be run."
    words = f"{quote(first.name)} wins, with {deciding.heading} {deciding.cell(first)}."
    if first.order[0]:
        words += " It is not secure in every period, and nor is any other that can be run."
    if unscored := len(first.trials) - len(first.scores):
        words += f" That leaves out {unscored} of its {len(first.trials)} trials, with no score."
    if not others or not others[0].scores:
        return words
    second = others[0]
    if not second.can_win:
        return f"{words} Next is {quote(second.name)}, whose schedule cannot be run."
    if second.order[0] > first.order[0]:
        return f"{words} Next is {quote(second.name)}, with more insecure periods."
    behind = ranking.behind(second)
    words += f" Next is {quote(second.name)}" + (f", {_share(behind)} worse" if behind else "")
    tied = ranking.is_tied(second)
    if tied is None:
        return f"{words}. One seed cannot tell that from noise."
    return f"{words}: {'a tie within' if tied else 'more than'} the seeds' noise."


def _infeasible(trials: Sequence[Finished], tracker: Tracker) -> list[str]:
    return [
        f"Cannot be run: {short_name(trial.trial.varied)}: {_violations(trial, tracker)}"
        for trial in trials
        if not trial.is_feasible
    ]


def _violations(trial: Finished, tracker: Tracker) -> str:
    """In the words of its own verdict, which its run keeps. The summary has only their number."""
    with suppress(StorageError):
        if told := re.search(
            r"(?m)^Not feasible: (.+)", tracker.read_text(trial.run_id, "table.txt")
        ):
            return told[1]
    count = trial.summary.get("violations")
    return f"{count} violation{'s' * (count != 1)}; see {Path(trial.out or '', 'report.html')}"


def _deciding(ranking: Ranking) -> _Column:
    place = ranking.score.place
    every = [column for columns in (*_COLUMNS.values(), _FURTHER) for column in columns]
    return next((c for c in every if c.place == place), _Column(place, place, ".4g"))


def _test_scores_together(column: _Column) -> int:
    order = ("validation.mea_e", "metrics.roi.mea_e", "metrics.roi.med_e")
    return order.index(column.place) if column.place in order else len(order)


def _gap(ranking: Ranking, standing: Standing) -> str:
    if not standing.scores:
        return "-"
    if not standing.can_win:
        return "cannot be run"
    if standing is ranking.standings[0]:
        return "best"
    if standing.order[0] > ranking.standings[0].order[0]:
        return "less secure"
    behind = ranking.behind(standing)
    words = [] if behind is None else [f"+{_share(behind)}"]
    return ", ".join(words + ["tie"] * bool(ranking.is_tied(standing))) or "worse"


def _share(share: float) -> str:
    return f"{100 * share:,.{0 if share >= 0.1 else 1 if share >= 0.01 else 2}f} %"


def _version(standing: Standing) -> int | None:
    return standing.best.version if standing.best else None


def _succeeded(standing: Standing) -> int:
    return sum(trial.error is None for trial in standing.trials)


def _mean_and_spread(values: list[float]) -> tuple[float, float]:
    mean = float(np.mean(values)) if values else np.nan
    return mean, float(np.std(values, ddof=1)) if len(values) > 1 else np.nan


def _write_table(
    path: Path, ranking: Ranking, usual: list[_Column], further: list[_Column]
) -> None:
    def names(columns: list[_Column]) -> list[str]:
        return [f"{column.place}.{kind}" for column in columns for kind in ("mean", "std")]

    def figures(standing: Standing, columns: list[_Column]) -> list[float]:
        return [each for c in columns for each in _mean_and_spread(standing.values(c.place))]

    header = ["rank", "setting", "trials", *names(usual), "version", "behind", "tie"]
    rows = []
    for number, s in enumerate(ranking.standings, 1):
        tied = ranking.is_tied(s) if number > 1 else None
        row = [number, s.setting, _succeeded(s), *figures(s, usual), _version(s)]
        rows.append([*row, ranking.behind(s), tied, *figures(s, further)])
    write_csv(path, header + names(further), rows)


def _lines(ranking: Ranking, deciding: _Column, others: list[_Column]) -> list[str]:
    headings = (column.heading for column in others)
    table = [["rank", "setting", "trials", deciding.heading, "behind", *headings, "version"]]
    for number, s in enumerate(ranking.standings, 1):
        trials = f"{_succeeded(s)}/{len(s.trials)}"
        row = [str(number), s.name, trials, deciding.cell(s), _gap(ranking, s)]
        table.append([*row, *(column.cell(s) for column in others), str(_version(s) or "")])
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in table]


def _how_to_compare(parent: Run) -> str:
    """Not by the Compare page, whose names lag behind its values when it is scrolled."""
    return (
        f"To compare the trials, search the table of runs for `tags.mlflow.parentRunId = "
        f"'{parent.id}'`, and choose parameters and metrics under Columns."
    )


def _markdown(ranking: Ranking, deciding: _Column, others: list[_Column]) -> str:
    """The UI folds all but the first lines away, and sets a table's columns with no space."""
    gap = "&emsp;"
    table = [
        ["#", "Setting", plain(deciding.heading), "Behind", *(c.heading for c in others), "Version"]
    ]
    for number, s in enumerate(ranking.standings[:_ROWS_DESCRIBED], 1):
        cells = (column.cell(s, with_spread=False) for column in others)  # or the rows wrap
        version = str(_version(s) or "")
        table.append(
            [str(number), plain(s.name), deciding.cell(s), _gap(ranking, s), *cells, version]
        )
    header, *rows = ("| " + " | ".join(cell + gap for cell in row) + " |" for row in table)
    lines = [header, "|" + " :--- |" * len(table[0]), *rows]
    if len(ranking.standings) > _ROWS_DESCRIBED:
        lines += ["", f"All {len(ranking.standings)} are in ranking.csv, among the artifacts."]
    return "\n".join([headline(ranking, lambda name: f"**{plain(name)}**"), "", *lines])
