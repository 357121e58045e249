"""The Lightning loop that both networks share."""

import contextlib
import copy
import logging
import math
import signal
import threading
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Self

import pytorch_lightning as pl
import torch
from pytorch_lightning.plugins.environments import LightningEnvironment
from pytorch_lightning.utilities.exceptions import SIGTERMException
from torch import Tensor

from fcuc.arrays import Floats
from fcuc.errors import InputError
from fcuc.learning.network import ReluNetwork
from fcuc.learning.optimiser import RotatedAdam
from fcuc.learning.perceptron import Perceptron, one_thread, seeded_generator
from fcuc.learning.settings import NetworkSettings

RowLoss = Callable[[Tensor, Tensor], Tensor]  # outputs and targets -> a loss for each row

_FEWEST_BATCHES = 8  # in an epoch, so that a small dataset still gets enough updates
_WARM_UP_SHARE = 0.03


@dataclass(frozen=True, eq=False)
class Examples:
    features: Tensor
    targets: Tensor
    weights: Tensor

    @classmethod
    def of(cls, features: Floats, targets: Floats, weights: Floats) -> Self:
        return cls(*(torch.tensor(a, dtype=torch.float32) for a in (features, targets, weights)))

    def __len__(self) -> int:
        return len(self.targets)

    def __getitem__(self, rows: Tensor) -> Self:
        tensors = (self.features, self.targets, self.weights)
        return type(self)(*(tensor.index_select(0, rows) for tensor in tensors))


@dataclass(frozen=True)
class Fit:
    """A one-output network of the features, with its loss after each epoch."""

    network: ReluNetwork
    train_loss: tuple[float, ...]
    validation_loss: tuple[float, ...]  # empty with no validation examples


def fit_network(
    train: Examples, validation: Examples, row_loss: RowLoss, settings: NetworkSettings, seed: int
) -> Fit:
    """Keep the weights of the best epoch on `validation`, or the last if that is empty."""
    with one_thread(), _silence(), _ordinary_signals():
        learner = _Learner(train, validation, row_loss, settings, seed)
        trainer = pl.Trainer(
            accelerator="cpu",
            devices=1,
            max_epochs=settings.epochs,
            barebones=True,
            plugins=[LightningEnvironment()],  # one process, even inside a SLURM or MPI job
        )
        trainer.fit(learner, train_dataloaders=[0])
    return Fit(learner.best.to_arrays(), tuple(learner.train_loss), tuple(learner.validation_loss))


class _Learner(pl.LightningModule):
    """A Lightning step is a whole epoch: its overhead would outweigh an update this small."""

    def __init__(
        self,
        train: Examples,
        validation: Examples,
        row_loss: RowLoss,
        settings: NetworkSettings,
        seed: int,
    ) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.examples, self.validation = train, validation
        self.row_loss, self.settings = row_loss, settings
        self.generator = seeded_generator(seed)
        self.model = Perceptron((train.features.shape[1], *settings.hidden, 1), self.generator)
        self.best, self.best_epoch = self.model, 0
        self.batches = min(
            max(math.ceil(len(train) / settings.batch_size), _FEWEST_BATCHES), len(train)
        )
        self.train_loss: list[float] = []
        self.validation_loss: list[float] = []

    def configure_optimizers(self) -> RotatedAdam:
        settings = self.settings
        return RotatedAdam(self.model.parameters(), settings.learning_rate, settings.weight_decay)

    def training_step(self, *_: object) -> None:
        optimiser = self.trainer.optimizers[0]
        order = torch.randperm(len(self.examples), generator=self.generator)
        total = 0.0
        for batch, rows in enumerate(order.tensor_split(self.batches)):
            progress = (self.current_epoch + (batch + 0.5) / self.batches) / self.settings.epochs
            share = min(progress / _WARM_UP_SHARE, 1 - progress)
            optimiser.param_groups[0]["lr"] = share * self.settings.learning_rate
            loss = self._loss(self.examples[rows])
            total += loss.item()
            if not math.isfinite(total):
                raise InputError("training diverged: lower network.learning_rate")
            self.model.zero_grad()
            loss.backward()
            optimiser.step()
        self.train_loss.append(total / self.batches)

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
        outputs = self.model(examples.features).squeeze(1)
        return (self.row_loss(outputs, examples.targets) * examples.weights).mean()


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
