"""The band of forecast error across which a schedule must stay secure."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from fcuc.arrays import Floats, Ints
from fcuc.errors import InputError
from fcuc.grid.network import Grid
from fcuc.grid.scenarios import Scenarios

FORECAST, SCARCEST = 0, 1  # positions in `Uncertainty.corners`
_WIDEST = {"load_share": 0.25, "wind_share": 1.0}


class Corner(NamedTuple):
    """Errors as shares of the forecast."""

    load_error: float = 0.0
    wind_error: float = 0.0

    @property
    def name(self) -> str:
        errors = zip(("load", "wind"), self, strict=True)
        return " ".join(f"{of}{100 * error:+g}%" for of, error in errors if error) or "forecast"


@dataclass(frozen=True)
class Uncertainty:
    """The load, and each farm's wind or sun, may be off by these shares either way."""

    load_share: float = 0.0
    wind_share: float = 0.0

    def __post_init__(self) -> None:
        for name, widest in _WIDEST.items():
            if not 0 <= (share := getattr(self, name)) <= widest:
                raise InputError(f"uncertainty.{name} must be from 0 to {widest:g}, not {share}")

    def __bool__(self) -> bool:
        return bool(self.load_share or self.wind_share)

    @cached_property
    def corners(self) -> tuple[Corner, ...]:
        """The forecast, then the corner that leaves the units least headroom, then the others."""
        load, wind = self.load_share, self.wind_share
        errors = (0.0, 0.0), *product((load, -load), (-wind, wind))
        return tuple(dict.fromkeys(Corner(*pair) for pair in errors))

    @property
    def mixture(self) -> int:
        """The position, after the corners, of a trip's own worst errors."""
        return len(self.corners)

    def errors(self, grid: Grid, scenarios: Scenarios, corners: Ints) -> Floats:
        """Of the load, then of each farm. A farm that is lost is high at every corner."""
        load_error, wind_error = np.array(self.corners)[corners].T
        lost = scenarios.tripped[:, len(grid.units) :][:, : len(grid.farms)]
        by_farm = np.where(lost, np.abs(wind_error)[:, None], wind_error[:, None])
        return np.column_stack([load_error, by_farm])

    def at_corners(self, grid: Grid, scenarios: Scenarios, corners: Ints) -> Scenarios:
        if not corners.any():
            return scenarios
        return with_errors(grid, scenarios, self.errors(grid, scenarios, corners))


NO_BAND = Uncertainty()


def with_errors(grid: Grid, scenarios: Scenarios, errors: Floats) -> Scenarios:
    """With no redispatch: the units share the imbalance by their room, as the power flow does.

    A farm stays curtailed by the same share of what is available.
    `errors` has a column for the load, then one for each farm.
    """
    load_error, wind_error = errors[:, 0], errors[:, 1:]
    capacity_mw, farms = np.array([farm.capacity_mw for farm in grid.farms]), len(grid.farms)
    wind_mw = np.minimum(scenarios.wind_mw * (1 + wind_error), capacity_mw)
    reserve_mw = scenarios.reserve_mw.copy()
    reserve_mw[:, :farms] = np.minimum(
        reserve_mw[:, :farms] * (1 + wind_error), capacity_mw - wind_mw
    )
    more_mw = scenarios.load_mw * load_error
    load_p_mw, load_q_mvar = scenarios.load_p_mw.copy(), scenarios.load_q_mvar.copy()
    varies = np.array([not load.fixed for load in grid.loads])
    scale = 1 + more_mw / load_p_mw[:, varies].sum(axis=1)
    load_p_mw[:, varies] *= scale[:, None]
    load_q_mvar[:, varies] *= scale[:, None]

    short_mw = (more_mw - (wind_mw - scenarios.wind_mw).sum(axis=1))[:, None]
    up_mw = grid.p_max_mw - scenarios.derating_mw - scenarios.p_mw
    room_mw = np.where(short_mw > 0, up_mw, scenarios.p_mw - grid.p_min_mw).clip(min=0.0)
    room_mw *= scenarios.on
    # What the units have no room for is left over, and the power flow then finds no solution.
    share = (short_mw / np.maximum(room_mw.sum(axis=1, keepdims=True), 1e-9)).clip(-1, 1)
    return replace(
        scenarios,
        p_mw=scenarios.p_mw + share * room_mw,
        wind_mw=wind_mw,
        reserve_mw=reserve_mw,
        load_p_mw=load_p_mw,
        load_q_mvar=load_q_mvar,
    )
