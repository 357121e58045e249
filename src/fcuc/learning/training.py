"""Train a regressor for the nadir and each other criterion, and the stability classifier."""

import functools
import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import expit
from torch.nn import functional

from fcuc.arrays import Floats
from fcuc.dynamics.criteria import Criterion
from fcuc.errors import InputError
from fcuc.grid.network import Grid
from fcuc.labeling.dataset import Dataset
from fcuc.learning.batches import Examples
from fcuc.learning.concave import ConcaveNetwork
from fcuc.learning.concave_module import ConcaveModule
from fcuc.learning.extra_features import with_extra
from fcuc.learning.features import Features, nadir_features, stability_features
from fcuc.learning.fitting import UNSUPERVISED, fit_network, require_fittable
from fcuc.learning.inputs import InputLayout
from fcuc.learning.learner import RowLoss
from fcuc.learning.network import CriterionNetwork, NadirNetwork, ReluNetwork, StabilityNetwork
from fcuc.learning.perceptron import one_thread, seeded_generator
from fcuc.learning.settings import LOG_SHIFT, ROI_DROP_HZ, Loss, NetworkSettings
from fcuc.learning.supervision import Supervision
from fcuc.learning.teacher import Lesson, Targets, learn
from fcuc.learning.trained import Curves, Trained, TrainedNadir

FEWEST_STABLE_LABELS = 5
_CLASSIFIER_EPOCH_SHARE = 0.2  # it overfits long before the regressor has converged
_CRITERION_EPOCH_SHARE = 0.6  # more gains nothing where schedules go
_BESIDE_CONCAVE_EPOCH_SHARE = 0.25
_CONCAVE_BATCH_SHARE = 0.25  # it has no teacher's rows, and each row takes two forward passes
_CONCAVE_DECAY_SHARE = 0.1  # its shape already stands in for most of the missing data
_NEAR_MARGIN = 0.3
_LOSSES: dict[Loss, RowLoss] = {
    Loss.HUBER: functools.partial(functional.smooth_l1_loss, reduction="none", beta=0.01),
    Loss.MSE: functools.partial(functional.mse_loss, reduction="none"),
    Loss.MAE: functools.partial(functional.l1_loss, reduction="none"),
}


def one_by_one(jobs: Sequence[Callable[[], Any]]) -> list[Any]:
    return [job() for job in jobs]


def train_predictors(
    grid: Grid,
    train: Dataset,
    validation: Dataset,
    settings: NetworkSettings,
    seed: int,
    limit_hz: float,
    roi_drop_hz: float = ROI_DROP_HZ,
    criteria: Sequence[Criterion] = (),
    supervision: Supervision = UNSUPERVISED,
    run_all: Callable[[Sequence[Callable[[], Any]]], list[Any]] = one_by_one,
) -> Trained:
    """`criteria` are those besides the nadir. `validation` chooses the epoch, and may be empty.

    Each network is a job for `run_all`.
    """
    start, given = time.perf_counter(), (grid, train, validation, settings, seed)
    plain = settings
    if settings.is_concave_for(grid):  # the others then serve only the open loop, and are wide
        epochs = math.ceil(_BESIDE_CONCAVE_EPOCH_SHARE * settings.epochs)
        plain = replace(settings, teacher_rows=0, epochs=epochs)
    for_others = grid, train, validation, plain, seed
    learnt = [
        c for c in criteria if np.isfinite(train.measured(c.field)).sum() >= FEWEST_STABLE_LABELS
    ]
    regressor, *of_others, (stability, curves) = run_all(
        [
            functools.partial(train_nadir, *given, limit_hz, roi_drop_hz, supervision),
            *(functools.partial(_train_criterion, *for_others, c, supervision) for c in learnt),
            functools.partial(_train_stability, *for_others, supervision),
        ]
    )
    others = {}
    for criterion, (network, own) in zip(learnt, of_others, strict=True):
        others[criterion.field], curves = network, curves | own
    seconds = time.perf_counter() - start
    return Trained(
        regressor.nadir, stability, regressor.curves | curves, seconds, regressor.seconds, others
    )


def train_nadir(
    grid: Grid,
    train: Dataset,
    validation: Dataset,
    settings: NetworkSettings,
    seed: int,
    limit_hz: float,
    roi_drop_hz: float = ROI_DROP_HZ,
    supervision: Supervision = UNSUPERVISED,
) -> TrainedNadir:
    """The regressor alone, from the stable rows."""
    start = time.perf_counter()
    if not 0 < limit_hz < grid.frequency_hz:
        raise InputError(
            f"the nadir limit, {limit_hz:g} Hz, must lie below the grid's {grid.frequency_hz:g} Hz"
        )
    if train.stable.sum() < FEWEST_STABLE_LABELS:
        raise InputError(
            f"only {train.stable.sum()} of the {len(train)} training labels are stable, and the "
            f"nadir predictor needs at least {FEWEST_STABLE_LABELS}: raise sampling.budget"
        )
    train, validation = train[train.stable], validation[validation.stable]

    limit_drop_hz = grid.frequency_hz - limit_hz
    if settings.is_concave_for(grid):
        taught, checked = (
            Targets(d.scenarios, grid.frequency_hz - d.nadir_hz) for d in (train, validation)
        )
        given = settings, seed, limit_drop_hz, roi_drop_hz, supervision
        concave, curves = train_concave(grid, taught, checked, *given)
        return TrainedNadir(concave, curves, time.perf_counter() - start)
    shift_hz = LOG_SHIFT * limit_drop_hz if settings.logarithmic else 0.0
    scale = NadirNetwork(ReluNetwork((), ()), grid.frequency_hz, settings.logarithmic, shift_hz)
    known, held_out = (scale.output_of_nadir(labels.nadir_hz) for labels in (train, validation))
    mean, spread = known.mean(), max(known.std(), 1e-3)
    targets, held_out = (known - mean) / spread, (held_out - mean) / spread

    def weigh(targets: Floats) -> Floats:
        drop_hz = grid.frequency_hz - scale.nadir_of_output(targets * spread + mean)
        return _weights(drop_hz, limit_drop_hz, roi_drop_hz, settings)

    lesson = Lesson(
        train=Targets(train.scenarios, targets),
        validation=Targets(validation.scenarios, held_out),
        row_loss=_LOSSES[Loss(settings.loss)],
        weigh=weigh,
        target_of_output=lambda outputs: np.clip(outputs, targets.min(), targets.max()),
        supervision=supervision.of("nadir"),
    )
    network, fit = learn(grid, lesson, _regressor_features(grid, settings), settings, seed)
    nadir = replace(scale, network=_map_output(network, np.array([spread]), mean))
    return TrainedNadir(nadir, fit.curves, time.perf_counter() - start)


def train_concave(
    grid: Grid,
    train: Targets,
    validation: Targets,
    settings: NetworkSettings,
    seed: int,
    limit_drop_hz: float,
    roi_drop_hz: float,
    supervision: Supervision = UNSUPERVISED,
) -> tuple[ConcaveNetwork, Curves]:
    """The targets are drops in Hz, simulated or given by another predictor."""
    with one_thread():
        generator = seeded_generator(seed)
        model = ConcaveModule(grid, train.scenarios, limit_drop_hz, settings.hidden, generator)
        by_logarithm = replace(settings, logarithmic=True)
        taught, checked = [
            Examples.of(
                model.examples(own.scenarios, own.values),
                model.log_drop(own.values),
                _weights(own.values, limit_drop_hz, roi_drop_hz, by_logarithm),
            )
            for own in (train, validation)
        ]
        own = replace(
            settings,
            batch_size=math.ceil(_CONCAVE_BATCH_SHARE * settings.batch_size),
            weight_decay=_CONCAVE_DECAY_SHARE * settings.weight_decay,
        )
        row_loss, supervision = _LOSSES[Loss(settings.loss)], supervision.of("nadir")
        fit = fit_network(
            taught, checked, row_loss, own, seed, supervision=supervision, model=model
        )
    return model.to_arrays(), fit.curves


def require_trainable(grid: Grid, settings: NetworkSettings, supervision: Supervision) -> None:
    """Try the user's own parts, which takes no labels."""
    require_fittable(settings, supervision, len(_regressor_features(grid, settings).offset))


def _regressor_features(grid: Grid, settings: NetworkSettings) -> Features:
    return with_extra(nadir_features(grid, settings.features), grid, settings)


def _weights(
    drop_hz: Floats, limit_drop_hz: float, roi_drop_hz: float, settings: NetworkSettings
) -> Floats:
    """Errors count fully from the limit to the edge of the region of interest, less beyond."""
    if not settings.focus:
        return np.ones_like(drop_hz)
    edge_hz = max(roi_drop_hz, limit_drop_hz)
    weights = np.maximum(edge_hz / np.maximum(drop_hz, edge_hz), 0.3) ** 3
    if settings.logarithmic:  # the same relative error is fewer hertz on a small drop
        weights *= (np.clip(drop_hz / limit_drop_hz, 0, 1) + LOG_SHIFT) / (1 + LOG_SHIFT)
    return weights


def _train_criterion(
    grid: Grid,
    train: Dataset,
    validation: Dataset,
    settings: NetworkSettings,
    seed: int,
    criterion: Criterion,
    supervision: Supervision,
) -> tuple[CriterionNetwork, Curves]:
    """It learns the criterion's margin, with most weight near the limit."""
    train, validation = (d[np.isfinite(d.measured(criterion.field))] for d in (train, validation))
    known, held_out = (criterion.margin(d.measured(criterion.field)) for d in (train, validation))
    mean, spread = known.mean(), max(known.std(), 1e-3)
    targets = (known - mean) / spread

    def weigh(targets: Floats) -> Floats:
        distance = np.abs(targets * spread + mean) * settings.focus
        return np.maximum(_NEAR_MARGIN / np.maximum(distance, _NEAR_MARGIN), 0.3) ** 2

    lesson = Lesson(
        train=Targets(train.scenarios, targets),
        validation=Targets(validation.scenarios, (held_out - mean) / spread),
        row_loss=_LOSSES[Loss(settings.loss)],
        weigh=weigh,
        target_of_output=lambda outputs: np.clip(outputs, targets.min(), targets.max()),
        supervision=supervision.of(criterion.name),
    )
    brief = replace(settings, epochs=math.ceil(_CRITERION_EPOCH_SHARE * settings.epochs))
    network, fit = learn(grid, lesson, _regressor_features(grid, settings), brief, seed)
    network = _map_output(network, np.array([spread * criterion.scale]), criterion.value(mean))
    predicted = network.at(validation.scenarios)[:, 0]
    near = np.minimum(np.abs(criterion.margin(predicted)), np.abs(held_out)) < _NEAR_MARGIN
    errors = (predicted - validation.measured(criterion.field))[near]
    return CriterionNetwork(network, errors), fit.curves


def _train_stability(
    grid: Grid,
    train: Dataset,
    validation: Dataset,
    settings: NetworkSettings,
    seed: int,
    supervision: Supervision,
) -> tuple[StabilityNetwork, Curves]:
    if not train.unstable.any():
        return _always_stable(grid, int(train.stable.sum())), {}
    train, validation = (labels[labels.stable | labels.unstable] for labels in (train, validation))
    # Part of the way to balanced classes: a missed instability is the dearer mistake. The teacher's
    # probabilities lean that way already, so they get no such weight.
    unstable_weight = math.sqrt(max(train.stable.sum() / train.unstable.sum(), 1.0))
    lesson = Lesson(
        train=Targets(train.scenarios, train.stable.astype(float)),
        validation=Targets(validation.scenarios, validation.stable.astype(float)),
        row_loss=functools.partial(functional.binary_cross_entropy_with_logits, reduction="none"),
        weigh=lambda stable: np.where(stable == 0, unstable_weight, 1.0),
        target_of_output=expit,
        supervision=supervision.of("stability"),
    )
    brief = replace(settings, epochs=math.ceil(_CLASSIFIER_EPOCH_SHARE * settings.epochs))
    features = with_extra(stability_features(grid, settings.features), grid, settings)
    network, fit = learn(grid, lesson, features, brief, seed)
    logits = _map_output(network, np.array([-0.5, 0.5]), 0.0)
    return StabilityNetwork(logits), fit.curves


def _always_stable(grid: Grid, stable_labels: int) -> StabilityNetwork:
    """With no unstable label there is no boundary to learn, only the odds."""
    weights = (np.zeros((InputLayout.of(grid).size, 1)), np.zeros((1, 2)))
    biases = (np.zeros(1), np.array([0.0, math.log1p(stable_labels)]))
    return StabilityNetwork(ReluNetwork(weights, biases))


def _map_output(network: ReluNetwork, scale: Floats, shift: float) -> ReluNetwork:
    """Replace the single output `y` by the outputs `y * scale + shift`."""
    (*weights, weight), (*biases, bias) = network.weights, network.biases
    return ReluNetwork((*weights, weight * scale), (*biases, bias * scale + shift))
