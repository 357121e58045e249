"""Where a sweep and its trials write. `out=o/${seed}` gives trials an `out` of their own."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from fcuc.pipeline.overrides import Search, Trial


@dataclass(frozen=True)
class SweepFolders:
    out: Path  # the sweep's own
    are_numbered: bool  # unless each trial has an `out` to itself

    @classmethod
    def of_plan(cls, plan: Sequence[Trial] | Search, out: Path) -> Self:
        if isinstance(plan, Search):
            return cls(out, are_numbered=True)
        own = {_absolute(trial.config.out) for trial in plan if trial.config.out} - {out}
        return cls(out, are_numbered=len(own) < len(plan))

    def of(self, trial: Trial, number: int) -> Path:
        folder = _absolute(trial.config.out) if trial.config.out else self.out
        return folder / str(number) if self.are_numbered else folder


def common_folder(plan: Sequence[Trial] | Search) -> str | None:
    """The folder that holds every trial's `out`, or None if they name none."""
    trials = [t for corner in plan.corners() for t in corner] if isinstance(plan, Search) else plan
    outs = {trial.config.out or "" for trial in trials}
    if len(outs) == 1:
        return outs.pop() or None
    first, *others = map(Path, outs)
    shared = (f for f in (first, *first.parents) if all(o.is_relative_to(f) for o in others))
    return next((str(folder) for folder in shared if folder.name), None)


def _absolute(name: str) -> Path:
    return Path(os.path.expanduser(name)).absolute()  # noqa: PTH111 (`Path` would raise)
