"""Collect the labels for training, and those held out."""

import logging
from collections import Counter
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from fcuc.labeling.audit import Audit, audit_labels, settled_finely
from fcuc.labeling.dataset import Dataset
from fcuc.labeling.encoding import decode_scenarios
from fcuc.labeling.export import write_labels
from fcuc.labeling.selection import Collection, collect_labels
from fcuc.learning.metrics import nadir_metrics
from fcuc.pipeline.config import Config
from fcuc.pipeline.result import Result, finish
from fcuc.pipeline.sample_space import drawn, regulated, space_key
from fcuc.pipeline.scheduled_labels import with_scheduled_labels
from fcuc.pipeline.session import Place, Session, output_folder
from fcuc.pipeline.simulators import REPAIR, simulators
from fcuc.tracking.run import Run

logger = logging.getLogger(__name__)
NEAR_LIMIT_HZ = 0.2
_TYPICAL_ROWS = 2000
_FINER = 5  # the audit divides the time step by this to settle a disagreement


@dataclass(eq=False)
class Labels:
    collection: Collection
    seconds: float  # simulating, without start-up and audit
    simulated: int  # those that the store lacked
    audit: Audit | None
    validation_r2: dict[int, float] = field(default_factory=dict)  # by round, under a target


def label(session: Session, config: Config, place: Place) -> Result:
    study, out = session.study(config), output_folder(config, "label")
    with session.run(config, "label", ("sampling",), place) as run:
        labels = training_labels(session, config)
        log_labels(run, labels, config.limits.nadir_on(study.grid.frequency_hz))
        dataset = labels.collection.dataset
        write_labels(out / "labels.csv", study.grid, dataset, labels.collection.rounds)
        statuses = Counter(str(outcome.status) for outcome in dataset.outcomes)
        summary = {
            "labels": len(dataset),
            "label_seconds": labels.seconds,
            "simulated": labels.simulated,
            "simulator": simulators(session, config).chosen.name,
            "statuses": dict(statuses.most_common()),
            "audit": labels.audit.metrics if labels.audit else None,
            "mlflow_run_id": run.id,
        }
        counts = ", ".join(f"{count} {status}" for status, count in statuses.most_common())
        text = (
            f"{len(dataset)} labels: {counts}.\n"
            f"Simulated {labels.simulated} in {labels.seconds:.1f} s; the rest were stored."
        )
        return finish(out, summary, text)


def training_labels(session: Session, config: Config) -> Labels:
    """Trials that differ only in how they train share one collection."""
    recipe = simulators(session, config).chosen
    stopping = (config.network, config.evaluation) if config.sampling.target_r2 else ()
    choice = (config.sampling, config.seed, config.limits, config.audit)
    key = ("labels", recipe.fingerprint, space_key(session, config))
    region = config.evaluation.roi_drop_hz
    return session.once((*key, *choice, region, *stopping), lambda: _collect(session, config))


def repair_labels(session: Session, config: Config) -> Dataset | None:
    """The stored trips of verified schedules that training is asked to add. None are simulated."""
    if not (most := config.sampling.repair_labels):
        return None
    recipe, grid = simulators(session, config).chosen, session.study(config).grid

    def read() -> Dataset | None:
        rows, outcomes = session.store.tagged(recipe.fingerprint, REPAIR, most)
        labels = Dataset.from_labels(decode_scenarios(rows, grid), outcomes)
        if not config.network.is_concave_for(grid):  # no other network sees a derating
            labels = labels[labels.scenarios.derating_mw.sum(axis=1) == 0]
        logger.info("Adding %d labels that repair has stored", len(labels))
        return labels or None

    return session.once(("repair labels", recipe.fingerprint, most, config.network.form), read)


def held_out(session: Session, config: Config, stream: str) -> Dataset:
    """The `validation`, `test` or `gate` labels: random draws from the sample space."""
    evaluation, count = config.evaluation, getattr(config.evaluation, stream)
    recipe = simulators(session, config).chosen
    scenarios = session.once(
        (
            "held out",
            recipe.fingerprint,
            space_key(session, config),
            evaluation.seed,
            stream,
            count,
        ),
        lambda: regulated(
            session, config, drawn(session, config, evaluation.seed, stream, 0, count)
        ),
    )
    labeler = simulators(session, config).fast(stream, f"Labelling the {stream} set")
    return Dataset.from_labels(scenarios, labeler(scenarios))


def log_labels(run: Run, labels: Labels, limit_hz: float) -> None:
    """Log first, so that a failed audit leaves its figures in the run."""
    dataset, rounds = labels.collection.dataset, labels.collection.rounds
    run.log_dataset(dataset, "train")
    sizes = np.bincount(rounds)
    near = np.abs(dataset.nadir_hz - limit_hz) <= NEAR_LIMIT_HZ
    by_round = {
        "labels": np.cumsum(sizes).tolist(),
        "share_near_limit": (np.bincount(rounds, near) / sizes).tolist(),
        "share_unstable": (np.bincount(rounds, dataset.unstable) / sizes).tolist(),
    }
    run.log_curves({f"round.{name}": row for name, row in by_round.items()}, range(len(sizes)))
    scores = labels.validation_r2
    run.log_curves({"round.validation_r2": list(scores.values())}, list(scores))
    run.log_metrics({"label_seconds": labels.seconds})
    if labels.audit:
        run.log_metrics({"audit": labels.audit.metrics})
        labels.audit.check()


def _collect(session: Session, config: Config) -> Labels:
    study, bench, settings = session.study(config), simulators(session, config), config.sampling
    grid, scores = study.grid, {}
    limit_hz = config.limits.nadir_on(grid.frequency_hz)
    logger.info("Labelling %d %s samples (%s)", settings.budget, settings.method, bench.chosen.name)
    roi_hz, discriminator, error_model = config.evaluation.roi_drop_hz, None, None
    is_guided = settings.is_guided(grid) and not settings.selector
    # These imports wait until here: torch takes seconds, and random labelling needs none of it.
    if is_guided and settings.follows_errors:
        from fcuc.learning.error_model import ErrorModel

        typical = drawn(session, config, config.seed, "pool", 0, _TYPICAL_ROWS)
        error_model = ErrorModel(grid, typical, limit_hz, roi_hz, config.seed)
    elif is_guided:
        from fcuc.learning.discriminator import Discriminator

        discriminator = Discriminator(grid, seed=config.seed)

    def reached_target(number: int, dataset: Dataset) -> bool:
        from fcuc.learning.training import FEWEST_STABLE_LABELS, train_nadir

        if dataset.stable.sum() < FEWEST_STABLE_LABELS:
            return False
        validation = held_out(session, config, "validation")
        trained = train_nadir(
            grid, dataset, validation, config.network, config.seed, limit_hz, roi_hz
        )
        r2 = nadir_metrics(trained.nadir, validation, grid.frequency_hz, roi_hz).roi.r2
        if r2 is not None:
            scores[number] = r2
        return r2 is not None and r2 >= (settings.target_r2 or 0)

    labeler = bench.fast("train", "Labelling")
    collection = collect_labels(
        study,
        settings,
        config.seed,
        config.counted_losses,
        limit_hz,
        labeler,
        discriminator,
        on_round=reached_target if settings.target_r2 else None,
        error_model=error_model,
        regulated=partial(regulated, session, config),
    )
    if settings.reaches_schedules and len(collection.dataset) == settings.wide:
        collection = with_scheduled_labels(session, config, collection, labeler)
    audit = None
    if not bench.is_slow:
        audit = audit_labels(collection.dataset, bench.auditor, config.audit, config.seed)
        finer = bench.with_step(config.simulator.step_s / _FINER)
        both = (make("audit", "Auditing at a finer step") for make in (finer.fast, finer.stock))
        audit = settled_finely(audit, collection.dataset, config.limits.on_grid(grid), *both)
    return Labels(collection, labeler.seconds, labeler.simulated, audit, scores)
