"""Checkpoints, from which an interrupted training goes on to the same result."""

import contextlib
import logging
import time
import uuid
from pathlib import Path

import pytorch_lightning as pl
import torch
from pytorch_lightning.callbacks import Checkpoint

from fcuc.errors import StorageError
from fcuc.learning.learner import Learner
from fcuc.learning.supervision import Supervision

logger = logging.getLogger(__name__)


class Checkpointer(Checkpoint):
    """Saves at an epoch's end when the interval has passed. A briefer fit is simply done again."""

    def __init__(self, supervision: Supervision, learner: Learner) -> None:
        self._supervision, self._learner, self._saved_at = supervision, learner, time.monotonic()

    def on_train_epoch_end(self, trainer: pl.Trainer, _: pl.LightningModule) -> None:
        if time.monotonic() - self._saved_at >= self._supervision.interval_s:
            self._learner.is_finished = trainer.should_stop
            self._save(trainer)

    def on_train_end(self, trainer: pl.Trainer, _: pl.LightningModule) -> None:
        if (path := self._supervision.checkpoint) and path.exists():
            self._learner.is_finished = True
            self._save(trainer)

    def _save(self, trainer: pl.Trainer) -> None:
        supervision, path = self._supervision, self._supervision.checkpoint
        if path is None or not path.parent.is_dir():
            return
        draft = path.with_name(f".{uuid.uuid4().hex}.tmp")  # Lightning's own move may be a copy
        try:
            trainer.save_checkpoint(draft, weights_only=False)
            draft.replace(path)
            supervision.report(self._learner.curves(supervision.network))
        except OSError as error:
            if path.parent.is_dir():  # or else the same training has just finished elsewhere
                raise StorageError(f"{path}: cannot write: {error.strerror or error}") from error
        finally:
            with contextlib.suppress(OSError):
                draft.unlink()
        self._saved_at = time.monotonic()


def resumable(supervision: Supervision) -> Path | None:
    """The checkpoint, if there is one that can be read without running any code."""
    path = supervision.checkpoint
    if path is None or not path.exists():
        return None
    try:
        epochs = len(torch.load(path, "cpu", weights_only=True)["learner"]["train_loss"])
    except Exception:  # zipfile, pickle and torch have a dozen ways to object
        logger.warning("%s cannot be read, so that network starts afresh", path)
        return None
    logger.info("Resuming the %s network after epoch %d", supervision.network, epochs)
    return path
