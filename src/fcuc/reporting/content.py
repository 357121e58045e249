"""What a report is made from."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from fcuc.arrays import Bools, Floats, Ints
from fcuc.dynamics.outcome import Trajectory
from fcuc.dynamics.protocol import SimulationSettings
from fcuc.grid.forecast import Forecast
from fcuc.grid.network import Grid
from fcuc.grid.schedule import Schedule
from fcuc.methods.prices import Prices
from fcuc.methods.solution import CostBound
from fcuc.security.sensitivity import Sensitivity
from fcuc.security.verification import Verification


@dataclass(frozen=True, eq=False)
class Plan:
    """A schedule with its verification. `security` is None for a schedule made elsewhere."""

    security: str | None
    schedule: Schedule
    verification: Verification
    contingencies: str = "all"  # a `ContingencySet`
    cost: float | None = None
    mip_gap: float | None = None  # a fraction: 0.001 is 0.1 %
    cost_bound: CostBound | None = None
    reasons: Mapping[tuple[int, int], str] = field(default_factory=dict)  # by period and unit
    prices: Prices | None = None
    tolerated_load_error: Floats | None = None  # by period; NaN where the forecast fails
    sensitivities: tuple[Sensitivity, ...] = ()

    @property
    def label(self) -> str:
        """Its name in legends and table headings."""
        if self.security is None:
            return "Schedule"
        return "UC" if self.security == "none" else "FCUC"


@dataclass(frozen=True)
class Score:
    """The nadir predictor's errors over one part of the test set, such as "Full range"."""

    name: str
    max_e_hz: float
    med_e_hz: float
    mea_e_hz: float
    r2: float


@dataclass(frozen=True, eq=False)
class Accuracy:
    """The predictors on the test set. Rows whose true nadir is NaN are left out of the figures."""

    true_nadir_hz: Floats
    predicted_nadir_hz: Floats
    scores: tuple[Score, ...] = ()
    classifier_accuracy: float | None = None
    unstable_recall: float | None = None


@dataclass(frozen=True, eq=False)
class Sampling:
    """An entry for each training label. `nadir_hz` is NaN unless the label is stable."""

    strategy: str  # active or random
    round: Ints
    nadir_hz: Floats
    unstable: Bools


@dataclass(frozen=True)
class Provenance:
    """What produced the result. `simulator` and `simulation` are those of the verification."""

    study: str
    seed: int
    code_version: str
    simulation: SimulationSettings
    simulator: str = "stock ANDES"
    models: Mapping[str, str] = field(default_factory=dict)  # registry name -> version
    run_id: str | None = None
    details: Mapping[str, str] = field(default_factory=dict)  # more lines, such as the forecast


@dataclass(frozen=True, eq=False)
class ReportContent:
    """`worst_trajectory` belongs to `worst_row(plan.verification)`."""

    grid: Grid
    forecast: Forecast
    plan: Plan
    provenance: Provenance
    ordinary: Plan | None = None  # the ordinary UC, to compare with
    worst_trajectory: Trajectory | None = None
    accuracy: Accuracy | None = None
    sampling: Sampling | None = None
    warnings: tuple[str, ...] = ()
    typical_dynamics: tuple[str, ...] = ()  # the units whose dynamic data are not their own

    @property
    def plans(self) -> tuple[Plan, ...]:
        return (self.plan,) if self.ordinary is None else (self.plan, self.ordinary)
