"""How a training is run and watched, as against what it learns. Light to import: no torch."""

import contextlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from fcuc.files import write_atomically
from fcuc.learning.trained import Curves

_LOSSES = ".losses.json"


@dataclass(frozen=True)
class Supervision:
    """`folder` takes each network's checkpoint, and its losses so far for another process to read.

    It must be this training's alone. Where it does not exist, as on a node that shares no disk
    with the command, nothing is written.
    """

    trainer: Mapping[str, Any] = field(default_factory=dict)  # arguments of Lightning's Trainer
    callbacks: Mapping[str, Any] = field(default_factory=dict)
    folder: Path | None = None
    network: str = "network"
    reports: bool = True
    interval_s: float = 3.0  # between checkpoints, each of which takes some milliseconds

    def of(self, network: str) -> Self:
        return replace(self, network=network)

    def of_teacher(self) -> Self:
        """The user's callbacks and charts are for the networks that are kept."""
        return replace(self, network=f"{self.network}_teacher", callbacks={}, reports=False)

    @property
    def checkpoint(self) -> Path | None:
        return self.folder / f"{self.network}.ckpt" if self.folder else None

    def report(self, curves: Curves) -> None:
        if self.folder and self.reports:
            write_atomically(self.folder / f"{self.network}{_LOSSES}", json.dumps(curves))


def reported_losses(folder: Path) -> Curves:
    curves: Curves = {}
    for path in sorted(folder.glob(f"*{_LOSSES}")):
        with contextlib.suppress(OSError, ValueError):  # the finished training has them all
            curves |= {key: tuple(values) for key, values in json.loads(path.read_bytes()).items()}
    return curves
