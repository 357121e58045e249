"""The low-order models beside a full simulation, driven by its electrical power."""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.signal import lsim

from fcuc.arrays import Floats
from fcuc.dynamics.outcome import Trajectory
from fcuc.grid.scenarios import Scenarios
from fcuc.learning.rivals.fleet import Fleet
from fcuc.learning.rivals.ramp import RampedGovernor
from fcuc.learning.rivals.sfr import AggregatedSfr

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
    trajectory: Trajectory, scenario: Scenarios, ramped: RampedGovernor, sfr: AggregatedSfr
) -> ModelComparison:
    """`trajectory` is the simulation of the first row of `scenario`."""
    since_trip_s = trajectory.time_s - trajectory.trip_time_s
    time_s = _STEP_S * np.arange(max(int(since_trip_s[-1] / _STEP_S), 1) + 1, dtype=np.float64)
    after = since_trip_s > 0  # the step in power must not be smeared over the trip

    def deviation(values: Floats) -> Floats:
        return np.interp(time_s, since_trip_s[after], values[after] - values[0])

    nominal_hz, fleet = sfr.grid.frequency_hz, Fleet.of(sfr.grid, scenario)
    inertia, droop = fleet.inertia_mws_per_hz[0], fleet.droop_mw_per_hz[0]
    electrical_mw = deviation(trajectory.electrical_mw.sum(axis=1))
    centre_hz = np.average(trajectory.rotor_speed_hz, axis=1, weights=trajectory.inertia_mws)

    delivered = np.clip((time_s - ramped.delay_s) / ramped.delivery_s, 0.0, 1.0)
    ramp_mw = ramped.reserve_mw(scenario)[0] * delivered
    ramp_hz = cumulative_trapezoid(ramp_mw - electrical_mw, time_s, initial=0.0) / inertia

    forcing = np.array([[-1 / inertia], [0.0], [0.0]])
    system = (sfr.state_matrix(inertia, droop), forcing, np.eye(3), np.zeros((3, 1)))
    sfr_hz, _, sfr_mw = lsim(system, electrical_mw, time_s)[1].T

    return ModelComparison(
        time_s,
        electrical_mw,
        Response(
            deviation(trajectory.mechanical_mw.sum(axis=1)), nominal_hz + deviation(centre_hz)
        ),
        Response(ramp_mw, nominal_hz + ramp_hz),
        Response(sfr_mw, nominal_hz + sfr_hz),
    )
