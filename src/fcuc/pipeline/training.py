"""Train, score and register a pair of networks, or find the run that already did."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from functools import partial
from importlib.metadata import version
from operator import call
from pathlib import Path
from typing import Any

import numpy as np

from fcuc.arrays import fingerprint
from fcuc.errors import FcucError
from fcuc.labeling.dataset import Dataset
from fcuc.learning import metrics
from fcuc.learning.trained import Trained
from fcuc.pipeline import training_record
from fcuc.pipeline.config import Config
from fcuc.pipeline.labels import held_out, log_labels, training_labels
from fcuc.pipeline.result import Result, finish
from fcuc.pipeline.session import Place, Session, output_folder
from fcuc.pipeline.simulators import simulators
from fcuc.reporting.content import Sampling
from fcuc.tracking.pair import ModelPair
from fcuc.tracking.registry import Registered
from fcuc.tracking.run import Run

logger = logging.getLogger(__name__)
_SECTIONS = ("sampling", "network", "evaluation")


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
    found = {"models": registered.models, "mlflow_run_id": registered.run_id}
    return finish(out, model.scores | found, "\n".join(lines))


def trained_model(session: Session, config: Config, place: Place, out: Path) -> TrainedModel:
    if finished := _finished(session, config):
        logger.info("Reusing version %d, trained with these settings", finished.registered.version)
        if place.parent and not session.tracker.find(place.tags):
            with session.run(
                config, "train", _SECTIONS, place
            ) as run:  # so that it can be compared
                run.log_metrics(session.tracker.record(finished.registered.run_id).metrics)
                run.set_tags({"reused_run": finished.registered.run_id})
                run.set_tags({"model_version": finished.registered.version})
        return finished

    study = session.study(config)
    limit_hz = config.limits.nadir_on(study.grid.frequency_hz)
    with session.run(config, "train", _SECTIONS, place) as run:
        labels = training_labels(session, config)
        log_labels(run, labels, limit_hz)
        dataset, validation = labels.collection.dataset, held_out(session, config, "validation")
        test = held_out(session, config, "test")
        logger.info("Training on %d labels", len(dataset))
        trained: Trained = session.once(_work_key(session, config), _training(session, config))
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
        scores = _score(run, trained, validation, test, config)
        scores["labels"] = len(dataset)
        true_hz, predicted_hz = test.nadir_hz, trained.nadir.nadir_hz(test.scenarios)
        rounds = labels.collection.rounds
        sampling = Sampling(config.sampling.method, rounds, dataset.nadir_hz, dataset.unstable)
        found = training_record.TrainingRecord(
            scores, true_hz[test.stable], predicted_hz[test.stable], sampling
        )
        training_record.log(run, found, out, limit_hz, study.grid.frequency_hz)

        figures = {f"roi.{name}": value for name, value in scores["metrics"]["roi"].items()}
        registered = session.registry.register(run.id, pair, figures)
        run.set_tags({"work_key": _work_key(session, config), "model_version": registered.version})
    return TrainedModel(registered, scores)


def train_side_by_side(session: Session, configs: Sequence[Config]) -> None:
    """Train ahead on the actors. Whatever fails here fails again, and is marked, in its own run."""
    jobs = {}
    for config in configs:
        with suppress(FcucError):
            if not _finished(session, config):
                jobs[_work_key(session, config)] = _training(session, config)
    keys = list(jobs)
    for position, trained in session.workers.map(call, jobs.values()):
        if not isinstance(trained, Exception):
            session.remember(keys[position], trained)


def _training(session: Session, config: Config) -> partial[Trained]:
    from fcuc.learning.training import train_predictors  # torch is slow to import

    grid, dataset = session.study(config).grid, training_labels(session, config).collection.dataset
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
    )


def _work_key(session: Session, config: Config) -> str:
    """A digest of all that decides the trained networks and their scores."""
    study, evaluation = session.study(config), config.evaluation
    return fingerprint(
        (version("fcuc"), study.name, simulators(session, config).chosen.fingerprint),
        (study.load_range_mw, study.min_online_share, config.counted_losses),
        (config.sampling, config.audit, config.network, config.seed),
        (config.limits.on_grid(study.grid), evaluation.roi_drop_hz),
        (evaluation.seed, evaluation.validation, evaluation.test),
    )


def _finished(session: Session, config: Config) -> TrainedModel | None:
    record = session.tracker.find({"work_key": _work_key(session, config)})
    registered = session.registry.reuse(session.study(config), record.id) if record else None
    found = training_record.read(session.tracker, registered.run_id) if registered else None
    return TrainedModel(registered, found.scores) if registered and found else None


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
    run.log_curves(trained.curves)
    run.log_metrics(on_test | scores)
    return {"metrics": on_test} | scores
