"""Run a command for every trial of a sweep, under one parent run, and rank the trials."""

import json
import logging
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

from fcuc.arrays import fingerprint
from fcuc.dynamics.recipe import STOCK, Recipe
from fcuc.errors import FcucError, InputError, StorageError
from fcuc.pipeline import labels, schedules, training
from fcuc.pipeline.config import Config
from fcuc.pipeline.old_results import inputs_of, set_aside
from fcuc.pipeline.overrides import Trial
from fcuc.pipeline.ranking import Finished, rank
from fcuc.pipeline.result import Result, finish
from fcuc.pipeline.session import Place, Session, output_folder
from fcuc.tracking.registry import CHAMPION

logger = logging.getLogger(__name__)
_COMMANDS = {
    "label": labels.label,
    "train": training.train,
    "schedule": schedules.schedule,
    "run": schedules.run,
    "verify": schedules.verify,
}
_TRAINED_AHEAD = 8  # few, so that a kill loses little
_SUMMARY = "summary.json"


def sweep(session: Session, command: str, trials: Sequence[Trial]) -> Result:
    first, inputs = trials[0].config, inputs_of(trial.config for trial in trials)
    set_aside(first.out, inputs, len(trials))
    if command not in _COMMANDS:
        raise InputError(f"`{command}` cannot be swept; {', '.join(_COMMANDS)} can")
    varied = list(dict.fromkeys(key for trial in trials for key in trial.varied))
    if shared := [key for key in varied if key == "workers" or key.startswith("ray.")]:
        raise InputError(f"{shared[0]} cannot be swept: all trials share one set of actors")
    for trial in trials:
        trial.config.require_keys_of(command)
    out = output_folder(first, "sweep")
    key = fingerprint(command, [_settings(trial.config) for trial in trials])
    earlier = next(iter(session.tracker.runs({"sweep_key": key})), None)
    name = f"sweep {', '.join(key.rpartition('.')[2] for key in varied) or command}"
    tags = {"command": "sweep", "sweep_key": key}
    with session.tracker.run(name, tags=tags, resume=earlier) as parent:
        parent.log_params({"sweep": {"command": command, "trials": len(trials)}})
        stored = [_stored(session, command, trial, parent.id) for trial in trials]
        for number, done in enumerate(stored):
            if done is None or done.out != str(out / str(number)):
                set_aside(out / str(number), inputs)
        finished = []
        for number, trial in enumerate(trials):
            if command in ("train", "run") and number % _TRAINED_AHEAD == 0:
                ahead = trials[number : number + _TRAINED_AHEAD]
                training.train_side_by_side(session, [trial.config for trial in ahead])
            logger.info("Trial %d of %d: %s", number + 1, len(trials), _name(trial))
            finished.append(
                stored[number] or _run(session, command, trial, parent.id, out / str(number))
            )
        text = rank(command, finished, parent, out)
    summary = {"trials": [trial.as_plain() for trial in finished], "mlflow_run_id": parent.id}
    statuses = [trial.exit_status for trial in finished]
    # A setting that cannot be trained is a finding. A schedule that was not verified is a fault.
    return finish(
        out, summary, text, min(statuses) if command in ("label", "train") else max(statuses)
    )


def _run(session: Session, command: str, trial: Trial, parent: str, out: Path) -> Finished:
    """A trial that fails is marked, and the others go on."""
    config, tracker = replace(trial.config, out=str(out)), session.tracker
    place = _place(trial, parent)
    try:
        done = {"inputs_key": _inputs_key(session, command, config), **place.tags}
        result = _COMMANDS[command](session, config, place)
    except StorageError:
        raise
    except Exception as error:
        expected = isinstance(error, FcucError)
        logger.warning("The trial failed: %s", error, exc_info=not expected)
        if not tracker.runs(place.tags):  # it failed before it had a run of its own
            with suppress(type(error)), tracker.run(_name(trial), parent, place.tags) as run:
                run.log_params(trial.varied)
                raise
        return Finished(trial.varied, {}, getattr(error, "exit_status", 1), error=str(error))
    if record := tracker.find(place.tags):
        run = tracker.reopen(record.id)
        run.log_file(result.out / _SUMMARY)
        run.set_tags(done | {"exit_status": result.exit_status, "out": result.out})
    return Finished(trial.varied, result.summary, result.exit_status, str(result.out))


def _place(trial: Trial, parent: str) -> Place:
    return Place(_name(trial), parent, {"trial_key": fingerprint(parent, _settings(trial.config))})


def _stored(session: Session, command: str, trial: Trial, parent: str) -> Finished | None:
    """A finished trial, if its files are still where it wrote them."""
    with suppress(Exception):  # whatever fails here fails again, and is marked, in its own run
        inputs_key = _inputs_key(session, command, trial.config)
        if record := session.tracker.find({"inputs_key": inputs_key, **_place(trial, parent).tags}):
            logged, out = session.tracker.read_bytes(record.id, _SUMMARY), record.tags["out"]
            if Path(out, _SUMMARY).read_bytes() == logged:
                status = int(record.tags["exit_status"])
                return Finished(trial.varied, json.loads(logged), status, out)
    return None


def _inputs_key(session: Session, command: str, config: Config) -> str:
    """What a trial's result depends on besides its settings: files' content and the champion."""
    study = session.study(config)
    forecast = (study.forecast.load_mw, study.forecast.wind_mw, study.forecast.period_h)
    inputs: list[Any] = [study.grid.units, forecast, study.load_range_mw, version("fcuc")]
    inputs.append(Recipe(study, config.simulation, STOCK).fingerprint)
    if command == "schedule" and schedules.needs_network(config):
        inputs.append(session.registry.load(study, config.model or CHAMPION).models)
    if command == "verify" and config.schedule and Path(config.schedule).is_file():
        inputs.append(Path(config.schedule).read_bytes().hex())
    return fingerprint(inputs, study.min_online_share)


def _settings(config: Config) -> Config:
    return replace(config, workspace=".", out=None, workers=None)


def _name(trial: Trial) -> str:
    """Short enough for the UI's first column."""
    pairs = (f"{key.rpartition('.')[2]}={Path(value).name}" for key, value in trial.varied.items())
    return " ".join(pairs) or "trial"
