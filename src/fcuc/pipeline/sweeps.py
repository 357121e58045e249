"""A sweep: its trials under one parent run, their ranking, and the winner's aliases."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from fcuc.arrays import fingerprint
from fcuc.errors import InputError
from fcuc.pipeline import training
from fcuc.pipeline.adaptive import search_with_optuna
from fcuc.pipeline.config import Config
from fcuc.pipeline.cost_curve import plot_cost_of_security
from fcuc.pipeline.label_curves import plot_error_against_labels
from fcuc.pipeline.old_results import inputs_of, set_aside
from fcuc.pipeline.overrides import Search, Trial
from fcuc.pipeline.ranking import Finished, Ranking, Score, rank
from fcuc.pipeline.ranking_report import headline, publish_ranking
from fcuc.pipeline.result import Result, finish
from fcuc.pipeline.score_curves import score_curves
from fcuc.pipeline.session import Session, annotate, output_folder
from fcuc.pipeline.sweep_folders import SweepFolders, common_folder
from fcuc.pipeline.trial_table import write_trials
from fcuc.pipeline.trials import COMMANDS, TRAINING_COMMANDS, Trials, deciding
from fcuc.reporting.sweep_curves import write_curves
from fcuc.tracking.descriptions import Verdict
from fcuc.tracking.run import Run


def first_config(plan: Sequence[Trial] | Search) -> Config:
    return (plan.example() if isinstance(plan, Search) else plan)[0].config


def sweep(session: Session, command: str, plan: Sequence[Trial] | Search) -> Result:
    known = plan.example() if isinstance(plan, Search) else plan
    count = plan.settings_tried * len(known) if isinstance(plan, Search) else len(plan)
    first, inputs = known[0].config, inputs_of(trial.config for trial in known)
    shared_out = common_folder(plan)
    set_aside(shared_out, inputs, count)
    _require_sweepable(command, known)
    score, out = Score.of(command, first), output_folder(replace(first, out=shared_out), "sweep")
    folders = SweepFolders.of_plan(plan, out)
    with _parent(session, command, plan, known) as parent, session.registry.keeping_aliases():
        trials = Trials(session, command, parent.id, folders, inputs)
        if isinstance(plan, Search):
            search_with_optuna(plan, trials, score)
        else:
            trials.run(plan, count)
        ranking = rank(trials.finished, score)
        lines = [publish_ranking(command, ranking, parent, session.tracker, out)]
        if command in TRAINING_COMMANDS:
            lines += _nominate_winners(session, ranking, parent)
        plot_cost_of_security(trials.finished, parent, out)
        if command == "train":
            plot_error_against_labels(session, trials.finished, parent, out)
        _publish_tables(trials.finished, score, parent, out)
    statuses = [trial.exit_status for trial in trials.finished]
    # A setting that cannot be trained is a finding. A schedule that was not verified is a fault.
    status = min(statuses) if command in ("label", "train") else max(statuses)
    text = "\n".join(lines)
    summary = {
        "trials": [trial.as_plain() for trial in trials.finished],
        "winner": ranking.winner_as_plain(),
        "mlflow_run_id": parent.id,
        "text": text,
        "exit_status": status,
    }
    return finish(out, summary, text, status)


def _publish_tables(trials: Sequence[Finished], score: Score, parent: Run, out: Path) -> None:
    write_trials(out / "trials.csv", trials)
    parent.log_file(out / "trials.csv")
    if curves := score_curves(trials, score):
        files = out / "curves.csv", out / "curves.pdf"
        write_curves(*files, curves)
        for path in files:
            parent.log_file(path)


def _require_sweepable(command: str, trials: Sequence[Trial]) -> None:
    if command not in COMMANDS:
        raise InputError(f"`{command}` cannot be swept; {', '.join(COMMANDS)} can")
    for key in _varied(trials):
        if key == "workers" or key.startswith("ray."):
            raise InputError(f"{key} cannot be swept: all trials share one set of actors")
        if key == "rank_by":
            raise InputError(
                "rank_by cannot be swept: run the sweep again with each, which is quick"
            )
    if len({trial.config.workspace for trial in trials}) > 1:
        raise InputError("workspace cannot differ between trials: they share its labels and runs")
    for trial in trials:
        trial.config.require_keys_of(command)


def _varied(trials: Sequence[Trial]) -> list[str]:
    return list(dict.fromkeys(key for trial in trials for key in trial.varied))


@contextmanager
def _parent(
    session: Session, command: str, plan: Sequence[Trial] | Search, known: Sequence[Trial]
) -> Iterator[Run]:
    """The same sweep goes on in the same run. So does a search that is given more trials."""
    key = fingerprint(command, [deciding(trial.config) for trial in known])
    params: dict[str, object] = {"command": command, "trials": len(known)}
    if isinstance(plan, Search):
        key = fingerprint(
            key, plan.dimensions, plan.at_once, plan.sampler_seed, plan.random_settings
        )
        params = {"command": command, "sweeper": "optuna"}
    words = [key.removesuffix("._target_").rpartition(".")[2] for key in _varied(known)]
    shown = [word for word in words if word != "seed" or len(words) == 1]
    name = f"sweep {', '.join(shown) or command}"
    earlier = next(iter(session.tracker.runs({"sweep_key": key})), None)
    with session.tracker.run(name, None, {"command": "sweep", "sweep_key": key}, earlier) as parent:
        parent.log_params({"sweep": params})
        annotate(parent, known[0].config)
        yield parent


def _nominate_winners(session: Session, ranking: Ranking, parent: Run) -> Iterator[str]:
    """The best trial of each study becomes its challenger, and its champion if it has none."""
    nominated: set[str] = set()
    for standing in ranking.standings:
        if standing.best is None:
            continue
        config = standing.best.trial.config
        study = session.study(config)
        if study.name in nominated or not (model := training.finished_model(session, config)):
            continue
        words = f"{standing.name} is its study's best." if nominated else headline(ranking, str)
        nominated.add(study.name)
        number = model.registered.version
        reigns = session.registry.nominate(study, number, Verdict(words, run_id=parent.id))
        role = "the champion" if reigns else "the challenger: see `fcuc promote`"
        yield f"Version {number} of {study.name} is {role}."
