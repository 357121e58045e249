import numpy as np
import pytest

from fcuc.dynamics.outcome import Governors, Status, Trajectory
from fcuc.dynamics.protocol import SimulationSettings
from fcuc.dynamics.stability import judge, run_until_clear

SETTINGS = SimulationSettings()


def made_up(
    end_s=10.0, drop=lambda t: t * np.exp(1 - t / 2) / 2, swing=np.zeros_like, sag=np.zeros_like
):
    """Two buses and two machines after a trip at 0. By default the drop is 1 Hz at 2 s."""
    time_s = np.arange(0, end_s + 0.01, 0.05)
    frequency_hz = 60 - np.outer(drop(time_s), [0.9, 1.0])
    return Trajectory(
        buses=("a", "b"),
        machines=("x", "y"),
        trip_time_s=0.0,
        time_s=time_s,
        frequency_hz=frequency_hz,
        voltage_pu=1 - np.outer(sag(time_s), [0, 1]),
        rotor_angle_rad=np.outer(swing(time_s), [1, 0]),
        rotor_speed_hz=frequency_hz.copy(),
        electrical_mw=np.zeros((len(time_s), 2)),
        mechanical_mw=np.zeros((len(time_s), 2)),
        inertia_mws=np.ones(2),
        governors=Governors(np.zeros(2), np.full(2, 100.0), np.zeros(2)),
        field_pu=np.ones((len(time_s), 2)),
        converters=(),
        converter_mw=np.zeros((len(time_s), 0)),
        converter_mvar=np.zeros((len(time_s), 0)),
    )


def verdict(**shape):
    return run_until_clear(lambda end_s: (made_up(end_s, **shape), False), 0.0, SETTINGS)[0]


def test_the_nadir_has_its_bus_and_time():
    outcome = verdict()
    assert (outcome.status, outcome.nadir_bus, outcome.end_time_s) == (Status.STABLE, "b", 10)
    assert (outcome.nadir_hz, outcome.nadir_time_s) == pytest.approx((59.0, 2.0))
    assert outcome.rocof_hz_s == pytest.approx(0.25 * np.exp(0.75) / 0.5)


def test_the_meters_spike_is_no_nadir():
    run = made_up()
    run.frequency_hz[1:4, 0] = 55
    outcome = judge(run, SETTINGS, stopped=False)
    assert outcome.nadir_hz == pytest.approx(59.0)


def test_a_late_nadir_is_waited_for():
    outcome = verdict(drop=lambda t: t * np.exp(1 - t / 15) / 15)
    assert (outcome.nadir_hz, outcome.nadir_time_s, outcome.end_time_s) == pytest.approx(
        (59, 15, 20)
    )


def test_a_late_peak_is_waited_for():
    outcome = verdict(drop=lambda t: -t * np.exp(1 - t / 15) / 15)
    assert (outcome.peak_hz, outcome.end_time_s) == pytest.approx((61, 20))


def test_a_second_dip_that_has_begun_is_waited_for():
    outcome = verdict(drop=lambda t: 0.5 * t * np.exp(1 - t) + np.exp(-(((t - 15) / 4) ** 2)))
    assert outcome.nadir_hz == pytest.approx(59.0, abs=1e-3)


@pytest.mark.parametrize(
    ("shape", "status"),
    [
        ({"drop": lambda t: 0.005 * t}, Status.FREQUENCY_COLLAPSE),
        ({"drop": lambda t: -0.005 * t}, Status.FREQUENCY_COLLAPSE),
        ({"drop": lambda t: t}, Status.FREQUENCY_COLLAPSE),
        ({"drop": lambda t: 0.5 * (1 - np.exp(-t / 5))}, Status.STABLE),
        ({"swing": lambda t: t}, Status.ANGLE),
        ({"swing": lambda t: t, "sag": lambda t: 0.15 * t}, Status.ANGLE),
        ({"sag": lambda t: 0.4 * (abs(t - 1) < 0.1)}, Status.LOW_VOLTAGE),
        ({"swing": lambda t: 0.05 * np.exp(t / 40) * np.sin(5 * t)}, Status.OSCILLATION),
        ({"swing": lambda t: 0.2 * np.sin(5 * t)}, Status.OSCILLATION),
        ({"swing": lambda t: 0.2 * np.exp(-t / 10) * np.sin(5 * t)}, Status.STABLE),
        ({"swing": lambda t: 0.3 * (1 - np.exp(-t / 8))}, Status.STABLE),
    ],
)
def test_outcomes_are_told_apart(shape, status):
    outcome = verdict(**shape)
    assert outcome.status is status
    assert (outcome.swinging_unit is not None) == (status is Status.OSCILLATION)
    assert (outcome.nadir_hz is None) == (status is not Status.STABLE)


@pytest.mark.parametrize(
    ("run", "status"),
    [
        (made_up(0.0), Status.NO_SOLUTION),
        (made_up(2.0, sag=lambda t: 0.1 * t), Status.NO_SOLUTION),
        (made_up(2.0, swing=lambda t: t), Status.ANGLE),
        (made_up(2.0), Status.SIMULATOR_FAILURE),
    ],
)
def test_a_solver_that_stops_on_a_calm_grid_is_not_instability(run, status):
    assert judge(run, SETTINGS, stopped=True).status is status
    assert status.is_unstable == (status is not Status.SIMULATOR_FAILURE)


@pytest.mark.parametrize(("ratio", "swing_hz"), [(0.02, 0.5), (0.05, 1.2), (0.2, 0.8)])
def test_the_damping_ratio_is_that_of_the_swing_that_lasts(ratio, swing_hz):
    def mode(time_s, ratio, hz):
        natural = 2 * np.pi * hz
        return np.exp(-ratio * natural * time_s) * np.sin(natural * np.sqrt(1 - ratio**2) * time_s)

    run = made_up()
    run.rotor_speed_hz[:, 0] = run.rotor_speed_hz[:, 1]
    run.rotor_speed_hz[:, 0] += 0.05 * (
        mode(run.time_s, ratio, swing_hz) + mode(run.time_s, 0.4, 2)
    )
    assert judge(run, SETTINGS, stopped=False).damping == pytest.approx(ratio, rel=0.1)


def test_a_voltage_that_still_sags_is_waited_for():
    outcome = verdict(sag=lambda t: 0.1 * (1 - np.exp(-t / 6)))
    assert outcome.end_time_s > 30
    assert (outcome.voltage_pu, outcome.voltage_bus) == (pytest.approx(0.9, abs=0.001), "b")


def test_a_voltage_that_sags_ever_faster_is_a_collapse_before_it_gets_there():
    assert verdict(sag=lambda t: 1e-3 * t + 1e-5 * t**2).status is Status.LOW_VOLTAGE
    assert verdict(sag=lambda t: 0.1 * (1 - np.exp(-t / 60))).status is Status.STABLE


def test_a_voltage_that_creeps_up_is_waited_for_only_if_it_could_matter():
    high = verdict(sag=lambda t: -0.103 * (1 - np.exp(-t / 6)))
    assert (high.high_voltage_pu, high.high_voltage_bus) == (pytest.approx(1.103, abs=0.001), "b")
    assert verdict(sag=lambda t: -0.03 * (1 - np.exp(-t / 6))).end_time_s == 10
