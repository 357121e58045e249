import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from experiments.low_order_comparison import compare_with_simulation
from fcuc.dynamics.outcome import Status, Trajectory
from fcuc.errors import InputError
from fcuc.learning.baselines.ramp import RampedGovernor, fit_ramped_governor
from fcuc.learning.baselines.sfr import AggregatedSfr, fit_aggregated_sfr
from fcuc.learning.baselines.tree import fit_security_tree
from tests.learning import toy

RAMP = RampedGovernor(toy.GRID, toy.LIMIT_HZ, delay_s=0.3, delivery_s=5.0)
SFR = AggregatedSfr(toy.GRID, governor_s=0.6, reheat_s=6.0, fast_share=0.35)

# Unit C is lost at 100 MW; A and D survive.
POINT = replace(
    toy.scenarios(1),
    on=np.array([[True, False, True, True]]),
    p_mw=np.array([[100.0, 0.0, 100.0, 200.0]]),
    lost=np.array([2]),
)
INERTIA, DROOP = 2 * (3 * 300 + 5 * 600) / 50, 120 + 240
RECORD_S = np.linspace(0, 10, 1001)  # after the trip


def sfr_step_response_hz(time_s):
    lags = np.polymul([0.6, 1], [6.0, 1])
    closed_loop = np.polyadd(np.polymul([INERTIA, 0], lags), [DROOP * 0.35 * 6.0, DROOP])
    return 50 - 100 * signal.step((lags, closed_loop), T=time_s)[1]


def test_the_ramp_matches_a_hand_calculation():
    arrested_s = 5.0 * 100 / (DROOP * 0.8)
    assert RAMP.nadir_hz(POINT) == pytest.approx(50 - 100 * (0.3 + arrested_s / 2) / INERTIA)


def test_the_sfr_table_matches_the_transfer_function():
    expected_hz = sfr_step_response_hz(np.linspace(0, 20, 2001)).min()
    assert SFR.nadir_hz(POINT) == pytest.approx(expected_hz, abs=5e-4)


@pytest.mark.parametrize("model", [RAMP, SFR])
def test_a_larger_loss_is_never_better_and_the_only_unit_is_a_collapse(model):
    points = POINT[[0] * 200]
    points.p_mw[:, 2] = np.linspace(0, 600, 200)
    assert (np.diff(model.nadir_hz(points)) <= 0).all()
    assert model.nadir_hz(replace(POINT, on=np.array([[False, False, True, False]]))) == 0


@pytest.mark.parametrize(("model", "fit"), [(RAMP, fit_ramped_governor), (SFR, fit_aggregated_sfr)])
def test_fitting_recovers_the_model_that_made_the_labels(model, fit):
    fitted = fit(toy.GRID, toy.labels(200, 0, model.nadir_hz), toy.LIMIT_HZ)
    test = toy.labels(100, 1)
    points = test.scenarios[test.stable]
    assert fitted.nadir_hz(points) == pytest.approx(model.nadir_hz(points), abs=0.002)


def test_the_tree_sides_with_the_labels_and_calls_instability_insecure():
    train, test = (toy.labels(1500, seed, unstable_above_mw=120.0) for seed in (0, 1))
    tree = fit_security_tree(toy.GRID, train, toy.LIMIT_HZ)
    passed = tree.nadir_hz(test.scenarios) >= toy.LIMIT_HZ
    assert np.mean(passed == (test.nadir_hz >= toy.LIMIT_HZ)) > 0.95
    assert passed[test.unstable].mean() < 0.03


@pytest.mark.parametrize("fit", [fit_ramped_governor, fit_aggregated_sfr, fit_security_tree])
def test_labels_that_were_never_simulated_are_refused(fit):
    with pytest.raises(InputError, match="no training label"):
        fit(toy.GRID, toy.unlabelled(5, Status.NO_POWER_FLOW), toy.LIMIT_HZ)


def compared(mechanical_mw, frequency_hz):
    """With a record of a 100 MW step at 1 s, in which two machines swing about their centre."""
    after = (RECORD_S > 0)[:, None]
    trajectory = Trajectory(
        buses=(),
        machines=("A", "D"),
        trip_time_s=1.0,
        time_s=RECORD_S + 1,
        frequency_hz=np.empty((len(RECORD_S), 0)),
        voltage_pu=np.empty((len(RECORD_S), 0)),
        rotor_angle_rad=np.zeros((len(RECORD_S), 2)),
        rotor_speed_hz=frequency_hz[:, None] + after * [0.2, -0.1],
        electrical_mw=[100.0, 200.0] + after * [30.0, 70.0],
        mechanical_mw=[100.0, 200.0] + mechanical_mw[:, None] * [0.4, 0.6],
        inertia_mws=np.array([1.0, 2.0]),
        **dict.fromkeys(("governors", "field_pu", "converters", "converter_mw", "converter_mvar")),
    )
    return compare_with_simulation(toy.GRID, trajectory, POINT)


def test_on_a_record_of_an_sfr_system_only_the_sfr_model_is_exact():
    frequency_hz = sfr_step_response_hz(RECORD_S)
    result = compared(
        100 + INERTIA * np.gradient(frequency_hz, RECORD_S, edge_order=2), frequency_hz
    )
    assert result.simulated.frequency_hz.min() == pytest.approx(frequency_hz.min())
    assert result.sfr.frequency_hz == pytest.approx(result.simulated.frequency_hz, abs=0.01)
    assert np.abs(result.ramped.frequency_hz - result.simulated.frequency_hz).max() > 0.05


def test_on_a_record_of_a_ramp_the_ramp_model_reaches_the_nadir_of_its_formula():
    ramp_mw = RAMP.reserve_mw(POINT) * np.clip((RECORD_S - 0.3) / 5.0, 0, 1)
    result = compared(ramp_mw, np.full_like(RECORD_S, 50.0))
    assert result.ramped.frequency_hz.min() == pytest.approx(RAMP.nadir_hz(POINT)[0], abs=1e-3)


def test_what_scheduling_and_ray_receive_imports_no_torch():
    modules = ["baselines.sfr", "baselines.tree", "settings", "trained", "metrics", "domain"]
    code = "".join(f"import fcuc.learning.{module};" for module in modules)
    subprocess.run(
        [sys.executable, "-c", code + "import sys;assert 'torch' not in sys.modules"], check=True
    )
