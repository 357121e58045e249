"""Run a sweep's trials, each in a child run of its own, or find those that are done."""

import json
import logging
import time
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

from fcuc.arrays import fingerprint
from fcuc.dynamics.recipe import STOCK, Recipe
from fcuc.errors import FcucError, StorageError
from fcuc.pipeline import labels, schedules, training
from fcuc.pipeline.backtest.command import backtest
from fcuc.pipeline.config import Config
from fcuc.pipeline.decisions import day_files
from fcuc.pipeline.old_results import set_aside
from fcuc.pipeline.overrides import Trial, as_plain
from fcuc.pipeline.ranking import Finished, short_name
from fcuc.pipeline.result import SUMMARY_FILE
from fcuc.pipeline.session import Place, Session
from fcuc.pipeline.sweep_folders import SweepFolders
from fcuc.targets import source_digest
from fcuc.tracking.registry import CHAMPION

logger = logging.getLogger(__name__)
COMMANDS = {
    "label": labels.label,
    "train": training.train,
    "schedule": schedules.schedule,
    "run": schedules.run,
    "verify": schedules.verify,
    "backtest": backtest,
}
TRAINING_COMMANDS = ("train", "run")


class Trials:
    """A sweep's trials. Each gets its number in the order given."""

    def __init__(
        self,
        session: Session,
        command: str,
        parent: str,
        folders: SweepFolders,
        inputs: Collection[Path],
    ) -> None:
        self.session, self.command, self.parent = session, command, parent
        self._folders, self._inputs = folders, inputs
        self.finished: list[Finished] = []

    def run(self, trials: Sequence[Trial], total: int) -> list[Finished]:
        """Run the unfinished ones. Their networks train in waves, one trial to an actor."""
        numbered = dict(enumerate(trials, len(self.finished)))
        done = {number: self._stored(trial) for number, trial in numbered.items()}
        folders = {number: self._folders.of(trial, number) for number, trial in numbered.items()}
        for number, stored in done.items():
            if stored is None or stored.out != str(folders[number]):
                set_aside(folders[number], self._inputs)
        wanted = [number for number, stored in done.items() if stored is None]
        while wanted:
            with ExitStack() as running:  # an interruption ends the whole wave's runs
                wave: dict[int, _Running] = {}
                while wanted and (not wave or len(wave) < self.session.workers.count):
                    number = wanted.pop(0)
                    trial = numbered[number]
                    logger.info("Trial %d of %d: %s", number + 1, total, short_name(trial.varied))
                    started = _Running(self, trial, folders[number], running)
                    if started.prepare():
                        wave[number] = started
                    else:
                        done[number] = started.finish()
                self._train(list(wave.values()))
                done |= {number: started.finish() for number, started in wave.items()}
        finished = [each for each in done.values() if each]
        self.finished += finished
        return finished

    def _train(self, wave: Sequence["_Running"]) -> None:
        configs, runs = [each.config for each in wave], [each.run for each in wave]
        seconds = training.train_side_by_side(self.session, configs, runs)
        for each, own_s in zip(wave, seconds, strict=True):
            each.busy_s += own_s

    def tags_of(self, trial: Trial) -> dict[str, str]:
        return {"trial_key": fingerprint(self.parent, deciding(trial.config))}

    def _stored(self, trial: Trial) -> Finished | None:
        """A finished trial, if its files are still where it wrote them."""
        tracker = self.session.tracker
        with suppress(Exception):  # whatever fails here fails again, and is marked, in its own run
            inputs_key = _inputs_key(self.session, self.command, trial.config)
            if record := tracker.find({"inputs_key": inputs_key, **self.tags_of(trial)}):
                logged, out = tracker.read_bytes(record.id, SUMMARY_FILE), record.tags["out"]
                if Path(out, SUMMARY_FILE).read_bytes() == logged:
                    status = int(record.tags["exit_status"])
                    return Finished(trial, json.loads(logged), status, record.id, out)
        return None


class _Running:
    """A trial whose run is open. Its duration counts only the time spent on its own work."""

    def __init__(self, trials: Trials, trial: Trial, out: Path, wave: ExitStack) -> None:
        self._session, self._command, self._trial = trials.session, trials.command, trial
        self.config = replace(trial.config, out=str(out))
        self.busy_s = 0.0
        self._began = time.time()
        tracker, tags = self._session.tracker, trials.tags_of(trial)
        for earlier in tracker.runs(tags):  # a trial that fails every time is listed once
            if earlier.status == "FAILED" and "model_version" not in earlier.tags:
                tracker.delete(earlier.id)
        self._open = wave.enter_context(ExitStack())
        self.run = self._open.enter_context(
            tracker.run(short_name(trial.varied), trials.parent, tags)
        )
        self._error: Exception | None = None

    def prepare(self) -> bool:
        """Get its labels. True if it then has networks to train."""
        if self._command in TRAINING_COMMANDS:
            shown_in = self.run if self._command == "train" else None
            try:
                with self._working():
                    return training.prepare(self._session, self.config, shown_in)
            except Exception as error:
                self._error = error
        return False

    def finish(self) -> Finished:
        """A trial that fails is marked, and the others go on."""
        session, run = self._session, self.run
        try:
            with self._open, self._working(), self._shown_if_refused():
                if self._error:
                    raise self._error
                inputs_key = _inputs_key(session, self._command, self.config)
                result = COMMANDS[self._command](session, self.config, Place(run=run))
                run.log_file(result.out / SUMMARY_FILE)
                done = {"exit_status": result.exit_status, "out": result.out}
                run.set_tags(done | {"inputs_key": inputs_key})
        except StorageError:
            raise
        except Exception as error:
            logger.warning("The trial failed: %s", error, exc_info=not isinstance(error, FcucError))
            status = getattr(error, "exit_status", 1)
            return Finished(self._trial, {}, status, run.id, error=str(error))
        return Finished(self._trial, result.summary, result.exit_status, run.id, str(result.out))

    @contextmanager
    def _working(self) -> Iterator[None]:
        began = time.time()
        try:
            yield
        finally:
            self.busy_s += time.time() - began
            self.run.idle_s = max(time.time() - self._began - self.busy_s, 0.0)

    @contextmanager
    def _shown_if_refused(self) -> Iterator[None]:
        """Log what the trial varied, if it fails before it has logged its settings."""
        try:
            yield
        except Exception:
            with suppress(StorageError):
                if not self._session.tracker.record(self.run.id).params:
                    self.run.log_params(self._trial.varied)
            raise


def deciding(config: Config) -> Config:
    """Without the settings that do not change a trial's result."""
    return replace(config, workspace=".", out=None, workers=None, notes=None, tags={}, rank_by=None)


def _inputs_key(session: Session, command: str, config: Config) -> str:
    """What a trial's result depends on besides its settings: files' content and the champion."""
    files = [config.schedule, config.commitment, config.actual]
    if command == "backtest":  # its forecast may be longer than a session will read
        files.append(config.forecast)
        config = replace(config, forecast=None, periods=None)
    study = session.study(config)
    forecast = replace(study.forecast, starts=()), str(study.forecast.starts)
    inputs: list[Any] = [study.grid.resources, forecast, study.load_range_mw, version("fcuc")]
    inputs.append(Recipe(study, config.simulation, STOCK).fingerprint)
    inputs.append(source_digest(as_plain(config)))
    inputs += [day.read_bytes().hex() for day in day_files(config)]
    if command in ("schedule", "backtest") and schedules.needs_network(config):
        inputs.append(session.registry.load(study, config.model or CHAMPION).models)
    given = (Path(name) for name in files if name)
    inputs += [path.read_bytes().hex() for path in given if path.is_file()]
    return fingerprint(inputs, study.min_online_share)
