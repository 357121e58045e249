"""What is read off a stable trajectory: nadir, RoCoF, settled state and damping."""

from functools import lru_cache

import numpy as np

from fcuc.arrays import Floats, Ints
from fcuc.dynamics.instants import Instants, Interpolation
from fcuc.dynamics.outcome import Outcome, Status, Trajectory

BLANKING_S = 0.2  # the trip makes bus angles jump, which a frequency meter shows as a spike
_STEADY_HZ = 0.001  # over the run's last part
_DEEPEST_HZ = 6.0
_SWING_STEP_S = 0.05
_SWING_FADED = 0.02  # of its peak; slow drifts of the angles show through below this
_NO_SWING_HZ_S = 1e-4


def measure(run: Trajectory, rocof_window_s: float) -> Outcome:
    measured, time_s, first_end, earlier = _measured(run.instants, rocof_window_s)
    frequency_hz = run.frequency_hz.T.take(measured, axis=1).T
    row = frequency_hz.min(axis=1).argmin()
    bus = frequency_hz[row].argmin()
    voltage_pu = run.instants.at_the_end(run.voltage_pu)
    return Outcome(
        Status.STABLE,
        nadir_hz=float(frequency_hz[row, bus]),
        nadir_time_s=float(time_s[row]),
        nadir_bus=run.buses[bus],
        rocof_hz_s=float((earlier(frequency_hz) - frequency_hz[first_end:]).max() / rocof_window_s),
        end_time_s=float(run.time_s[-1]),
        voltage_pu=float(voltage_pu.min()),
        voltage_bus=run.buses[voltage_pu.argmin()],
        settled_hz=settled_hz(run),
        peak_hz=float(frequency_hz.max()),
        damping=damping_ratio(run),
        high_voltage_pu=float(voltage_pu.max()),
        high_voltage_bus=run.buses[voltage_pu.argmax()],
    )


@lru_cache(maxsize=16)
def _measured(instants: Instants, window_s: float) -> tuple[Ints, Floats, int, Interpolation]:
    """The rows that count and their times, the first to end a window, and the windows' starts."""
    rows = np.flatnonzero(instants.time_s >= instants.trip_time_s + BLANKING_S)
    time_s = np.append(0.0, instants.time_s[rows] - instants.trip_time_s)
    first_end = int(np.searchsorted(time_s, window_s))
    return (
        np.append(0, rows),
        time_s,
        first_end,
        Interpolation(time_s[first_end:] - window_s, time_s),
    )


def is_steady(run: Trajectory) -> bool:
    """Frequency is flat at a turning point too, so the turbines must also have stopped moving."""
    last_part = run.instants.last_part
    if not np.ptp(last_part(run.mean_speed_hz)) < _STEADY_HZ:
        return False
    allowed_mw = _STEADY_HZ * max(run.governors.droop_mw_per_hz.sum(), 1.0)
    return bool(np.ptp(last_part(run.mechanical_mw.sum(axis=1))) < allowed_mw)


def settled_hz(run: Trajectory) -> float:
    """As measured if the run is steady. Otherwise, where the droops meet the power drawn by then.

    Turbines take a minute to settle, but the power that the grid draws takes only seconds:

        sum min(droop (drop - dead band), headroom) + sum damping drop = electrical power added

    The first sum is over governors and responding converters. What those converters give by then
    counts as added, so that none of it is taken to last unless their droops call for it.
    """
    nominal_hz, governors = float(run.rotor_speed_hz[0, 0]), run.governors
    at_the_end = run.instants.at_the_end
    responds = run.droops or (governors.droop_mw_per_hz + governors.damping_mw_per_hz).any()
    if is_steady(run) or not responds:
        return float(at_the_end(run.mean_speed_hz))
    given_mw = run.electrical_mw.sum(axis=1)
    governed, curves = governors.droop_mw_per_hz > 0, _converter_curves(run)
    if curves:
        given_mw += _responding_mw(run).sum(axis=1)
    headroom_mw = np.maximum(governors.max_mw - run.mechanical_mw[0], 0.0)
    corners_hz = headroom_mw[governed] / governors.droop_mw_per_hz[governed]
    corners_hz = np.concatenate([[-np.inf, np.inf], corners_hz, *(hz for hz, _ in curves)])
    drops_hz = np.array(sorted(set(corners_hz.clip(-_DEEPEST_HZ, _DEEPEST_HZ).tolist())))
    response_mw = np.minimum(drops_hz[:, None] * governors.droop_mw_per_hz, headroom_mw).sum(axis=1)
    response_mw += drops_hz * governors.damping_mw_per_hz.sum()
    response_mw += sum(np.interp(drops_hz, *curve) for curve in curves)
    return nominal_hz - float(np.interp(at_the_end(given_mw) - given_mw[0], response_mw, drops_hz))


def _responding_mw(run: Trajectory) -> Floats:
    return run.converter_mw[:, [run.converters.index(droop.converter) for droop in run.droops]]


def _converter_curves(run: Trajectory) -> list[tuple[Floats, Floats]]:
    """The drops at which each response starts and ends, and the power that it adds at them."""
    curves = []
    for droop in run.droops:
        before_mw = run.converter_mw[0, run.converters.index(droop.converter)]
        voltage_pu = float(run.instants.at_the_end(run.voltage_pu[:, run.buses.index(droop.bus)]))
        most_mw = max(min(droop.reserve_mw, voltage_pu * droop.max_mva - before_mw), 0.0)
        added_mw = np.array([0.0, most_mw])
        curves.append((droop.dead_band_hz + added_mw / droop.mw_per_hz, added_mw))
    return curves


def damping_ratio(run: Trajectory) -> float | None:
    """Of the swing that lasts longest, from the decay of its energy. None if nothing swings.

    The rotors' accelerations against their centre of inertia are used, in which drifts hardly show.
    """
    speed = _evenly(run.instants)(run.rotor_speed_hz - run.mean_speed_hz[:, None])
    rise = (speed[1:] - speed[:-1]) / _SWING_STEP_S
    acceleration = run.inertial_mean((rise[1:] + rise[:-1]) ** 2) / 4
    jerk = run.inertial_mean((rise[1:] - rise[:-1]) ** 2) / _SWING_STEP_S**2
    if (peak := acceleration.max()) < _NO_SWING_HZ_S**2:
        return None
    last = max((acceleration > _SWING_FADED**2 * peak).nonzero()[0][-1], 12)
    late = slice(last // 3, last + 1)  # the well-damped modes have gone by then
    squared_rad_s = jerk[late].sum() / acceleration[late].sum()
    energy = np.log(acceleration[late] + jerk[late] / squared_rad_s + 1e-30)
    centred_s = (np.arange(len(energy)) - (len(energy) - 1) / 2) * _SWING_STEP_S
    decay_per_s = -(centred_s @ energy) / (centred_s @ centred_s) / 2
    return float(decay_per_s / np.sqrt(decay_per_s**2 + squared_rad_s))


@lru_cache(maxsize=16)
def _evenly(instants: Instants) -> Interpolation:
    wanted_s = np.arange(instants.trip_time_s + BLANKING_S, instants.time_s[-1], _SWING_STEP_S)
    return Interpolation(wanted_s, instants.time_s)
