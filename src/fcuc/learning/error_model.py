"""A quick regressor, and a model of where it goes wrong, to guide active sampling."""

import functools
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from fcuc.arrays import Floats
from fcuc.grid.network import Grid
from fcuc.grid.scenarios import Scenarios
from fcuc.labeling.dataset import Dataset
from fcuc.learning.optimiser import RotatedAdam
from fcuc.learning.perceptron import Perceptron, one_thread, seeded_generator
from fcuc.learning.settings import LOG_SHIFT
from fcuc.learning.stress import RichFeatures

_UPDATES = 80  # of each network, in each round
_BATCH_SIZE = 256
_LEARNING_RATE = 0.01
_DEEPEST = 3.0  # larger drops are clipped; in multiples of the drop allowed
_FADING = 0.25  # errors stop counting over this share beyond the region of interest
_LARGEST_SURPRISE = 30.0  # in median errors


class ErrorModel:
    """Each batch is predicted before it is learnt, so the errors seen are held-out ones."""

    def __init__(
        self, grid: Grid, typical: Scenarios, limit_hz: float, roi_drop_hz: float, seed: int
    ) -> None:
        """`typical` scenarios set the features' scales."""
        self._nominal_hz, self._limit_drop_hz = grid.frequency_hz, grid.frequency_hz - limit_hz
        self._edge = max(roi_drop_hz / self._limit_drop_hz, 1.0)
        self._seen, generator = 0, seeded_generator(seed)
        with one_thread():
            self._features = RichFeatures(grid, typical)
        width = self._read(typical[0]).shape[1]
        huber = functools.partial(functional.huber_loss, delta=0.01)
        self._drop = _OnlineNetwork((width, 48, 48), huber, 0.2, generator)
        self._error = _OnlineNetwork((width, 32), functional.poisson_nll_loss, 1.0, generator)

    def fit(self, dataset: Dataset) -> None:
        """`dataset` must extend the last one, and the first must hold a stable row."""
        new, has_learnt = dataset[self._seen :], self._seen > 0
        self._seen = len(dataset)
        drop = (self._nominal_hz - new.nadir_hz[new.stable]) / self._limit_drop_hz
        with one_thread():
            features = self._read(new.scenarios)
            of_stable = features[torch.tensor(new.stable)]
            if has_learnt and len(drop):
                surprise = np.zeros(len(new))  # a row with no nadir teaches the regressor nothing
                surprise[new.stable] = self._surprise(of_stable, drop)
                self._error.learn(features, surprise)
            self._drop.learn(of_stable, np.log(drop.clip(0, _DEEPEST) + LOG_SHIFT))

    def outlook(self, scenarios: Scenarios) -> tuple[Floats, Floats]:
        """Each row's likely drop, in multiples of that allowed, and log of its squared error."""
        with one_thread():
            features = self._read(scenarios)
            return np.exp(self._drop(features)) - LOG_SHIFT, self._error(features)

    def _surprise(self, features: Tensor, drop: Floats) -> Floats:
        """Squared errors relative to the median error, which shrinks from round to round."""
        error = np.abs(np.exp(self._drop(features)) - LOG_SHIFT - drop)
        weight = np.clip(1 - (drop / self._edge - 1) / _FADING, 0, 1)
        surprise = weight * error / max(np.median(error), 1e-9)
        return np.minimum(surprise, _LARGEST_SURPRISE) ** 2 / 4  # about 1 on average

    def _read(self, scenarios: Scenarios) -> Tensor:
        return torch.tensor(self._features(scenarios), dtype=torch.float32)


class _OnlineNetwork:
    """A network that keeps its examples, and trains on for a little after each new batch."""

    def __init__(
        self,
        widths: tuple[int, ...],
        loss: Callable[[Tensor, Tensor], Tensor],
        weight_decay: float,
        generator: torch.Generator,
    ) -> None:
        self._model = Perceptron(widths, generator, functional.silu)
        self._optimiser = RotatedAdam(self._model.parameters(), _LEARNING_RATE, weight_decay)
        self._loss, self._generator = loss, generator
        self._features, self._targets = torch.empty(0, widths[0]), torch.empty(0)

    def learn(self, features: Tensor, targets: Floats) -> None:
        self._features = torch.cat([self._features, features])
        self._targets = torch.cat([self._targets, torch.tensor(targets, dtype=torch.float32)])
        for update in range(_UPDATES):
            self._optimiser.param_groups[0]["lr"] = _LEARNING_RATE * (1 - update / _UPDATES)
            rows = torch.randint(len(self._targets), (_BATCH_SIZE,), generator=self._generator)
            self._model.zero_grad()
            self._loss(self._model(self._features[rows]), self._targets[rows]).backward()
            self._optimiser.step()

    def __call__(self, features: Tensor) -> Floats:
        with torch.no_grad():
            return self._model(features).double().numpy()
