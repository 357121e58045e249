"""What shapes the networks and their training. Light to import: no torch."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

from fcuc.errors import InputError
from fcuc.grid.network import Grid
from fcuc.targets import Options, target

ROI_DROP_HZ = 1.2  # the region of interest: drops up to this
UPDATES_PER_EPOCH = 20
LOG_SHIFT = 0.3  # of the drop allowed; added before the logarithm, as some drops are near zero
_MAX_TEACHER_ROWS = 5_000_000
_FORMS = ("auto", "relu", "concave")
_MAX_LAYERS = 16
_MAX_WIDTH = 4096
# Lightning would start the whole command again for each further device.
_ONE_PROCESS = {"devices": 1, "num_nodes": 1, "strategy": "auto"}


class FeatureSet(StrEnum):
    """Each set holds the one before it. See `fcuc.learning.features`."""

    PAPER = "paper"
    LOAD = "load"
    HEADROOM = "headroom"
    FULL = "full"


class Loss(StrEnum):
    HUBER = "huber"
    MSE = "mse"
    MAE = "mae"


@dataclass(frozen=True)
class NetworkSettings:
    hidden: tuple[int, ...] = (96, 64, 64)  # widths of the ReLU layers, in both networks
    features: str = "full"  # a FeatureSet
    loss: str = "huber"  # a Loss, for the nadir
    logarithmic: bool = True  # learn the drop's logarithm
    focus: bool = True  # weigh the region of interest above larger drops
    teacher_rows: int = 125_000  # added to the labels by `fcuc.learning.teacher`; 0 for none
    epochs: int = 300  # each of UPDATES_PER_EPOCH batches, so time hardly depends on the labels
    batch_size: int = 1024  # at most; small datasets get smaller batches
    learning_rate: float = 0.01
    weight_decay: float = 0.2
    patience: int = 0  # stop after so many epochs with no gain on validation; 0 never stops
    # Each a `_target_` with its arguments: see docs/extending.md.
    model: dict[str, Any] | None = None  # in place of the layers of `hidden`
    optimiser: dict[str, Any] | None = None
    extra_features: dict[str, Any] | None = None
    form: str = "auto"  # of the nadir network: one of _FORMS

    def __post_init__(self) -> None:
        object.__setattr__(self, "hidden", tuple(self.hidden))
        for name in ("model", "optimiser", "extra_features"):
            object.__setattr__(self, name, target(f"network.{name}", getattr(self, name)))
        widths_fit = all(type(width) is int and 1 <= width <= _MAX_WIDTH for width in self.hidden)
        self._require(
            "hidden",
            widths_fit and 1 <= len(self.hidden) <= _MAX_LAYERS,
            f"1 to {_MAX_LAYERS} layer widths, each from 1 to {_MAX_WIDTH}",
        )
        self._require("features", self.features in [*FeatureSet], f"one of {', '.join(FeatureSet)}")
        self._require("loss", self.loss in [*Loss], f"one of {', '.join(Loss)}")
        rows_fit = 0 <= self.teacher_rows <= _MAX_TEACHER_ROWS
        self._require("teacher_rows", rows_fit, f"from 0 to {_MAX_TEACHER_ROWS:,}")
        self._require("epochs", self.epochs >= 1, "at least 1")
        self._require("batch_size", self.batch_size >= 1, "at least 1")
        self._require("learning_rate", 0 < self.learning_rate <= 1, "above 0 and at most 1")
        self._require("weight_decay", 0 <= self.weight_decay <= 1, "from 0 to 1")
        self._require("patience", self.patience >= 0, "at least 0")
        self._require("form", self.form in _FORMS, f"one of {', '.join(_FORMS)}")
        if self.form == "concave" and (self.model or self.extra_features):
            raise InputError("the concave network takes no network.model or network.extra_features")

    def is_concave_for(self, grid: Grid) -> bool:
        """Left to itself, a large fleet gets the form that its MILP can hold."""
        is_own = bool(self.model or self.extra_features)
        return self.form == "concave" or (self.form == "auto" and grid.is_large and not is_own)

    def _require(self, name: str, holds: bool, expected: str) -> None:
        if not holds:
            raise InputError(f"network.{name} must be {expected}, not {getattr(self, name)!r}")


def trainer_options(given: Mapping[str, Any]) -> Options:
    """The keys under `trainer`. Lightning checks the rest of them, before any labelling."""
    for name, only in _ONE_PROCESS.items():
        value = given.get(name, only)
        if value != only and not (
            name == "devices" and isinstance(value, list) and len(value) == 1
        ):
            raise InputError(
                f"trainer.{name} must be {only}, not {value!r}: a network trains on one device, "
                "and a sweep trains several side by side"
            )
    if "callbacks" in given:
        raise InputError("trainer.callbacks: give each as callbacks.NAME._target_")
    return Options(given)
