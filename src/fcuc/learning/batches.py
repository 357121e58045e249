"""Examples, and the data module that serves them in batches."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import pytorch_lightning as pl
import torch
from torch import Tensor
from torch.utils.data import DataLoader

from fcuc.arrays import Floats
from fcuc.learning.settings import UPDATES_PER_EPOCH

Batch = tuple[Tensor, Tensor, Tensor]  # features, targets and weights

_FEWEST_BATCHES = 4  # in a pass over the examples; their noise regularises a small dataset
_SMALLEST_CHANCE = 0.05


@dataclass(frozen=True, eq=False)
class Examples:
    features: Tensor
    targets: Tensor
    weights: Tensor

    @classmethod
    def of(cls, features: Floats, targets: Floats, weights: Floats) -> Self:
        return cls(*(torch.tensor(a, dtype=torch.float32) for a in (features, targets, weights)))

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        columns = zip(*((part.features, part.targets, part.weights) for part in parts), strict=True)
        return cls(*(torch.cat(tensors) for tensors in columns))

    def __len__(self) -> int:
        return len(self.targets)

    def batch(self, rows: Tensor) -> Batch:
        return (
            self.features.index_select(0, rows),
            self.targets.index_select(0, rows),
            self.weights.index_select(0, rows),
        )


class Bundle:
    """An epoch's batches, made on demand. Lightning does not look inside a plain class."""

    def __init__(self, train: Iterable[Batch], validation: Iterable[Batch]) -> None:
        self.train, self.validation = train, validation


class ExamplesModule(pl.LightningDataModule):
    """Shuffled passes over the training examples, cut into epochs of `UPDATES_PER_EPOCH` batches.

    A row of little weight joins fewer passes and counts more when it does. The expected loss is
    the same, and the time goes to the rows that matter.
    """

    def __init__(
        self, train: Examples, validation: Examples, batch_size: int, generator: torch.Generator
    ) -> None:
        super().__init__()
        weights = train.weights
        chance = (weights / weights.max().clamp(max=1)).clamp(_SMALLEST_CHANCE, 1)
        self.train = replace(train, weights=weights / chance * chance.mean())
        self.validation = validation
        self._rows, self._dealt = _passes(chance, batch_size, generator), 0

    def train_dataloader(self) -> Iterable[Any]:
        return _Epoch(self)

    def val_dataloader(self) -> Iterable[Batch]:
        return _OneBatch(self.validation)

    def deal(self) -> Batch:
        self._dealt += 1
        return self.train.batch(next(self._rows))

    def state_dict(self) -> dict[str, Any]:
        return {"dealt": self._dealt}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        """The seed decides the order, so shuffling again leads to the same place."""
        for _ in itertools.islice(self._rows, state_dict["dealt"] - self._dealt):
            self._dealt += 1


class BundlesModule(ExamplesModule):
    """Deals an epoch at a time, to a `BundledLearner`."""

    def train_dataloader(self) -> Iterable[Bundle]:
        bundle = Bundle(super().train_dataloader(), self.val_dataloader())
        return DataLoader([bundle], batch_size=None)  # type: ignore[arg-type]


@dataclass(frozen=True)
class _Epoch:
    """Torch's `DataLoader` would add its own overhead to every batch, for nothing."""

    data: ExamplesModule

    def __len__(self) -> int:
        return UPDATES_PER_EPOCH

    def __iter__(self) -> Iterator[Batch]:
        return (self.data.deal() for _ in range(len(self)))


@dataclass(frozen=True)
class _OneBatch:
    examples: Examples

    def __len__(self) -> int:
        return min(len(self.examples), 1)

    def __iter__(self) -> Iterator[Batch]:
        examples = self.examples
        return iter([(examples.features, examples.targets, examples.weights)] * len(self))


def _passes(chance: Tensor, largest: int, generator: torch.Generator) -> Iterator[Tensor]:
    """The rows of each batch, without end."""
    while True:
        order = torch.randperm(len(chance), generator=generator)
        order = order[torch.rand(len(order), generator=generator) < chance[order]]
        count = min(max(math.ceil(len(order) / largest), _FEWEST_BATCHES), len(order))
        yield from order.tensor_split(count)
