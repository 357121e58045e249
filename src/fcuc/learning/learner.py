"""The Lightning modules that train every network."""

import math
from collections.abc import Callable
from typing import Any

import pytorch_lightning as pl
import torch
from torch import Tensor, nn

from fcuc.errors import InputError
from fcuc.learning.batches import Batch, Bundle
from fcuc.learning.optimiser import RotatedAdam
from fcuc.learning.settings import UPDATES_PER_EPOCH, NetworkSettings
from fcuc.learning.trained import Curves
from fcuc.targets import build

RowLoss = Callable[[Tensor, Tensor], Tensor]  # outputs and targets -> a loss for each row

_WARM_UP_SHARE = 0.03
_REMEMBERED = ("best", "best_epoch", "train_loss", "validation_loss", "is_finished")


class Learner(pl.LightningModule):
    """It logs `train_loss` and `validation_loss` after each epoch, and keeps the best weights.

    The learning rate rises over the first updates, and then falls in a straight line to zero.
    """

    def __init__(self, model: nn.Module, row_loss: RowLoss, settings: NetworkSettings) -> None:
        super().__init__()
        self.model, self.row_loss, self.settings = model, row_loss, settings
        self.best: dict[str, Tensor] | None = None  # None with no validation examples
        self.best_epoch, self.is_finished = 0, False
        self.train_loss: list[float] = []
        self.validation_loss: list[float] = []
        self._batch_losses: list[float] = []
        self._updates = 1.0

    def forward(self, features: Tensor) -> Tensor:
        outputs = self.model(features)
        return outputs[:, 0] if outputs.ndim == 2 else outputs

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return optimiser_for(self.model, self.settings)

    def on_train_start(self) -> None:
        self._updates = self.trainer.estimated_stepping_batches
        for group in self.trainer.optimizers[0].param_groups:
            group.setdefault("initial_lr", group["lr"])

    def training_step(self, batch: Any, _: int) -> Tensor | None:
        return self._training_loss(batch, self.trainer.global_step)

    def validation_step(self, batch: Batch, _: int) -> None:
        if not self.trainer.sanity_checking:
            self.log("validation_loss", self._validate(batch), batch_size=1)

    def on_train_epoch_end(self) -> None:
        if self._batch_losses:
            self.log("train_loss", self._close_epoch())

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["learner"] = {name: getattr(self, name) for name in _REMEMBERED}
        checkpoint["random_state"] = torch.get_rng_state()  # for a user's dropout

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        for name in _REMEMBERED:
            setattr(self, name, checkpoint["learner"][name])
        torch.set_rng_state(checkpoint["random_state"])
        self.trainer.should_stop = self.is_finished

    def curves(self, network: str) -> Curves:
        losses = {"train_loss": self.train_loss, "validation_loss": self.validation_loss}
        return {f"{network}.{name}": tuple(values) for name, values in losses.items() if values}

    def _training_loss(self, batch: Batch, update: int) -> Tensor:
        """Sets the learning rate for this update too."""
        progress = (update + 0.5) / self._updates
        share = max(min(progress / _WARM_UP_SHARE, 1 - progress), 0.0)
        for group in self.trainer.optimizers[0].param_groups:
            group["lr"] = share * group["initial_lr"]
        loss = self._loss(batch)
        self._batch_losses.append(loss.item())
        if not math.isfinite(self._batch_losses[-1]):
            raise InputError("training diverged: lower network.learning_rate")
        return loss

    def _close_epoch(self) -> float:
        self.train_loss.append(sum(self._batch_losses) / len(self._batch_losses))
        self._batch_losses.clear()
        return self.train_loss[-1]

    def _validate(self, batch: Batch) -> float:
        loss = self._loss(batch).item()
        if loss <= min(self.validation_loss, default=math.inf):
            weights = self.model.state_dict()
            self.best = {name: tensor.to("cpu", copy=True) for name, tensor in weights.items()}
            self.best_epoch = self.current_epoch
        elif 0 < self.settings.patience <= self.current_epoch - self.best_epoch:
            self.trainer.should_stop = True
        self.validation_loss.append(loss)
        return loss

    def _loss(self, batch: Batch) -> Tensor:
        features, targets, weights = batch
        return (self.row_loss(self.forward(features), targets) * weights).mean()


class BundledLearner(Learner):
    """The same updates, an epoch of them to a Lightning step, for when nothing hooks into a step.

    Lightning's work around each step would add about half to the time of networks this small.
    """

    def __init__(self, model: nn.Module, row_loss: RowLoss, settings: NetworkSettings) -> None:
        super().__init__(model, row_loss, settings)
        self.automatic_optimization = False

    def on_train_start(self) -> None:
        super().on_train_start()
        self._updates *= UPDATES_PER_EPOCH

    def training_step(self, bundle: Bundle, _: int) -> None:
        optimiser, parameters = self.trainer.optimizers[0], list(self.parameters())
        for update, batch in enumerate(bundle.train, self.current_epoch * UPDATES_PER_EPOCH):
            loss = self._training_loss(batch, update)
            for parameter in parameters:
                parameter.grad = None
            loss.backward()
            optimiser.step()
        with torch.no_grad():
            for batch in bundle.validation:
                self._validate(batch)

    def on_train_epoch_end(self) -> None:
        self._close_epoch()


def optimiser_for(model: nn.Module, settings: NetworkSettings) -> torch.optim.Optimizer:
    if settings.optimiser is None:
        return RotatedAdam(model.parameters(), settings.learning_rate, settings.weight_decay)
    spec = {"lr": settings.learning_rate} | settings.optimiser
    optimiser = build("network.optimiser", spec, model.parameters())
    if not isinstance(optimiser, torch.optim.Optimizer):
        raise InputError(f"network.optimiser gives a {type(optimiser).__name__}, not an Optimizer")
    return optimiser
