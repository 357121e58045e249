"""Train a network that the MILP can take, with the help of one that it cannot.

A ReLU network of affine features generalises poorly from some thousands of labels. A smooth
one that also reads physical stress measures does far better. So that teacher is fitted
first, and labels many variations of the training scenarios; the exported network then learns from
the simulated labels and the teacher's together. Only simulated labels ever validate or test it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch.nn import functional

from fcuc.arrays import Floats
from fcuc.grid.network import Grid
from fcuc.grid.scenarios import Scenarios
from fcuc.learning.batches import Examples
from fcuc.learning.features import Features
from fcuc.learning.fitting import Fit, fit_network
from fcuc.learning.learner import RowLoss
from fcuc.learning.network import ReluNetwork
from fcuc.learning.perceptron import one_thread
from fcuc.learning.settings import UPDATES_PER_EPOCH, NetworkSettings
from fcuc.learning.stress import RichFeatures
from fcuc.learning.supervision import Supervision
from fcuc.learning.variations import draw_variations

_TEACHER_HIDDEN = (64, 64, 64)
_TEACHER_EPOCH_SHARE = 0.5
_ROWS_AT_ONCE = 4096
_FEWEST_PASSES = 8  # over the teacher's rows; a short training cannot use more of them


@dataclass(frozen=True, eq=False)
class Targets:
    scenarios: Scenarios
    values: Floats


@dataclass(frozen=True, eq=False)
class Lesson:
    """What is to be learnt, by the teacher and the exported network alike."""

    train: Targets
    validation: Targets
    row_loss: RowLoss
    weigh: Callable[[Floats], Floats]  # targets -> each row's weight in the loss
    target_of_output: Callable[[Floats], Floats]  # turns the teacher's outputs into targets
    supervision: Supervision

    def examples(self, targets: Targets, features: Callable[[Scenarios], Floats]) -> Examples:
        return Examples.of(features(targets.scenarios), targets.values, self.weigh(targets.values))


def learn(
    grid: Grid, lesson: Lesson, features: Features, settings: NetworkSettings, seed: int
) -> tuple[ReluNetwork, Fit]:
    """A one-output network of the input vector, which reads only `features` of it."""
    known = lesson.train.scenarios
    seen_rows = settings.epochs * UPDATES_PER_EPOCH * settings.batch_size
    extra_rows = min(settings.teacher_rows, seen_rows // _FEWEST_PASSES)
    with one_thread():
        features = features.standardised(known)
        parts = [lesson.examples(lesson.train, features)]
        if extra_rows:
            teacher = _Teacher(grid, lesson, settings, seed)
            rng = np.random.default_rng(seed % 2**64)
            for start in range(0, extra_rows, _ROWS_AT_ONCE):
                varied = draw_variations(grid, known, min(_ROWS_AT_ONCE, extra_rows - start), rng)
                parts.append(lesson.examples(teacher.label(varied), features))
        # Decay stands in for missing data, so less is needed where there is more.
        decay = settings.weight_decay * len(known) / (len(known) + extra_rows)
        train = Examples.concatenate(parts)
        validation = lesson.examples(lesson.validation, features)
        settings = replace(settings, weight_decay=decay)
        fit = fit_network(
            train, validation, lesson.row_loss, settings, seed, supervision=lesson.supervision
        )
        return features.fold_into(fit.to_arrays()), fit


class _Teacher:
    def __init__(self, grid: Grid, lesson: Lesson, settings: NetworkSettings, seed: int) -> None:
        self._lesson, self._features = lesson, RichFeatures(grid, lesson.train.scenarios)
        own = replace(
            settings,
            hidden=_TEACHER_HIDDEN,
            epochs=math.ceil(_TEACHER_EPOCH_SHARE * settings.epochs),
            batch_size=math.ceil(settings.batch_size / 2),
            model=None,
            optimiser=None,
        )
        self._model = fit_network(
            lesson.examples(lesson.train, self._features),
            lesson.examples(lesson.validation, self._features),
            lesson.row_loss,
            own,
            seed,
            functional.silu,
            lesson.supervision.of_teacher(),
        ).model

    def label(self, scenarios: Scenarios) -> Targets:
        with torch.no_grad():
            outputs = self._model(torch.tensor(self._features(scenarios), dtype=torch.float32))
        return Targets(scenarios, self._lesson.target_of_output(outputs.double().numpy()))
