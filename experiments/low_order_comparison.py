"""The low-order models beside a full simulation, driven by its electrical power."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import least_squares
from scipy.signal import lsim

from fcuc.arrays import Floats
from fcuc.dynamics.outcome import Trajectory
from fcuc.grid.network import Grid
from fcuc.grid.scenarios import Scenarios
from fcuc.learning.baselines.fleet import Fleet
from fcuc.learning.baselines.sfr import CONSTANT_BOUNDS, TYPICAL_CONSTANTS, AggregatedSfr

_STEP_S = 0.01


@dataclass(frozen=True, eq=False)
class Response:
    mechanical_mw: Floats  # of the surviving machines together, less its value before the trip
    frequency_hz: Floats  # of the centre of inertia


@dataclass(frozen=True, eq=False)
class ModelComparison:
    time_s: Floats  # after the trip
    electrical_mw: Floats  # the deviation that drives both models
    simulated: Response
    ramped: Response
    sfr: Response


def compare_with_simulation(
    grid: Grid, trajectory: Trajectory, scenario: Scenarios
) -> ModelComparison:
    """`trajectory` is the simulation of the first row of `scenario`.

    Each model's constants are fitted to this trajectory's mechanical power, so what is left is
    the error of its form. Constants fitted to nadirs would not do: they also absorb the load that
    sagging voltages shed, which the electrical power already holds.
    """
    since_trip_s = trajectory.time_s - trajectory.trip_time_s
    time_s = _STEP_S * np.arange(max(int(since_trip_s[-1] / _STEP_S), 1) + 1, dtype=np.float64)
    after = since_trip_s > 0  # the step in power must not be smeared over the trip

    def deviation(values: Floats) -> Floats:
        return np.interp(time_s, since_trip_s[after], values[after] - values[0])

    electrical_mw = deviation(trajectory.electrical_mw.sum(axis=1))
    mechanical_mw = deviation(trajectory.mechanical_mw.sum(axis=1))
    centre_hz = np.average(trajectory.rotor_speed_hz, axis=1, weights=trajectory.inertia_mws)
    fleet = Fleet.of(grid, scenario)
    inertia, droop = fleet.inertia_mws_per_hz[0], fleet.droop_mw_per_hz[0]

    def ramped(delay_s: float, delivery_s: float, reserve_mw: float) -> Response:
        power_mw = reserve_mw * np.clip((time_s - delay_s) / delivery_s, 0.0, 1.0)
        surplus_mws = cumulative_trapezoid(power_mw - electrical_mw, time_s, initial=0.0)
        return Response(power_mw, grid.frequency_hz + surplus_mws / inertia)

    def sfr(*constants: float) -> Response:
        matrix = AggregatedSfr(grid, *constants).state_matrix(inertia, droop)
        system = (matrix, [[-1 / inertia], [0.0], [0.0]], np.eye(3), np.zeros((3, 1)))
        change_hz, _, power_mw = lsim(system, electrical_mw, time_s)[1].T
        return Response(power_mw, grid.frequency_hz + change_hz)

    def fitted(model: Callable[..., Response], start: Sequence[float], bounds: object) -> Response:
        def errors_mw(constants: Floats) -> Floats:
            return model(*constants).mechanical_mw - mechanical_mw

        return model(*least_squares(errors_mw, start, bounds=bounds, x_scale="jac").x)

    return ModelComparison(
        time_s,
        electrical_mw,
        Response(mechanical_mw, grid.frequency_hz + deviation(centre_hz)),
        fitted(ramped, (0.2, 2.0, fleet.lost_mw[0]), ((0.0, _STEP_S, 0.0), np.inf)),
        fitted(sfr, TYPICAL_CONSTANTS, CONSTANT_BOUNDS),
    )
