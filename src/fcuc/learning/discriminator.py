"""The classifier whose uncertainty guides active sampling."""

import torch
from torch.nn import functional

from fcuc.arrays import Bools, Floats
from fcuc.grid.network import Grid
from fcuc.grid.scenarios import Scenarios
from fcuc.labeling.dataset import Dataset
from fcuc.learning.features import nadir_features
from fcuc.learning.perceptron import Perceptron, one_thread, seeded_generator
from fcuc.learning.settings import FeatureSet

_FIRST_UPDATES = 150
_LATER_UPDATES = 60
_BATCH_SIZE = 256
_LEARNING_RATE = 3e-3
_SMOOTHING = 0.02  # of the targets; a saturated network would rank a pool by rounding


class Discriminator:
    """Each fit goes on from the last, for a fixed number of updates whatever the dataset's size."""

    def __init__(self, grid: Grid, hidden: tuple[int, ...] = (512, 128), seed: int = 0) -> None:
        self._features = self._scaled = nadir_features(grid, FeatureSet.HEADROOM)
        self._generator = seeded_generator(seed)
        self._model = Perceptron((len(self._features.offset), *hidden), self._generator)
        self._optimiser = torch.optim.AdamW(self._model.parameters(), weight_decay=0.1, fused=True)
        self._fitted = False

    def fit(self, dataset: Dataset, secure: Bools) -> None:
        """Learn from every row of `dataset`; `secure` has an entry for each."""
        if not len(dataset):
            return
        self._scaled = self._features.standardised(dataset.scenarios)
        features = torch.tensor(self._scaled(dataset.scenarios), dtype=torch.float32)
        targets = torch.tensor(secure, dtype=torch.float32).clamp(_SMOOTHING, 1 - _SMOOTHING)
        updates = _LATER_UPDATES if self._fitted else _FIRST_UPDATES
        batch_size = min(_BATCH_SIZE, len(dataset))
        with one_thread():
            for update in range(updates):
                self._optimiser.param_groups[0]["lr"] = _LEARNING_RATE * (1 - update / updates)
                rows = torch.randint(len(dataset), (batch_size,), generator=self._generator)
                logits = self._model(features[rows])
                self._optimiser.zero_grad()
                functional.binary_cross_entropy_with_logits(logits, targets[rows]).backward()
                self._optimiser.step()
        self._fitted = True

    def probability_secure(self, scenarios: Scenarios) -> Floats:
        """One half everywhere before the first fit."""
        features = torch.tensor(self._scaled(scenarios), dtype=torch.float32)
        with one_thread(), torch.no_grad():
            logits = self._model(features) * self._fitted
        return logits.double().sigmoid().numpy()
