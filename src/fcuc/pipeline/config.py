"""Every setting, typed, with its default. Each stage's own settings are used as they are."""

import math
import re
from dataclasses import dataclass, field
from typing import Any, Literal

from fcuc.dynamics.criteria import Criteria
from fcuc.dynamics.protocol import SimulationSettings
from fcuc.errors import InputError
from fcuc.grid.network import Grid
from fcuc.grid.uncertainty import Uncertainty
from fcuc.labeling.audit import AuditSettings
from fcuc.labeling.jobs import RaySettings
from fcuc.labeling.selection import MAX_BUDGET, SamplingSettings
from fcuc.labeling.workers import MAX_WORKERS
from fcuc.learning.settings import ROI_DROP_HZ, NetworkSettings, trainer_options
from fcuc.pipeline.backtest.settings import BacktestSettings
from fcuc.targets import Options, named_targets
from fcuc.uc.settings import ScheduleSettings

_DEFAULT_DROP_HZ = 1.0
# Other commands refuse these keys: ignoring one would hide that it had no effect.
_COMMANDS_OF_KEY = {
    **dict.fromkeys(("case", "dyr"), ("simulate", "init")),
    **dict.fromkeys(("trip", "load_model"), ("simulate",)),
    **dict.fromkeys(("force", "rollback"), ("promote",)),
    "source": ("init",),
    "schedule": ("verify",),
    "commitment": ("schedule",),
    "actual": ("backtest",),
    "model": ("schedule", "backtest", "promote"),
}
# Tags that users may not set, since commands find their earlier work and models by them.
_OWN_TAGS = (
    r"(mlflow|dataset|models)\..*|\w+_key|command|code_version|model_version|reused_run|ended_by"
    r"|exit_status|out|secure|verdict|rank|winner"
)


def _require(key: str, value: float | None, low: float, high: float = math.inf) -> None:
    if value is not None and not (low <= value <= high and math.isfinite(value)):
        allowed = f"at least {low:g}" if high == math.inf else f"from {low:g} to {high:,}"
        raise InputError(f"{key} must be {allowed}, not {value}")


def _off_nominal(key: str, value_hz: float, nominal_hz: float) -> str:
    return (
        f"limits.{key} must be from {0.9 * nominal_hz:g} to below {nominal_hz:g} on this "
        f"{nominal_hz:g} Hz grid, not {value_hz:g}"
    )


@dataclass(frozen=True)
class LimitSettings:
    nadir_hz: float | None = None  # 1 Hz below nominal: 59.0 on a 60 Hz grid
    rocof_hz_s: float | None = None
    rocof_window_s: float = 0.5
    voltage_pu: float | None = 0.9
    settled_hz: float | None = None
    damping: float | None = None
    peak_hz: float | None = None  # 1 Hz above nominal, where the study has events of its own
    high_voltage_pu: float | None = 1.1

    def __post_init__(self) -> None:
        _require("limits.nadir_hz", self.nadir_hz, 1, 1000)
        _require("limits.rocof_hz_s", self.rocof_hz_s, 0.001)
        _require("limits.rocof_window_s", self.rocof_window_s, 0.25, 2)
        _require("limits.voltage_pu", self.voltage_pu, 0.65, 1.1)
        _require("limits.settled_hz", self.settled_hz, 1, 1000)
        _require("limits.damping", self.damping, 0, 1)
        _require("limits.peak_hz", self.peak_hz, 1, 1000)
        _require("limits.high_voltage_pu", self.high_voltage_pu, 1, 1.5)

    def on_grid(self, grid: Grid) -> Criteria:
        nominal_hz, peak_hz = grid.frequency_hz, self.peak_hz
        if self.settled_hz is not None and not 0.9 * nominal_hz <= self.settled_hz < nominal_hz:
            raise InputError(_off_nominal("settled_hz", self.settled_hz, nominal_hz))
        if peak_hz is not None and not nominal_hz < peak_hz <= 1.1 * nominal_hz:
            raise InputError(
                f"limits.peak_hz must be above {nominal_hz:g} and at most {1.1 * nominal_hz:g} on "
                f"this {nominal_hz:g} Hz grid, not {peak_hz:g}"
            )
        if peak_hz is None and grid.events:
            peak_hz = nominal_hz + _DEFAULT_DROP_HZ
        return Criteria(
            nadir_hz=self.nadir_on(nominal_hz),
            rocof_hz_s=self.rocof_hz_s,
            voltage_pu=self.voltage_pu,
            settled_hz=self.settled_hz,
            damping=self.damping,
            peak_hz=peak_hz,
            nominal_hz=nominal_hz,
            high_voltage_pu=self.high_voltage_pu,
        )

    def nadir_on(self, nominal_hz: float) -> float:
        if self.nadir_hz is None:
            return nominal_hz - _DEFAULT_DROP_HZ
        if not 0.9 * nominal_hz <= self.nadir_hz < nominal_hz:
            raise InputError(_off_nominal("nadir_hz", self.nadir_hz, nominal_hz))
        return self.nadir_hz


@dataclass(frozen=True)
class SimulatorSettings:
    name: Literal["auto", "andes", "compiled"] = "auto"
    horizon_s: float = SimulationSettings.horizon_s
    step_s: float = SimulationSettings.step_s
    tolerance: float = SimulationSettings.tolerance
    side_by_side: bool = True  # whether stock ANDES may check a schedule's trips as islands
    reference: Literal["auto", "all", "closest"] = "auto"  # the trips that stock ANDES repeats

    def __post_init__(self) -> None:
        _require("simulator.horizon_s", self.horizon_s, 5, 120)
        _require("simulator.step_s", self.step_s, 0.001, 0.1)
        _require("simulator.tolerance", self.tolerance, 1e-8, 1e-3)


@dataclass(frozen=True)
class SecuritySettings:
    mode: Literal["none", "paper", "verified"] = "verified"
    predictor: Literal["network", "ramp", "sfr", "tree"] = "network"
    margin_hz: float = 0.0
    coverage: float | None = None  # take the margin from held-out errors

    def __post_init__(self) -> None:
        _require("security.margin_hz", self.margin_hz, 0, 5)
        _require("security.coverage", self.coverage, 0.5, 1)
        if self.margin_hz and self.coverage:
            raise InputError("give security.margin_hz or security.coverage, not both")
        if (self.margin_hz or self.coverage) and (self.mode != "paper" or self.predictor == "tree"):
            raise InputError(
                "a margin applies only under security=paper, and not to the tree; "
                "to keep a verified schedule further from the limit, raise limits.nadir_hz"
            )


@dataclass(frozen=True)
class EvaluationSettings:
    """Separate random draws. They have their own seed, so that trials share them."""

    seed: int = 0
    validation: int = 2000  # for early stopping, margins and ranking
    test: int = 5000  # only ever reported
    gate: int = 2000  # for promotion
    calibration: int = 2000  # at binding limits of proposed schedules, for the open loop's margins
    roi_drop_hz: float = ROI_DROP_HZ
    cost_tolerance: float = 0.005  # how much dearer a promoted model's schedule may be
    days: str | None = None  # a forecast, or a folder of them, on which to score decisions
    coverage: float | None = 0.99  # of the open loop on those days, unless `security` has a margin

    def __post_init__(self) -> None:
        for name in ("validation", "test", "gate"):
            _require(f"evaluation.{name}", getattr(self, name), 1, MAX_BUDGET)
        _require("evaluation.calibration", self.calibration, 0, MAX_BUDGET)
        _require("evaluation.coverage", self.coverage, 0.5, 1)
        _require("evaluation.seed", self.seed, 0, 2**31)
        _require("evaluation.roi_drop_hz", self.roi_drop_hz, 0.01, 6)
        _require("evaluation.cost_tolerance", self.cost_tolerance, 0, 1)


@dataclass(frozen=True)
class Config:
    """The keys of the command line. docs/commands.md says what each means."""

    workspace: str = "."
    out: str | None = None
    seed: int = 0
    study: str = "ieee39"
    forecast: str | None = None
    units: str | None = None
    periods: int | None = None
    workers: int | None = None
    contingencies: Literal["infeeds", "all", "largest"] | None = None
    model: str | None = None
    compare: bool = True
    limits: LimitSettings = field(default_factory=LimitSettings)
    simulator: SimulatorSettings = field(default_factory=SimulatorSettings)
    sampling: SamplingSettings = field(default_factory=SamplingSettings)
    audit: AuditSettings = field(default_factory=AuditSettings)
    network: NetworkSettings = field(default_factory=NetworkSettings)
    evaluation: EvaluationSettings = field(default_factory=EvaluationSettings)
    security: SecuritySettings = field(default_factory=SecuritySettings)
    scheduling: ScheduleSettings = field(default_factory=ScheduleSettings)
    uncertainty: Uncertainty = field(default_factory=Uncertainty)
    ray: RaySettings = field(default_factory=RaySettings)

    schedule: str | None = None  # verify
    case: str | None = None  # simulate
    dyr: str | None = None
    trip: str | None = None
    load_model: Literal["impedance", "current", "power"] | None = None
    force: bool = False  # promote
    rollback: bool = False
    port: int = 5000  # ui
    commitment: str | None = None  # schedule
    actual: str | None = None  # backtest
    backtest: BacktestSettings = field(default_factory=BacktestSettings)
    battery_scale: float = 1.0

    trainer: dict[str, Any] = field(default_factory=Options)  # for Lightning's Trainer
    callbacks: dict[str, Any] = field(default_factory=Options)  # by name, each a `_target_`
    rank_by: str | None = None  # a figure of summary.json; the lowest wins a sweep
    notes: str | None = None  # for the MLflow run
    tags: dict[str, str | int | float | bool] = field(default_factory=Options)
    source: str | None = None  # init
    start: str | int | None = None  # the date, time or period at which to enter the forecast

    def __post_init__(self) -> None:
        object.__setattr__(self, "trainer", trainer_options(self.trainer))
        object.__setattr__(self, "callbacks", named_targets("callbacks", self.callbacks))
        object.__setattr__(self, "tags", Options(self.tags))
        if taken := [name for name in self.tags if re.fullmatch(_OWN_TAGS, name)]:
            raise InputError(f"tags.{taken[0]}: fcuc sets that tag itself; choose another name")
        _require("seed", self.seed, 0, 2**31)
        _require("battery_scale", self.battery_scale, 0, 100)
        _require("periods", self.periods, 1)
        _require("workers", self.workers, 1, MAX_WORKERS)
        if self.security.mode == "verified" and self.scheduling.encoding == "big_m":
            raise InputError("scheduling.encoding=big_m needs security=paper")

    def require_keys_of(self, command: str) -> None:
        for key, commands in _COMMANDS_OF_KEY.items():
            if getattr(self, key) and command not in commands:
                raise InputError(f"{key} is for `{'` and `'.join(commands)}`, not for `{command}`")
        if self.rollback and (self.model or self.force):
            raise InputError("rollback=true restores the last champion; leave out model and force")

    @property
    def counted_losses(self) -> Literal["infeeds", "all", "largest"]:
        return self.contingencies or ("largest" if self.security.mode == "paper" else "infeeds")

    @property
    def simulation(self) -> SimulationSettings:
        chosen, usual_pu = self.simulator, SimulationSettings.high_voltage_pu
        return SimulationSettings(
            chosen.horizon_s,
            chosen.step_s,
            chosen.tolerance,
            self.limits.rocof_window_s,
            until_settled=self.limits.settled_hz is not None,
            # The usual level serves every limit above it too, so those share their labels.
            high_voltage_pu=min(self.limits.high_voltage_pu or usual_pu, usual_pu),
        )
