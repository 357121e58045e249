"""Scenarios with their simulated outcomes."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np

from fcuc.arrays import Bools, Floats, Ints, fingerprint
from fcuc.dynamics.outcome import Outcome, Status
from fcuc.grid.scenarios import Scenarios


@dataclass(frozen=True, eq=False)
class Dataset:
    """`scenarios` hold the solved dispatch wherever the power flow had a solution."""

    scenarios: Scenarios
    outcomes: tuple[Outcome, ...]

    @classmethod
    def from_labels(cls, scenarios: Scenarios, outcomes: Sequence[Outcome]) -> Self:
        solved_mw = scenarios.p_mw.copy()
        for row, outcome in enumerate(outcomes):
            if outcome.p_mw is not None:
                solved_mw[row] = outcome.p_mw
        return cls(replace(scenarios, p_mw=solved_mw), tuple(outcomes))

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        outcomes = tuple(outcome for part in parts for outcome in part.outcomes)
        return cls(Scenarios.concatenate([part.scenarios for part in parts]), outcomes)

    def __len__(self) -> int:
        return len(self.outcomes)

    def __getitem__(self, rows: slice | Ints | Bools) -> Self:
        chosen = np.arange(len(self))[rows]
        return type(self)(self.scenarios[chosen], tuple(self.outcomes[row] for row in chosen))

    @cached_property
    def stable(self) -> Bools:
        return np.array([outcome.status is Status.STABLE for outcome in self.outcomes], bool)

    @cached_property
    def unstable(self) -> Bools:
        """Not the opposite of `stable`: rows whose trip was never simulated are neither."""
        return np.array([outcome.status.is_unstable for outcome in self.outcomes], bool)

    @cached_property
    def nadir_hz(self) -> Floats:
        """NaN unless stable."""
        return self.measured("nadir_hz")

    def measured(self, field: str) -> Floats:
        """A field of the outcomes, with NaN where it was not measured."""
        return np.array([getattr(outcome, field) for outcome in self.outcomes], float)

    @cached_property
    def fingerprint(self) -> str:
        points = {f.name: getattr(self.scenarios, f.name) for f in fields(self.scenarios)}
        if np.isnan(self.scenarios.settings).all():
            del points["settings"]  # so that finished runs still match
        return fingerprint(points, [o.status for o in self.outcomes], self.nadir_hz)
