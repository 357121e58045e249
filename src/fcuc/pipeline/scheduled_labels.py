"""Labels where schedules go: to learn from, and to measure the errors that an optimiser finds."""

import logging
import math
from collections.abc import Callable
from functools import partial

import numpy as np

from fcuc.arrays import Floats
from fcuc.dynamics.protocol import Labeler
from fcuc.grid.contingency import ContingencySet
from fcuc.grid.scenarios import Scenarios
from fcuc.labeling.dataset import Dataset
from fcuc.labeling.selection import Collection
from fcuc.labeling.space import generator_for
from fcuc.learning.settings import NetworkSettings
from fcuc.learning.trained import Trained
from fcuc.pipeline.config import Config
from fcuc.pipeline.distillation import concave_form
from fcuc.pipeline.proposed_trips import NEAR_MARGIN, LargeFleet, SmallFleet
from fcuc.pipeline.sample_space import drawn, regulated
from fcuc.pipeline.session import Session
from fcuc.pipeline.simulators import simulators
from fcuc.security.prediction import Predictors
from fcuc.uc.outer.loss_rows import Embedded

logger = logging.getLogger(__name__)

_ROUNDS = 2
_TRAINING_TRIPS_PER_JOB, _BINDING_TRIPS_PER_JOB = 1200, 350
# A rough network, on purpose: its errors scatter the proposals around those of a good one.
_GUIDE = NetworkSettings(hidden=(64, 64), epochs=30, teacher_rows=0, weight_decay=0.1)
_CONCAVE_GUIDE = NetworkSettings(epochs=80, form="concave")

_Ask = Callable[[int, np.random.Generator], Scenarios | None]


def with_scheduled_labels(
    session: Session, config: Config, collection: Collection, labeler: Labeler
) -> Collection:
    """Spend the rest of the budget. Each round's proposals come from the labels so far."""
    # torch is slow to import
    from fcuc.learning.training import FEWEST_STABLE_LABELS, train_nadir, train_predictors

    study, sampling, dataset = session.study(config), config.sampling, collection.dataset
    nadir, *others = config.limits.on_grid(study.grid).limited
    rounds, roi_hz = [collection.rounds], config.evaluation.roi_drop_hz
    for left in range(_ROUNDS, 0, -1):
        count, found = math.ceil((sampling.budget - len(dataset)) / left), []
        logger.info("Labelling %d trips around proposed schedules", count)
        if dataset.stable.sum() >= FEWEST_STABLE_LABELS:
            given = study.grid, dataset, dataset[:0]
            if study.grid.is_large:
                rough = train_nadir(*given, _CONCAVE_GUIDE, config.seed, nadir.limit, roi_hz)
                guide = Predictors(rough.nadir)
            else:
                all_ = train_predictors(*given, _GUIDE, config.seed, nadir.limit, roi_hz, others)
                guide = Predictors(all_.nadir, all_.stability, all_.others)
            stream = f"scheduled {left}"
            ask = _proposer(session, config, guide).around
            found = _gathered(session, ask, count, _TRAINING_TRIPS_PER_JOB, config.seed, stream)
        # Where few hours can be secured, the wide space makes up the number.
        lacking = count - sum(map(len, found))
        found.append(drawn(session, config, config.seed, "train", len(dataset), lacking))
        scenarios = regulated(session, config, Scenarios.concatenate(found))
        dataset = Dataset.concatenate([dataset, Dataset.from_labels(scenarios, labeler(scenarios))])
        rounds.append(np.full(count, collection.rounds.max() + len(rounds)))
    return Collection(dataset, np.concatenate(rounds))


def scheduled_errors(session: Session, config: Config, trained: Trained) -> dict[str, Floats]:
    """By field of `Outcome`: predicted less simulated, at limits that bind in new proposals."""
    if not (config.sampling.reaches_schedules and config.evaluation.calibration):
        return {}
    predictors = Predictors(trained.nadir, trained.stability, trained.others)
    proposer, count = _proposer(session, config, predictors), config.evaluation.calibration
    seed = config.evaluation.seed
    found = _gathered(session, proposer.binding, count, _BINDING_TRIPS_PER_JOB, seed, "calibration")
    if not found:
        return {}
    scenarios = regulated(session, config, Scenarios.concatenate(found))
    labeler = simulators(session, config).fast("calibration", "Labelling proposed schedules")
    labels, errors = Dataset.from_labels(scenarios, labeler(scenarios)), {}
    functions = predictors.functions(grid := session.study(config).grid)
    for criterion in config.limits.on_grid(grid).limited:
        if criterion.field in ("nadir_hz", *trained.others):
            predicted = functions[criterion.field](labels.scenarios)
            simulated = labels.measured(criterion.field)
            near = (
                np.minimum(criterion.margin(predicted), criterion.margin(simulated)) < NEAR_MARGIN
            )
            errors[criterion.field] = (predicted - simulated)[near]
    return {field: own for field, own in errors.items() if len(own)}


def _proposer(session: Session, config: Config, predictors: Predictors) -> SmallFleet | LargeFleet:
    study, rule = session.study(config), ContingencySet.named(config.counted_losses)
    criteria = config.limits.on_grid(study.grid)
    if study.grid.is_large:
        concave = concave_form(session, config, predictors.nadir)
        return LargeFleet(study, Embedded(concave, rule, criteria.limited[0], 0.0))
    return SmallFleet(study.grid, study.load_range_mw, criteria, rule, predictors)


def _gathered(
    session: Session, ask: _Ask, count: int, per_job: int, seed: int, stream: str
) -> list[Scenarios]:
    """Ask for `count` trips in jobs that are the same for any number of actors."""
    shares = np.array_split(np.arange(count), max(math.ceil(count / per_job), 1))
    jobs = [partial(ask, len(own), generator_for(seed, stream, k)) for k, own in enumerate(shares)]
    return [found for found in session.workers.run_all(jobs) if found]
