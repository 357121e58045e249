"""The surviving units as one machine, and the fit that both low-order models share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self, TypeVar

import numpy as np
from scipy.optimize import least_squares

from fcuc.arrays import Floats
from fcuc.errors import InputError
from fcuc.grid.network import Grid
from fcuc.grid.scenarios import Scenarios
from fcuc.labeling.dataset import Dataset
from fcuc.learning.fast_response import called_mw
from fcuc.learning.network import NadirPredictor

HORIZON_S = 60.0  # where a fall that nothing arrests is read off
_SMALLEST_INERTIA = 1e-6  # so that losing the only unit is a collapse, not a division by zero
_FITTED_DROPS = 1.5  # times the limit's drop; deeper ones decide no schedule
_HALVINGS = 40  # enough that slopes can be taken by differences

Model = TypeVar("Model", bound=NadirPredictor)


@dataclass(frozen=True, eq=False)
class Fleet:
    """An entry for each scenario. The swing equation is `inertia * df/dt = P_m - P_e`."""

    lost_mw: Floats
    inertia_mws_per_hz: Floats
    droop_mw_per_hz: Floats

    @classmethod
    def of(cls, grid: Grid, scenarios: Scenarios) -> Self:
        inertia = 2 * (scenarios.survivors @ grid.inertia_mws) / grid.frequency_hz
        droop = scenarios.survivors @ [machine.droop_mw_per_hz for machine in grid.machines]
        return cls(scenarios.lost_mw, np.maximum(inertia, _SMALLEST_INERTIA), droop)


def drop_with_converters(
    grid: Grid, scenarios: Scenarios, drop_hz: Callable[[Floats], Floats]
) -> Floats:
    """`drop_hz` of the loss less what the converters give at that drop, found by bisection.

    Their response is quick beside a turbine's, and is taken to come at once. Their synthetic
    inertia is left out.
    """
    lost_mw, reserve_mw = scenarios.lost_mw, scenarios.surviving_reserve_mw
    low_hz, high_hz = np.zeros(len(scenarios)), drop_hz(lost_mw)
    for _ in range(_HALVINGS if reserve_mw.any() else 0):
        middle_hz = (low_hz + high_hz) / 2
        deeper = drop_hz(lost_mw - called_mw(grid, reserve_mw, middle_hz)) > middle_hz
        low_hz = np.where(deeper, middle_hz, low_hz)
        high_hz = np.where(deeper, high_hz, np.minimum(middle_hz, high_hz))
    return high_hz


def fit_constants(
    build: Callable[..., Model],
    start: Sequence[float],
    bounds: tuple[Sequence[float], Sequence[float]],
    labels: Dataset,
    nominal_hz: float,
    limit_hz: float,
) -> Model:
    """The model `build(*constants)` that best matches the stable labels around the limit.

    The constants absorb all that the model lacks, so they need not be the governors' own.
    """
    if not labels.stable.any():
        raise InputError("no training label is stable, so no low-order model can be fitted")
    near = labels.stable & (nominal_hz - labels.nadir_hz <= _FITTED_DROPS * (nominal_hz - limit_hz))
    labels = labels[near if near.sum() >= 10 * len(start) else labels.stable]

    def errors_hz(constants: Floats) -> Floats:
        return build(*constants).nadir_hz(labels.scenarios) - labels.nadir_hz

    best = least_squares(errors_hz, start, bounds=bounds, loss="soft_l1", f_scale=0.05, ftol=1e-6)
    return build(*best.x.tolist())
