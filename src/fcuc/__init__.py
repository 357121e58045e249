"""Frequency-constrained unit commitment.

The names in `__all__` are the public interface. Everything in the submodules may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

from fcuc.errors import FcucError, InfeasibleError, InputError

if TYPE_CHECKING:
    from fcuc.api import (
        backtest,
        check,
        init,
        label,
        promote,
        run,
        schedule,
        simulate,
        sweep,
        train,
        ui,
        verify,
    )
    from fcuc.grid.readers.study import load_study
    from fcuc.pipeline.config import Config
    from fcuc.pipeline.finished_sweep import load_sweep
    from fcuc.pipeline.overrides import configure
    from fcuc.pipeline.result import Result

__all__ = [
    "Config", "FcucError", "InfeasibleError", "InputError", "Result", "backtest", "check",
    "configure", "init", "label", "load_study", "load_sweep", "promote", "run", "schedule",
    "simulate", "sweep", "train", "ui", "verify",
]  # fmt: skip

_HOMES = {
    "Config": "fcuc.pipeline.config",
    "Result": "fcuc.pipeline.result",
    "configure": "fcuc.pipeline.overrides",
    "load_study": "fcuc.grid.readers.study",
    "load_sweep": "fcuc.pipeline.finished_sweep",
}


def __getattr__(name: str) -> Any:
    """Import on first use: the libraries take seconds, and `fcuc --help` needs none of them."""
    if name not in __all__:
        raise AttributeError(f"module 'fcuc' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES.get(name, "fcuc.api")), name)
