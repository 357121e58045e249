"""Train, score and register a pair of networks, or find the run that already did."""

import logging
import shutil
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from dataclasses import asdict, dataclass, replace
from functools import partial
from importlib.metadata import version
from operator import call
from pathlib import Path
from typing import Any

import numpy as np

from fcuc.arrays import fingerprint
from fcuc.errors import FcucError, StorageError
from fcuc.labeling.dataset import Dataset
from fcuc.learning import metrics
from fcuc.learning.supervision import Supervision, reported_losses
from fcuc.learning.trained import Trained
from fcuc.pipeline import training_record
from fcuc.pipeline.config import Config
from fcuc.pipeline.decisions import decision_scores, on_each_day
from fcuc.pipeline.labels import held_out, log_labels, repair_labels, training_labels
from fcuc.pipeline.overrides import as_plain
from fcuc.pipeline.result import Result, finish
from fcuc.pipeline.sample_space import space_key
from fcuc.pipeline.scheduled_labels import scheduled_errors
from fcuc.pipeline.session import Place, Session, annotate, output_folder
from fcuc.pipeline.simulators import simulators
from fcuc.reporting.content import Sampling
from fcuc.targets import names_in, source_digest
from fcuc.tracking.pair import ModelPair
from fcuc.tracking.provenance import code_tags
from fcuc.tracking.registry import Registered
from fcuc.tracking.relay import relaying
from fcuc.tracking.run import Run, flatten

logger = logging.getLogger(__name__)
_SECTIONS = ("sampling", "network", "trainer", "callbacks", "evaluation")
_LONG_EPOCHS = 100  # fewer do not repay the seconds that an actor takes to import torch
_ADDED_LATER = ("decision.", "scheduled.", "by_labels.")  # metrics that depend on other settings


@dataclass(frozen=True, eq=False)
class TrainedModel:
    registered: Registered
    scores: dict[str, Any]  # as in summary.json


def train(session: Session, config: Config, place: Place) -> Result:
    session.study(config)
    out = output_folder(config, "train")
    model = trained_model(session, config, place, out)
    registered, roi = model.registered, model.scores["metrics"]["roi"]
    role = "the champion" if registered.is_champion else "not the champion: see `fcuc promote`"
    lines = [f"Registered {', '.join(registered.models)} version {registered.version}, {role}."]
    if roi["r2"] is not None:
        lines.append(
            f"Drops up to {config.evaluation.roi_drop_hz:g} Hz, {roi['samples']} test labels: "
            f"MAX-E {roi['max_e']:.4f}, MED-E {roi['med_e']:.4f}, MEA-E {roi['mea_e']:.4f} Hz, "
            f"R2 {roi['r2']:.4f}"
        )
    if on_days := model.scores["metrics"].get("decision"):
        lines.append(_decision_words(on_days))
    found = {"models": registered.models, "mlflow_run_id": registered.run_id}
    return finish(out, model.scores | found, "\n".join(lines))


def _decision_words(on_days: dict[str, Any]) -> str:
    secure, periods = on_days["open_loop_secure_periods"], on_days["periods"]
    words = f"Open loop: secure in {secure} of {periods} periods"
    if (extra := on_days["open_loop_extra_cost_share"]) is not None:
        words += f", at {extra:+.2%} on the verified cost"
    words += f". Verified: {on_days['verified_days']} of {on_days['days']} days"
    trips = on_days["simulated_trips"]
    return words + ("." if trips is None else f", after {trips:,} simulated trips.")


def trained_model(session: Session, config: Config, place: Place, out: Path) -> TrainedModel:
    days = on_each_day(session, config)
    if model := finished_model(session, config):
        logger.info("Reusing version %d, trained with these settings", model.registered.version)
        _show_reuse(session, config, place, model.registered)
    else:
        model = _train_and_register(session, config, place, out)
    if not days:
        return model
    on_days = decision_scores(session, config, model.registered)
    (place.run or session.tracker.reopen(model.registered.run_id)).log_metrics(on_days)
    return replace(model, scores=model.scores | {"metrics": model.scores["metrics"] | on_days})


def finished_model(session: Session, config: Config) -> TrainedModel | None:
    """A run gets its key once its model is registered, so how it ended does not matter."""
    record = next(iter(session.tracker.runs({"work_key": _work_key(session, config)})), None)
    registered = session.registry.reuse(session.study(config), record.id) if record else None
    found = training_record.read(session.tracker, registered.run_id) if registered else None
    return TrainedModel(registered, found.scores) if registered and found else None


def prepare(session: Session, config: Config, run: Run | None = None) -> bool:
    """Get the labels to train on, or False if the model exists. `run` gets the settings first."""
    on_each_day(session, config)
    if finished_model(session, config):
        return False
    with session.run(config, "train", _SECTIONS, Place(run=run)) if run else nullcontext():
        _training(session, config)
    return True


def train_side_by_side(
    session: Session, configs: Sequence[Config], runs: Sequence[Run] = ()
) -> list[float]:
    """Train ahead on the actors, and give the seconds that each took. `runs` get their losses.

    Whatever fails here fails again, and is marked, in its own run.
    """
    jobs, first, seconds = {}, {}, [0.0] * len(configs)
    with ExitStack() as watching:
        for k, config in enumerate(configs):
            with suppress(FcucError):
                key = _work_key(session, config)
                if key not in jobs and not finished_model(session, config):
                    jobs[key], first[key] = _training(session, config), k
                    watching.enter_context(_watched(session, config, runs[k] if runs else None))
        keys = list(jobs)
        for position, trained in session.workers.map(call, jobs.values()):
            if not isinstance(trained, Exception):
                session.remember(keys[position], trained)
                seconds[first[keys[position]]] = trained.seconds
    return seconds


def _show_reuse(session: Session, config: Config, place: Place, model: Registered) -> None:
    if place.run is None:
        annotate(session.tracker.reopen(model.run_id), config)
        return
    with session.run(config, "train", _SECTIONS, place) as run:  # so that it can be compared
        original = session.tracker.record(model.run_id).metrics
        run.log_metrics({k: v for k, v in original.items() if not k.startswith(_ADDED_LATER)})
        run.set_tags({"reused_run": model.run_id, "model_version": model.version})


def _train_and_register(session: Session, config: Config, place: Place, out: Path) -> TrainedModel:
    study, key = session.study(config), _work_key(session, config)
    limit_hz = config.limits.nadir_on(study.grid.frequency_hz)
    with session.run(config, "train", _SECTIONS, place) as run:
        _require_trainable(session, config)
        labels = training_labels(session, config)
        log_labels(run, labels, limit_hz)
        dataset, validation = _taught(session, config), held_out(session, config, "validation")
        test = held_out(session, config, "test")
        logger.info("Training on %d labels", len(dataset))
        with _watched(session, config, run):
            trained: Trained = session.once(key, partial(_train_now, session, config))
        pair = ModelPair.of(
            study,
            trained.nadir,
            trained.stability,
            dataset,
            validation,
            features=config.network.features,
            contingencies=config.counted_losses,
            roi_drop_hz=config.evaluation.roi_drop_hz,
            others=trained.others,
        )
        pair = replace(pair, scheduled_errors=scheduled_errors(session, config, trained))
        scores = _score(run, trained, validation, test, config)
        figures = dict(
            flatten(scores["metrics"] | {k: v for k, v in scores.items() if k != "metrics"})
        )
        scores["labels"] = len(dataset)
        true_hz, predicted_hz = test.nadir_hz, trained.nadir.nadir_hz(test.scenarios)
        chosen, rounds = labels.collection.dataset, labels.collection.rounds
        sampling = Sampling(config.sampling.method, rounds, chosen.nadir_hz, chosen.unstable)
        found = training_record.TrainingRecord(
            scores, true_hz[test.stable], predicted_hz[test.stable], sampling
        )
        training_record.log(run, found, out, limit_hz, study.grid.frequency_hz)
        registered = session.registry.register(run.id, pair, figures)
        run.set_tags({"work_key": key, "model_version": registered.version})
    shutil.rmtree(_checkpoints(session, config), ignore_errors=True)
    return TrainedModel(registered, scores)


def _taught(session: Session, config: Config) -> Dataset:
    """The labels to train on: those sampled, and any that repair has stored."""
    chosen = training_labels(session, config).collection.dataset
    added = repair_labels(session, config)
    return Dataset.concatenate([chosen, added]) if added else chosen


def _require_trainable(session: Session, config: Config) -> None:
    """Try the user's own parts before any labelling."""
    if _has_own_parts(config):
        from fcuc.learning.training import require_trainable  # torch is slow to import

        grid = session.study(config).grid
        supervision = Supervision(config.trainer, config.callbacks)
        key = ("trainable", _work_key(session, config))
        session.once(key, partial(require_trainable, grid, config.network, supervision))


def _training(session: Session, config: Config) -> partial[Trained]:
    from fcuc.learning.training import train_predictors  # torch is slow to import

    _require_trainable(session, config)
    grid, dataset = session.study(config).grid, _taught(session, config)
    validation, roi_hz = held_out(session, config, "validation"), config.evaluation.roi_drop_hz
    nadir, *others = config.limits.on_grid(grid).limited
    return partial(
        train_predictors,
        grid,
        dataset,
        validation,
        config.network,
        config.seed,
        nadir.limit,
        roi_hz,
        others,
        Supervision(config.trainer, config.callbacks, _checkpoints(session, config)),
    )


def _train_now(session: Session, config: Config) -> Trained:
    """Long trainings share the actors. A user's own code stays in the user's process."""
    train, is_long = _training(session, config), config.network.epochs >= _LONG_EPOCHS
    in_process = _has_own_parts(config) or config.ray.address or config.workers == 1
    return train(run_all=session.workers.run_all) if is_long and not in_process else train()


def _has_own_parts(config: Config) -> bool:
    return bool(config.trainer or config.callbacks or any(names_in(asdict(config.network))))


def _checkpoints(session: Session, config: Config) -> Path:
    """The folder depends on the code's version, since another may lay checkpoints out otherwise."""
    key = fingerprint(_work_key(session, config), code_tags()["code_version"])
    return session.workspace / "checkpoints" / key


@contextmanager
def _watched(session: Session, config: Config, run: Run | None) -> Iterator[None]:
    """Within it the training keeps checkpoints, and its losses reach `run`."""
    folder = _checkpoints(session, config)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise StorageError(f"{folder}: cannot make the folder: {error.strerror}") from error
    try:
        with relaying(run, partial(reported_losses, folder)) if run else nullcontext():
            yield
    finally:
        with suppress(OSError):
            folder.rmdir()  # if it was too brief for a checkpoint


def _work_key(session: Session, config: Config) -> str:
    """A digest of all that decides the trained networks and their scores."""
    study, evaluation, plain = session.study(config), config.evaluation, as_plain(config)
    learning = {key: plain[key] for key in ("sampling", "network", "trainer", "callbacks")}
    added = repair_labels(session, config)
    return fingerprint(
        (version("fcuc"), study.name, simulators(session, config).chosen.fingerprint),
        space_key(session, config),
        (learning, source_digest(learning), config.audit, config.seed),
        (config.limits.on_grid(study.grid), evaluation.roi_drop_hz),
        (evaluation.seed, evaluation.validation, evaluation.test, evaluation.calibration),
        added and added.fingerprint,
    )


def _score(
    run: Run, trained: Trained, validation: Dataset, test: Dataset, config: Config
) -> dict[str, Any]:
    region = (trained.nadir.nominal_hz, config.evaluation.roi_drop_hz)
    on_test = asdict(metrics.nadir_metrics(trained.nadir, test, *region))
    scores = {
        "stability": asdict(metrics.stability_metrics(trained.stability, test)),
        "validation": asdict(metrics.nadir_metrics(trained.nadir, validation, *region).roi),
        "train_seconds": trained.seconds,
        "nadir_train_seconds": trained.nadir_seconds,
    }
    for field, network in trained.others.items():
        measured = np.isfinite(test.measured(field))
        pair = network(test.scenarios[measured]), test.measured(field)[measured]
        on_test[field] = asdict(metrics.Accuracy.of(*pair))
    run.log_dataset(validation, "validation")
    run.log_dataset(test, "test")
    run.extend_curves(trained.curves)
    return {"metrics": on_test} | scores
