"""The Lightning loop that both networks share."""

import contextlib
import copy
import logging
import math
import signal
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import pytorch_lightning as pl
import torch
from pytorch_lightning.plugins.environments import LightningEnvironment
from pytorch_lightning.utilities.exceptions import SIGTERMException
from torch import Tensor

from fcuc.arrays import Floats
from fcuc.errors import InputError
from fcuc.learning.optimiser import RotatedAdam
from fcuc.learning.perceptron import Perceptron, seeded_generator
from fcuc.learning.settings import UPDATES_PER_EPOCH, NetworkSettings

RowLoss = Callable[[Tensor, Tensor], Tensor]  # outputs and targets -> a loss for each row

_FEWEST_BATCHES = 4  # in a pass over the examples; their noise regularises a small dataset
_SMALLEST_CHANCE = 0.05
_WARM_UP_SHARE = 0.03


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

    def __getitem__(self, rows: Tensor) -> Self:
        tensors = (self.features, self.targets, self.weights)
        return type(self)(*(tensor.index_select(0, rows) for tensor in tensors))


@dataclass(frozen=True)
class Fit:
    """The weights that were kept, and the loss after each epoch."""

    model: Perceptron
    train_loss: tuple[float, ...]
    validation_loss: tuple[float, ...]  # empty with no validation examples


def fit_network(
    train: Examples,
    validation: Examples,
    row_loss: RowLoss,
    settings: NetworkSettings,
    seed: int,
    activation: Callable[[Tensor], Tensor] = torch.relu_,
) -> Fit:
    """Keep the weights of the best epoch on `validation`, or the last if that is empty."""
    generator = seeded_generator(seed)
    model = Perceptron((train.features.shape[1], *settings.hidden), generator, activation)
    learner = _Learner(model, train, validation, row_loss, settings, generator)
    with _silence(), _ordinary_signals():
        trainer = pl.Trainer(
            accelerator="cpu",
            devices=1,
            max_epochs=settings.epochs,
            barebones=True,
            plugins=[LightningEnvironment()],  # one process, even inside a SLURM or MPI job
        )
        trainer.fit(learner, train_dataloaders=[0])
    return Fit(learner.best, tuple(learner.train_loss), tuple(learner.validation_loss))


class _Learner(pl.LightningModule):
    """A Lightning step is a whole epoch: its overhead would outweigh an update this small."""

    def __init__(
        self,
        model: Perceptron,
        train: Examples,
        validation: Examples,
        row_loss: RowLoss,
        settings: NetworkSettings,
        generator: torch.Generator,
    ) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.model, self.best, self.best_epoch = model, model, 0
        self.batches = _batches(train, settings.batch_size, generator)
        self.validation, self.row_loss, self.settings = validation, row_loss, settings
        self.train_loss: list[float] = []
        self.validation_loss: list[float] = []

    def configure_optimizers(self) -> RotatedAdam:
        settings = self.settings
        return RotatedAdam(self.model.parameters(), settings.learning_rate, settings.weight_decay)

    def training_step(self, *_: object) -> None:
        optimiser, total = self.trainer.optimizers[0], 0.0
        for update in range(UPDATES_PER_EPOCH):
            epochs_done = self.current_epoch + (update + 0.5) / UPDATES_PER_EPOCH
            progress = epochs_done / self.settings.epochs
            share = min(progress / _WARM_UP_SHARE, 1 - progress)
            optimiser.param_groups[0]["lr"] = share * self.settings.learning_rate
            loss = self._loss(next(self.batches))
            total += loss.item()
            if not math.isfinite(total):
                raise InputError("training diverged: lower network.learning_rate")
            self.model.zero_grad()
            loss.backward()
            optimiser.step()
        self.train_loss.append(total / UPDATES_PER_EPOCH)

    def on_train_epoch_end(self) -> None:
        if not len(self.validation):
            return
        with torch.no_grad():
            self.validation_loss.append(self._loss(self.validation).item())
        if self.validation_loss[-1] <= self.validation_loss[self.best_epoch]:
            self.best, self.best_epoch = copy.deepcopy(self.model), self.current_epoch
        elif 0 < self.settings.patience <= self.current_epoch - self.best_epoch:
            self.trainer.should_stop = True

    def _loss(self, examples: Examples) -> Tensor:
        outputs = self.model(examples.features)
        return (self.row_loss(outputs, examples.targets) * examples.weights).mean()


def _batches(examples: Examples, largest: int, generator: torch.Generator) -> Iterator[Examples]:
    """Shuffled passes over the examples, without end.

    A row of little weight joins fewer passes and counts more when it does. The expected loss is
    the same, and the time goes to the rows that matter.
    """
    chance = (examples.weights / examples.weights.max().clamp(max=1)).clamp(_SMALLEST_CHANCE, 1)
    examples = replace(examples, weights=examples.weights / chance * chance.mean())
    while True:
        order = torch.randperm(len(examples), generator=generator)
        order = order[torch.rand(len(order), generator=generator) < chance[order]]
        count = min(max(math.ceil(len(order) / largest), _FEWEST_BATCHES), len(order))
        for rows in order.tensor_split(count):
            yield examples[rows]


@contextlib.contextmanager
def _silence() -> Iterator[None]:
    loggers = [logging.getLogger(name) for name in ("pytorch_lightning", "lightning_fabric")]
    with contextlib.ExitStack() as stack, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="pytorch_lightning|lightning_fabric")
        for logger in loggers:
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.ERROR)
        yield


@contextlib.contextmanager
def _ordinary_signals() -> Iterator[None]:
    """Undo Lightning's handling: it exits with 1 and then ignores Ctrl-C, and with 0 on SIGTERM."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    on_interrupt = signal.getsignal(signal.SIGINT)
    try:
        yield
    except SIGTERMException:
        if signal.getsignal(signal.SIGTERM) is signal.SIG_DFL:
            signal.raise_signal(signal.SIGTERM)
        raise SystemExit(128 + signal.SIGTERM) from None
    except SystemExit as stop:
        if isinstance(stop.__context__, KeyboardInterrupt):
            signal.signal(signal.SIGINT, on_interrupt)
            raise stop.__context__ from None
        raise
