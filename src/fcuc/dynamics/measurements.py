"""What is read off a stable trajectory: nadir, RoCoF, settled state and damping."""

import numpy as np

from fcuc.arrays import Floats
from fcuc.dynamics.outcome import Outcome, Status, Trajectory

BLANKING_S = 0.2  # the trip makes bus angles jump, which a frequency meter shows as a spike
_END_SHARE = 0.15  # of the time since the trip, over which the settled state is read
_STEADY_HZ = 0.001  # over that time
_DEEPEST_HZ = 6.0
_SWING_STEP_S = 0.05
_SWING_FADED = 0.02  # of its peak; slow drifts of the angles show through below this
_NO_SWING_HZ_S = 1e-4


def measure(run: Trajectory, rocof_window_s: float) -> Outcome:
    measured = run.time_s >= run.trip_time_s + BLANKING_S
    time_s = np.concatenate([[0.0], run.time_s[measured] - run.trip_time_s])
    frequency_hz = np.vstack([run.frequency_hz[0], run.frequency_hz[measured]])
    row, bus = np.unravel_index(frequency_hz.argmin(), frequency_hz.shape)

    ends = np.flatnonzero(time_s >= rocof_window_s)
    earlier_hz = _at(time_s[ends] - rocof_window_s, time_s, frequency_hz)
    voltage_pu = at_the_end(run, run.voltage_pu)
    return Outcome(
        Status.STABLE,
        nadir_hz=float(frequency_hz[row, bus]),
        nadir_time_s=float(time_s[row]),
        nadir_bus=run.buses[bus],
        rocof_hz_s=float((earlier_hz - frequency_hz[ends]).max() / rocof_window_s),
        end_time_s=float(run.time_s[-1]),
        voltage_pu=float(voltage_pu.min()),
        voltage_bus=run.buses[voltage_pu.argmin()],
        settled_hz=settled_hz(run),
        peak_hz=float(frequency_hz.max()),
        damping=damping_ratio(run),
    )


def inertial_mean(run: Trajectory, values: Floats) -> Floats:
    return values @ (run.inertia_mws / run.inertia_mws.sum())


def at_the_end(run: Trajectory, values: Floats) -> Floats:
    """The mean over the run's last part, which evens out what is left of the swing."""
    return _last_part(run, values).mean(axis=0)


def is_steady(run: Trajectory) -> bool:
    """A turning point is flat too, so the turbines must also match their droops."""
    frequency_hz = _last_part(run, inertial_mean(run, run.rotor_speed_hz))
    moving_mw = np.ptp(_last_part(run, run.mechanical_mw.sum(axis=1)))
    allowed_mw = _STEADY_HZ * max(run.governors.droop_mw_per_hz.sum(), 1.0)
    return bool(np.ptp(frequency_hz) < _STEADY_HZ and moving_mw < allowed_mw)


def settled_hz(run: Trajectory) -> float:
    """As measured if the run is steady. Otherwise, where the droops meet the power drawn by then.

    Turbines take a minute to settle, but the power that the grid draws takes only seconds:

        sum min(droop (drop - dead band), headroom) + sum damping drop = electrical power added

    The first sum is over governors and responding converters. What those converters give by then
    counts as added, so that none of it is taken to last unless their droops call for it.
    """
    nominal_hz, governors = float(run.rotor_speed_hz[0, 0]), run.governors
    responds = run.droops or (governors.droop_mw_per_hz + governors.damping_mw_per_hz).any()
    if is_steady(run) or not responds:
        return float(at_the_end(run, inertial_mean(run, run.rotor_speed_hz)))
    given_mw = np.hstack([run.electrical_mw, _responding_mw(run)])
    added_mw = (at_the_end(run, given_mw) - given_mw[0]).sum()
    headroom_mw = np.maximum(governors.max_mw - run.mechanical_mw[0], 0.0)
    governed = governors.droop_mw_per_hz > 0
    corners_hz = headroom_mw[governed] / governors.droop_mw_per_hz[governed]
    curves = _converter_curves(run)
    corners_hz = np.concatenate([[-np.inf, np.inf], corners_hz, *(hz for hz, _ in curves)])
    drops_hz = np.unique(np.clip(corners_hz, -_DEEPEST_HZ, _DEEPEST_HZ))
    response_mw = np.minimum(np.outer(drops_hz, governors.droop_mw_per_hz), headroom_mw).sum(axis=1)
    response_mw += drops_hz * governors.damping_mw_per_hz.sum()
    response_mw += sum(np.interp(drops_hz, *curve) for curve in curves)
    return nominal_hz - float(np.interp(added_mw, response_mw, drops_hz))


def _responding_mw(run: Trajectory) -> Floats:
    return run.converter_mw[:, [run.converters.index(droop.converter) for droop in run.droops]]


def _converter_curves(run: Trajectory) -> list[tuple[Floats, Floats]]:
    """The drops at which each response starts and ends, and the power that it adds at them."""
    curves = []
    for droop, before_mw in zip(run.droops, _responding_mw(run)[0], strict=True):
        voltage_pu = float(at_the_end(run, run.voltage_pu[:, run.buses.index(droop.bus)]))
        most_mw = max(min(droop.reserve_mw, voltage_pu * droop.max_mva - before_mw), 0.0)
        added_mw = np.array([0.0, most_mw])
        curves.append((droop.dead_band_hz + added_mw / droop.mw_per_hz, added_mw))
    return curves


def damping_ratio(run: Trajectory) -> float | None:
    """Of the swing that lasts longest, from the decay of its energy. None if nothing swings.

    The rotors' accelerations against their centre of inertia are used, in which drifts hardly show.
    """
    time_s = np.arange(run.trip_time_s + BLANKING_S, run.time_s[-1], _SWING_STEP_S)
    relative_hz = run.rotor_speed_hz - inertial_mean(run, run.rotor_speed_hz)[:, None]
    speed = _at(time_s, run.time_s, relative_hz)
    acceleration = inertial_mean(run, ((speed[2:] - speed[:-2]) / (2 * _SWING_STEP_S)) ** 2)
    jerk = inertial_mean(run, (np.diff(speed, 2, axis=0) / _SWING_STEP_S**2) ** 2)
    if acceleration.max() < _NO_SWING_HZ_S**2:
        return None
    last = max(np.flatnonzero(acceleration > _SWING_FADED**2 * acceleration.max())[-1], 12)
    late = slice(last // 3, last + 1)  # the well-damped modes have gone by then
    squared_rad_s = jerk[late].sum() / acceleration[late].sum()
    energy = np.log(acceleration[late] + jerk[late] / squared_rad_s + 1e-30)
    decay_per_s = -np.polyfit(time_s[1:-1][late], energy, 1)[0] / 2
    return float(decay_per_s / np.hypot(decay_per_s, np.sqrt(squared_rad_s)))


def _last_part(run: Trajectory, values: Floats) -> Floats:
    """At even steps, as a solver that shortens its steps would otherwise weigh them more."""
    end_s = run.time_s[-1]
    start_s = end_s - _END_SHARE * (end_s - run.trip_time_s)
    return _at(np.linspace(start_s, end_s, 31), run.time_s, values)


def _at(wanted_s: Floats, time_s: Floats, values: Floats) -> Floats:
    position = np.interp(wanted_s, time_s, np.arange(len(time_s)))
    before = np.minimum(position.astype(int), len(time_s) - 2)
    weight = (position - before).reshape(-1, *[1] * (values.ndim - 1))
    return values[before] * (1 - weight) + values[before + 1] * weight
