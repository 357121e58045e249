"""The best nadir that a period could reach, taken alone."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fcuc.arrays import Bools, Floats
from fcuc.grid.scenarios import Scenarios
from fcuc.scheduling.caps.dispatch import even_dispatch
from fcuc.scheduling.network_state import NetworkState
from fcuc.scheduling.security import Contingencies

_FAILED = 3.0  # the severity at which a loss with no finite one is levelled


@dataclass(frozen=True, eq=False)
class Reach:
    """For each pattern, the best dispatch found and each loss's severity there."""

    on: Bools
    p_mw: Floats
    wind_mw: Floats
    severity: Floats
    worst: Floats  # over the losses that count


def best_reach(
    network: NetworkState,
    period: int,
    on: Bools,
    rule: Contingencies,
    severity_of: Callable[[Scenarios], Floats],
    steps: int = 4,
) -> Reach:
    """Move output from the units whose loss is worst to the others, until the losses level out."""
    problem, grid = network.problem, network.problem.grid
    low_mw, high_mw = on * grid.p_min_mw, on * grid.p_max_mw
    thermal_mw, (rows, lost) = network.thermal_mw(period), np.nonzero(on)
    p_mw = even_dispatch(low_mw, high_mw, thermal_mw)
    left_over_mw = np.maximum(network.demand_mw(period) - p_mw.sum(axis=1), 0.0)
    wind_mw = problem.share_wind(period, left_over_mw)
    best = Reach(on, p_mw.copy(), wind_mw, np.zeros(on.shape), np.full(len(on), np.inf))
    for _ in range(steps):
        severity = np.zeros(on.shape)
        severity[on] = severity_of(
            problem.scenarios(period, on[rows], p_mw[rows], wind_mw[rows], lost)
        )
        worst = np.where(rule.counted(on, p_mw), severity, 0.0).max(axis=1)
        better = worst <= best.worst
        best.p_mw[better], best.severity[better] = p_mw[better], severity[better]
        best.worst[better] = worst[better]
        strength_mw = np.maximum(p_mw, 1.0) / np.clip(severity, 1e-2, _FAILED)
        p_mw = _level(strength_mw, low_mw, high_mw, thermal_mw)
    return best


def _level(strength_mw: Floats, low_mw: Floats, high_mw: Floats, thermal_mw: float) -> Floats:
    """Outputs in proportion to strength, within limits, that add up to `thermal_mw`."""
    lower, upper = np.zeros((len(low_mw), 1)), (high_mw / strength_mw).max(axis=1, keepdims=True)
    for _ in range(40):
        middle = (lower + upper) / 2
        given_mw = np.clip(middle * strength_mw, low_mw, high_mw).sum(axis=1, keepdims=True)
        short = given_mw < thermal_mw
        lower, upper = np.where(short, middle, lower), np.where(short, upper, middle)
    return np.clip(upper * strength_mw, low_mw, high_mw).round(4)
