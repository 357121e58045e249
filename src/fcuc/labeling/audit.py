"""Check a random share of fast labels against stock ANDES."""

import math
from dataclasses import dataclass, replace

import numpy as np

from fcuc.dynamics.criteria import Criteria
from fcuc.dynamics.outcome import Outcome, Status
from fcuc.dynamics.protocol import Labeler
from fcuc.errors import InputError, SimulationError
from fcuc.labeling.dataset import Dataset
from fcuc.labeling.space import generator_for

# The share of samples on which the simulators may name different kinds of instability: a run that
# is falling apart often crosses two thresholds within a step or two.
_OTHER_KIND_SHARE = 0.25


@dataclass(frozen=True)
class AuditSettings:
    share: float = 0.002
    min_count: int = 4
    max_count: int = 20  # 0 switches the audit off
    tolerance_hz: float = 0.005  # allows for ANDES shortening its steps near collapse
    max_stability_mismatches: int = 0

    def __post_init__(self) -> None:
        if not 0 <= self.share <= 1:
            raise InputError(f"audit.share must be from 0 to 1, not {self.share}")
        if not 0 < self.tolerance_hz < math.inf:
            raise InputError(f"audit.tolerance_hz must be above 0, not {self.tolerance_hz}")
        for name in ("min_count", "max_count", "max_stability_mismatches"):
            if getattr(self, name) < 0:
                raise InputError(f"audit.{name} must be 0 or more, not {getattr(self, name)}")


@dataclass(frozen=True)
class Comparison:
    sample: int  # row of the dataset
    label: Outcome
    stock: Outcome

    @property
    def nadir_difference_hz(self) -> float:
        """Zero unless both are stable."""
        if self.label.nadir_hz is None or self.stock.nadir_hz is None:
            return 0.0
        difference = abs(self.label.nadir_hz - self.stock.nadir_hz)
        return math.inf if math.isnan(difference) else difference

    def __str__(self) -> str:
        label, stock = (
            f"{outcome.status}" + (f" at {outcome.nadir_hz:.4f} Hz" if outcome.nadir_hz else "")
            for outcome in (self.label, self.stock)
        )
        return f"sample {self.sample} is {label}, but {stock} in stock ANDES"


@dataclass(frozen=True)
class Audit:
    settings: AuditSettings
    comparisons: tuple[Comparison, ...]
    stock_failures: int  # samples that stock ANDES itself could not simulate
    settled: int = 0  # samples that were compared at a finer step instead

    @property
    def max_nadir_difference_hz(self) -> float:
        return max((pair.nadir_difference_hz for pair in self.comparisons), default=0.0)

    @property
    def status_mismatches(self) -> list[Comparison]:
        return [pair for pair in self.comparisons if pair.label.status != pair.stock.status]

    @property
    def stability_mismatches(self) -> list[Comparison]:
        """The status mismatches in which one of the two says stable."""
        mismatches = self.status_mismatches
        return [p for p in mismatches if Status.STABLE in (p.label.status, p.stock.status)]

    @property
    def metrics(self) -> dict[str, float]:
        return {
            "samples": len(self.comparisons),
            "max_nadir_difference_hz": self.max_nadir_difference_hz,
            "status_mismatches": len(self.status_mismatches),
            "stability_mismatches": len(self.stability_mismatches),
            "stock_failures": self.stock_failures,
            "settled_at_finer_step": self.settled,
        }

    def check(self) -> None:
        """Raise `SimulationError` if the labels cannot be trusted."""
        if problem := self._problem():
            raise SimulationError(
                f"the labels failed their audit: {problem}. Use simulator=andes for this study"
            )

    def _problem(self) -> str | None:
        if self.stock_failures > len(self.comparisons):
            drawn = self.stock_failures + len(self.comparisons)
            return f"stock ANDES could not simulate {self.stock_failures} of {drawn} samples"
        if self.max_nadir_difference_hz > self.settings.tolerance_hz:
            worst = max(self.comparisons, key=lambda pair: pair.nadir_difference_hz)
            return f"{worst} (audit.tolerance_hz is {self.settings.tolerance_hz:g})"
        serious, allowed = self.stability_mismatches, self.settings.max_stability_mismatches
        if len(serious) > allowed:
            return f"{serious[0]} (audit.max_stability_mismatches is {allowed})"
        others = [pair for pair in self.status_mismatches if pair not in serious]
        if len(others) > max(1, _OTHER_KIND_SHARE * len(self.comparisons)):
            return f"{len(others)} of {len(self.comparisons)} outcomes differ; {others[0]}"
        return None


def audit_labels(dataset: Dataset, stock: Labeler, settings: AuditSettings, seed: int) -> Audit:
    """Simulate a few of the dataset's trips again, from their solved operating points."""
    candidates = np.flatnonzero(dataset.stable | dataset.unstable)
    wanted = max(math.ceil(settings.share * len(dataset)), settings.min_count)
    # Each row has its own random number, so a larger dataset mostly keeps the samples audited.
    lottery = generator_for(seed, "audit").random(len(dataset))[candidates]
    rows = np.sort(candidates[np.argsort(lottery)[: min(wanted, settings.max_count)]])
    outcomes = stock(dataset.scenarios[rows]) if len(rows) else []
    comparisons = tuple(
        Comparison(int(row), dataset.outcomes[row], outcome)
        for row, outcome in zip(rows, outcomes, strict=True)
        if outcome.status is not Status.SIMULATOR_FAILURE
    )
    return Audit(settings, comparisons, len(rows) - len(comparisons))


def settled_finely(
    audit: Audit, dataset: Dataset, limits: Criteria, fast: Labeler, stock: Labeler
) -> Audit:
    """Compare again, with simulators of a finer step, where the two differ on an insecure trip.

    Near collapse the step decides the last digits. A trip that either calls secure is not excused.
    """
    doubtful = [
        pair.sample
        for pair in audit.comparisons
        if pair in audit.status_mismatches or pair.nadir_difference_hz > audit.settings.tolerance_hz
        if not (limits.met_by(pair.label) or limits.met_by(pair.stock))
    ]
    if not doubtful:
        return audit
    scenarios = dataset.scenarios[doubtful]
    again = map(Comparison, doubtful, fast(scenarios), stock(scenarios))
    finer = {p.sample: p for p in again if p.stock.status is not Status.SIMULATOR_FAILURE}
    comparisons = tuple(finer.get(pair.sample, pair) for pair in audit.comparisons)
    return replace(audit, comparisons=comparisons, settled=len(finer))
