"""Turn a trajectory into an outcome. Both simulators are judged by this one module."""

from collections.abc import Callable

import numpy as np

from fcuc.arrays import Floats
from fcuc.dynamics.outcome import Outcome, Status, Trajectory
from fcuc.dynamics.protocol import SimulationSettings

# A run may stop once it crosses one of these three: only the first crossing counts.
LOWEST_VOLTAGE_PU = 0.65
WIDEST_ANGLE_RAD = 2 * np.pi
LOWEST_SPEED_PU = 0.9

BLANKING_S = 0.2  # the trip makes bus angles jump, which a frequency meter shows as a spike
_LONGEST_HORIZONS = 8
_HOPELESS_SPEED_PU = 0.96
_SLIPPING_RAD = np.pi / 2
_STRESSED_VOLTAGE_DIP_PU = 0.1
_SWING_FLOOR_RAD = np.radians(1.0)
_SWING_DECAY = 0.95
_SETTLED_HZ = 0.002
_SETTLED_AT_LAST_HZ = 0.01


def run_until_clear(
    run_to: Callable[[float], tuple[Trajectory, bool]],
    trip_time_s: float,
    settings: SimulationSettings,
) -> tuple[Outcome, Trajectory]:
    """Double the horizon until the outcome is clear.

    `run_to` carries the run on to a time, and gives all of it so far and whether it stopped short.
    """
    horizons = 1
    while True:
        run, stopped = run_to(trip_time_s + horizons * settings.horizon_s)
        if outcome := judge(run, settings, stopped=stopped):
            return outcome, run
        horizons *= 2


def judge(run: Trajectory, settings: SimulationSettings, *, stopped: bool) -> Outcome | None:
    """The outcome, or None if the run must go on to tell."""
    end_time_s = float(run.time_s[-1])
    if status := _first_violation(run) or (_why_stopped(run) if stopped else None):
        return Outcome(status, end_time_s=end_time_s)

    horizons = round((end_time_s - run.trip_time_s) / settings.horizon_s)
    if (machine := _undamped_machine(run)) is not None:
        swinging = Outcome(Status.OSCILLATION, end_time_s=end_time_s, swinging_unit=machine)
        return swinging if horizons > 1 else None  # once may be two modes beating
    at_last = horizons >= _LONGEST_HORIZONS
    if _coming_fall_hz(run) <= (_SETTLED_AT_LAST_HZ if at_last else _SETTLED_HZ):
        return _stable_outcome(run, settings.rocof_window_s)
    far_down = run.rotor_speed_hz[-1].max() < _HOPELESS_SPEED_PU * run.rotor_speed_hz[0, 0]
    if at_last or (far_down and horizons > 1):
        return Outcome(Status.FREQUENCY_COLLAPSE, end_time_s=end_time_s)
    return None


def _first_violation(run: Trajectory) -> Status | None:
    """What happens after the first violation is chaos, in which no two solvers agree."""
    low_voltage = run.voltage_pu.min(axis=1) < LOWEST_VOLTAGE_PU
    out_of_step = np.ptp(run.rotor_angle_rad, axis=1) > WIDEST_ANGLE_RAD
    too_slow = run.rotor_speed_hz.min(axis=1) < LOWEST_SPEED_PU * run.rotor_speed_hz[0, 0]
    violated = low_voltage | out_of_step | too_slow
    if not violated.any():
        return None
    row = int(violated.argmax())
    if out_of_step[row] or _is_slipping(run, row):
        return Status.ANGLE
    return Status.LOW_VOLTAGE if low_voltage[row] else Status.FREQUENCY_COLLAPSE


def _is_slipping(run: Trajectory, row: int) -> bool:
    """A pole slip drags voltages down well before the angles are a whole turn apart."""
    return bool(np.ptp(run.rotor_angle_rad[row] - run.rotor_angle_rad[0]) > _SLIPPING_RAD)


def _why_stopped(run: Trajectory) -> Status:
    """A solver that gives up on a grid in no distress says nothing about the grid."""
    if _is_slipping(run, -1):
        return Status.ANGLE
    at_the_trip = abs(run.time_s[-1] - run.trip_time_s) < 1e-3
    sagging = (run.voltage_pu[0] - run.voltage_pu[-1]).max() > _STRESSED_VOLTAGE_DIP_PU
    return Status.NO_SOLUTION if at_the_trip or sagging else Status.SIMULATOR_FAILURE


def _undamped_machine(run: Trajectory) -> str | None:
    """The one that swings most, unless the swing is tiny or shrinks from window to window."""
    relative_rad = run.rotor_angle_rad - _inertial_mean(run, run.rotor_angle_rad)[:, None]
    earlier, later = (
        np.ptp(_fit_line(run, relative_rad, start, start + 0.3)[1], axis=0) for start in (0.4, 0.7)
    )
    if later.max() > max(_SWING_FLOOR_RAD, _SWING_DECAY * earlier.max()):
        return run.machines[later.argmax()]
    return None


def _coming_fall_hz(run: Trajectory) -> float:
    """How far below its nadir so far the frequency would be if it kept its trend as long again."""
    frequency_hz = _inertial_mean(run, run.rotor_speed_hz)
    slope_hz_s, _ = _fit_line(run, frequency_hz[:, None], 0.85, 1.0)
    ahead_hz = frequency_hz[-1] + slope_hz_s[0] * (run.time_s[-1] - run.trip_time_s)
    return float(frequency_hz.min() - ahead_hz)


def _inertial_mean(run: Trajectory, values: Floats) -> Floats:
    return values @ (run.inertia_mws / run.inertia_mws.sum())


def _fit_line(run: Trajectory, values: Floats, start: float, end: float) -> tuple[Floats, Floats]:
    """Each column's slope and remainder, between two fractions of the time since the trip."""
    fraction = (run.time_s - run.trip_time_s) / (run.time_s[-1] - run.trip_time_s)
    window = (fraction >= start) & (fraction <= end)
    time_s = run.time_s[window] - run.time_s[window].mean()
    slope = time_s @ values[window] / (time_s @ time_s)
    return slope, values[window] - np.outer(time_s, slope)


def _stable_outcome(run: Trajectory, rocof_window_s: float) -> Outcome:
    measured = run.time_s >= run.trip_time_s + BLANKING_S
    time_s = np.concatenate([[0.0], run.time_s[measured] - run.trip_time_s])
    frequency_hz = np.vstack([run.frequency_hz[0], run.frequency_hz[measured]])
    row, bus = np.unravel_index(frequency_hz.argmin(), frequency_hz.shape)

    ends = np.flatnonzero(time_s >= rocof_window_s)
    position = np.interp(time_s[ends] - rocof_window_s, time_s, np.arange(len(time_s)))
    before, weight = position.astype(int), (position % 1)[:, None]
    earlier_hz = frequency_hz[before] * (1 - weight) + frequency_hz[before + 1] * weight
    return Outcome(
        Status.STABLE,
        nadir_hz=float(frequency_hz[row, bus]),
        nadir_time_s=float(time_s[row]),
        nadir_bus=run.buses[bus],
        rocof_hz_s=float((earlier_hz - frequency_hz[ends]).max() / rocof_window_s),
        end_time_s=float(run.time_s[-1]),
    )
