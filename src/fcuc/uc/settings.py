"""What a user can set about scheduling."""

import math
from dataclasses import dataclass, field
from typing import Any, Literal

from fcuc.errors import InputError
from fcuc.grid.network import Grid
from fcuc.targets import Options, named_targets

ENCODINGS = ("auto", "patterns", "big_m", "outer", "generated")  # the last means outer
_MOST_LISTED_UNITS = 14


@dataclass(frozen=True)
class ScheduleSettings:
    mip_gap: float = 0.001
    time_limit_s: float = 180.0  # for one schedule; under `verified`, for each round
    encoding: str = "auto"
    pool_rounds: int = 6  # has no effect
    stability_penalty: float = 1000.0  # for each period and logit of predicted instability
    stability_time_limit_s: float = 5.0  # for a steadier commitment, once there is a schedule
    v_min_pu: float = 0.9
    v_max_pu: float = 1.1
    reactive_limits: bool = True  # and the machines' MVA ratings
    line_limits: bool = False
    reserve_mw: float = 0.0
    reserve_share: float = 0.0  # of the load, on top of `reserve_mw`
    shed_cost_per_mwh: float | None = None  # at which load may be left unserved
    max_rounds: int = 30  # commitments tried
    repair_time_limit_s: float = 900.0  # building and solving in all rounds, without simulation
    guard_hz: float = 0.002  # `verified` aims this far above the limit
    window_periods: int = 24  # a horizon of over twice as many is scheduled this many at a time
    look_ahead_h: float = 8.0  # beyond each window
    constraints: dict[str, Any] = field(default_factory=Options)  # by name, each a `_target_`
    network: Literal["ac", "dc", "none"] = "ac"
    voltage_control: bool = True

    def __post_init__(self) -> None:
        own = named_targets("scheduling.constraints", self.constraints)
        object.__setattr__(self, "constraints", own)

        def require(name: str, holds: bool, rule: str) -> None:
            if not holds:
                raise InputError(f"scheduling: {name} must be {rule}, not {getattr(self, name)!r}")

        require("encoding", self.encoding in ENCODINGS, f"one of {', '.join(ENCODINGS)}")
        for name in ("mip_gap", "reserve_share", "guard_hz"):
            require(name, 0 <= getattr(self, name) < 1, "at least 0 and below 1")
        for name in ("time_limit_s", "stability_time_limit_s", "repair_time_limit_s", "v_min_pu"):
            require(name, 0 < getattr(self, name) < math.inf, "a positive number")
        for name in ("stability_penalty", "reserve_mw", "pool_rounds", "look_ahead_h"):
            require(name, 0 <= getattr(self, name) < math.inf, "zero or a positive number")
        price = self.shed_cost_per_mwh
        require("shed_cost_per_mwh", price is None or 0 < price < math.inf, "a positive number")
        require("v_max_pu", self.v_min_pu < self.v_max_pu <= 2, "above v_min_pu and at most 2")
        for name in ("max_rounds", "window_periods"):
            require(name, getattr(self, name) >= 1, "at least 1")

    def encoding_for(self, grid: Grid) -> str:
        """`patterns`, `outer` or `big_m`."""
        if self.encoding == "patterns" and (units := len(grid.units)) > _MOST_LISTED_UNITS:
            raise InputError(
                f"encoding=patterns lists every commitment, so it takes at most "
                f"{_MOST_LISTED_UNITS} units, not {units}: use outer or auto"
            )
        if self.encoding == "auto":
            return "outer" if grid.is_large else "patterns"
        return "outer" if self.encoding == "generated" else self.encoding
