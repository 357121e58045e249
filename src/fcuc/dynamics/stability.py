"""Turn a trajectory into an outcome. Both simulators are judged by this one module."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np

from fcuc.arrays import Floats
from fcuc.dynamics.instants import Instants
from fcuc.dynamics.measurements import is_steady, measure, settled_hz
from fcuc.dynamics.outcome import Outcome, Status, Trajectory
from fcuc.dynamics.protocol import SimulationSettings

# A run may stop once it crosses one of these three: only the first crossing counts.
LOWEST_VOLTAGE_PU = 0.65
WIDEST_ANGLE_RAD = 2 * np.pi
LOWEST_SPEED_PU = 0.9

_LONGEST_HORIZONS = 8
_HOPELESS_SPEED_PU = 0.96
_SLIPPING_RAD = np.pi / 2
_STRESSED_VOLTAGE_DIP_PU = 0.1
_SWING_FLOOR_RAD = np.radians(1.0)
_SWING_DECAY = 0.95
_SUSTAINED_TOLERANCE = 0.002
_SETTLED_PU = 0.003
_SETTLED_HZ = 0.002
_SETTLED_AT_LAST_HZ = 0.01
_UNDISTURBED_HZ = 0.1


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
        return swinging if horizons > 1 else None  # at first it may be two modes beating
    at_last = horizons >= _LONGEST_HORIZONS
    coming_hz, negligible_hz = (
        _coming_excursion_hz(run),
        _SETTLED_AT_LAST_HZ if at_last else _SETTLED_HZ,
    )
    if coming_hz <= negligible_hz or _drifts_harmlessly(run, coming_hz):
        overloaded = _unsustained_turbine(run)
        moving = _is_sagging(run) or (settings.until_settled and not is_steady(run))
        if not at_last and (overloaded or moving or _is_swelling(run, settings.high_voltage_pu)):
            return None
        if moving and _is_sagging(run) and _sags_ever_faster(run):
            return Outcome(Status.LOW_VOLTAGE, end_time_s=end_time_s)
        breach = overloaded and f"the turbine of {overloaded} stays above what it can sustain"
        outcome = measure(run, settings.rocof_window_s)
        return replace(outcome, breach=breach) if breach else outcome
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
    relative_rad = run.rotor_angle_rad - run.inertial_mean(run.rotor_angle_rad)[:, None]
    earlier, later = (
        _swing(run.instants, relative_rad, start, start + 0.3) for start in (0.4, 0.7)
    )
    if later.max() > max(_SWING_FLOOR_RAD, _SWING_DECAY * earlier.max()):
        return run.machines[later.argmax()]
    return None


def _unsustained_turbine(run: Trajectory) -> str | None:
    """A turbine that ends above its limit, so that a slow limiter will still pull it back."""
    sustained_mw = np.maximum(run.governors.max_mw, run.mechanical_mw[0])
    final_mw = run.instants.at_the_end(run.mechanical_mw)
    above = final_mw > sustained_mw * (1 + _SUSTAINED_TOLERANCE) + 1e-3
    return run.machines[above.argmax()] if above.any() else None


def _is_sagging(run: Trajectory) -> bool:
    """Whether the lowest voltage is still going down. One that recovers errs on the safe side."""
    slope_pu_s = _slope(run.instants, run.voltage_pu.min(axis=1), 0.6, 1.0)
    return bool(-slope_pu_s * run.instants.since_trip_s > _SETTLED_PU)


def _is_swelling(run: Trajectory, level_pu: float) -> bool:
    """Whether a bus voltage is still going up, on a trend that passes this in twice as long."""
    rise_pu = _slope(run.instants, run.voltage_pu, 0.6, 1.0) * run.instants.since_trip_s
    return bool(((rise_pu > _SETTLED_PU) & (run.voltage_pu[-1] + 2 * rise_pu > level_pu)).any())


def _sags_ever_faster(run: Trajectory) -> bool:
    """It is then on its way to a collapse, however far off that is."""
    lowest_pu = run.voltage_pu.min(axis=1)
    earlier, later = (_slope(run.instants, lowest_pu, start, start + 0.2) for start in (0.6, 0.8))
    return bool(later < earlier)


def _coming_excursion_hz(run: Trajectory) -> float:
    """How far past its nadir or peak so far the frequency would go, on its trend for as long again.

    A rise counts only above the starting frequency: below that it is a recovery.
    """
    slope_hz_s = _slope(run.instants, run.mean_speed_hz, 0.85, 1.0)
    ahead_hz = run.mean_speed_hz[-1] + slope_hz_s * run.instants.since_trip_s
    if slope_hz_s > 0 and run.mean_speed_hz[-1] > run.mean_speed_hz[0]:
        return float(ahead_hz - run.mean_speed_hz.max())
    return float(run.mean_speed_hz.min() - ahead_hz)


def _drifts_harmlessly(run: Trajectory, coming_hz: float) -> bool:
    """A tiny loss drifts for minutes through the dead bands, though the governors can cover it."""
    if np.ptp(run.mean_speed_hz) + coming_hz >= _UNDISTURBED_HZ:
        return False
    is_held = abs(settled_hz(run) - run.mean_speed_hz[0]) < _UNDISTURBED_HZ
    return bool(is_held and run.governors.droop_mw_per_hz.any())


def _slope(instants: Instants, values: Floats, start: float, end: float) -> Floats:
    """Of the line that fits each column, between two fractions of the time since the trip."""
    rows, _, weights = _window(instants, start, end)
    return weights @ values[rows]


def _swing(instants: Instants, values: Floats, start: float, end: float) -> Floats:
    """How far each column ranges about that line."""
    rows, centred_s, weights = _window(instants, start, end)
    remainder = values[rows].T - (weights @ values[rows])[:, None] * centred_s
    return remainder.max(axis=1) - remainder.min(axis=1)


@lru_cache(maxsize=64)
def _window(instants: Instants, start: float, end: float) -> tuple[slice, Floats, Floats]:
    """Its rows, their times from its middle, and the weights that give a slope."""
    fraction = (instants.time_s - instants.trip_time_s) / instants.since_trip_s
    rows = slice(np.searchsorted(fraction, start), np.searchsorted(fraction, end, "right"))
    centred_s = instants.time_s[rows] - instants.time_s[rows].mean()
    return rows, centred_s, centred_s / (centred_s @ centred_s)
