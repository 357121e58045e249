"""Fit one network: set up Lightning's Trainer, and contain its logging and signal handling."""

import contextlib
import logging
import signal
import threading
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import pytorch_lightning as pl
import torch
from pytorch_lightning.plugins.environments import LightningEnvironment
from pytorch_lightning.utilities.exceptions import SIGTERMException
from torch import Tensor, nn

from fcuc.errors import InputError
from fcuc.learning.batches import BundlesModule, Examples, ExamplesModule
from fcuc.learning.checkpoints import Checkpointer, resumable
from fcuc.learning.learner import BundledLearner, Learner, RowLoss, optimiser_for
from fcuc.learning.network import ReluNetwork
from fcuc.learning.perceptron import Perceptron, seeded_generator
from fcuc.learning.reduction import reduce_to_relu
from fcuc.learning.settings import NetworkSettings
from fcuc.learning.supervision import Supervision
from fcuc.learning.trained import Curves
from fcuc.targets import TARGET, blamed_on, build

_QUIET_TRAINER = {
    "accelerator": "cpu",
    "devices": 1,
    "logger": False,
    "enable_progress_bar": False,
    "enable_model_summary": False,
    "num_sanity_val_steps": 0,
}
UNSUPERVISED = Supervision()


@dataclass(frozen=True)
class Fit:
    """The weights that were kept, and the losses after each epoch."""

    model: nn.Module
    inputs: int
    curves: Curves

    def to_arrays(self) -> ReluNetwork:
        if isinstance(self.model, Perceptron):
            return self.model.to_arrays()
        return reduce_to_relu(self.model, self.inputs)


def fit_network(
    train: Examples,
    validation: Examples,
    row_loss: RowLoss,
    settings: NetworkSettings,
    seed: int,
    activation: Callable[[Tensor], Tensor] = torch.relu_,
    supervision: Supervision = UNSUPERVISED,
    model: nn.Module | None = None,
) -> Fit:
    """Keep the weights of the best epoch on `validation`, or the last if that is empty.

    The model is the one that the settings describe, unless one is given.
    """
    generator, inputs = seeded_generator(seed), train.features.shape[1]
    with _silence(), _ordinary_signals(), _seeded(seed):
        if settings.model:
            model = _users_model(settings, inputs)
        elif model is None:
            model = Perceptron((inputs, *settings.hidden), generator, activation)
        is_default = not any(
            (supervision.trainer, supervision.callbacks, settings.model, settings.optimiser)
        )
        learner = (BundledLearner if is_default else Learner)(model, row_loss, settings)
        data_module = BundlesModule if is_default else ExamplesModule
        data = data_module(train, validation, settings.batch_size, generator)
        if is_default:  # a bundle brings its validation examples along
            supervision = replace(supervision, trainer={"limit_val_batches": 0})
        trainer = _trainer(settings, supervision, Checkpointer(supervision, learner))
        # With the user's settings or code in the loop, a failure in it is most likely theirs.
        with contextlib.nullcontext() if is_default else blamed_on("training"):
            trainer.fit(learner, data, ckpt_path=resumable(supervision), weights_only=True)
    if learner.best is not None:
        model.load_state_dict(learner.best)
    return Fit(model.cpu().float().eval(), inputs, learner.curves(supervision.network))


def require_fittable(settings: NetworkSettings, supervision: Supervision, inputs: int) -> None:
    """Refuse a user's model, optimiser, callback or trainer now, and not after the labelling."""
    with _silence(), _seeded(0):
        _trainer(settings, supervision)
        model: nn.Module = Perceptron((inputs, 1), seeded_generator(0))
        if settings.model:
            reduce_to_relu(model := _users_model(settings, inputs), inputs)
        optimiser_for(model, settings)


def _users_model(settings: NetworkSettings, inputs: int) -> nn.Module:
    model = build("network.model", settings.model or {}, inputs)
    if not isinstance(model, nn.Module) or not list(model.parameters()):
        raise InputError(
            f"network.model must give a torch.nn.Module with parameters, not {type(model).__name__}"
        )
    return model


def _trainer(settings: NetworkSettings, supervision: Supervision, *ours: pl.Callback) -> pl.Trainer:
    callbacks = []
    for name, spec in supervision.callbacks.items():
        callbacks.append(callback := build(f"callbacks.{name}", spec))
        if not isinstance(callback, pl.Callback):
            raise InputError(
                f"callbacks.{name} gives a {type(callback).__name__}, which is no "
                "pytorch_lightning.Callback"
            )
    options: dict[str, Any] = _QUIET_TRAINER | {"max_epochs": settings.epochs}
    if "plugins" not in supervision.trainer:  # one process, even inside a SLURM or MPI job
        options["plugins"] = [LightningEnvironment()]
    # Lightning adds a `ModelCheckpoint` of its own, unless it is given some `Checkpoint`.
    options["callbacks"] = [*callbacks, *ours]
    for name, value in supervision.trainer.items():
        is_target = isinstance(value, dict) and TARGET in value
        options[name] = build(f"trainer.{name}", value) if is_target else value
    if options.get("enable_checkpointing") is False or options.get("barebones"):
        options["callbacks"] = callbacks
    with blamed_on("trainer"):
        trainer = pl.Trainer(**options)
    if trainer.max_epochs == -1 and trainer.max_steps == -1:
        raise InputError("trainer.max_epochs must be finite: the learning rate falls towards it")
    return trainer


@contextlib.contextmanager
def _seeded(seed: int) -> Iterator[None]:
    """A user's module draws from torch's global generator, which is left as it was found."""
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed % 2**63)
        yield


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
