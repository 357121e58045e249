"""Find the faults in a study's dynamic data that would spoil every label."""

from dataclasses import dataclass, replace

import numpy as np

from fcuc.dynamics.outcome import Status, Trajectory
from fcuc.dynamics.protocol import SimulationSettings, Simulator
from fcuc.dynamics.reference import all_online
from fcuc.dynamics.stock import StockSimulator, initialise, quietly, solved_system
from fcuc.dynamics.trial import study_trial
from fcuc.errors import InputError
from fcuc.grid.powerflow import PowerFlow
from fcuc.grid.scenarios import Scenarios
from fcuc.grid.study import Study

SETTLED = SimulationSettings(horizon_s=120.0)  # long enough for a hydro unit's slow reset
FLAT_HZ = 1e-3
_RESPONSE_RANGE = (0.5, 1.5)  # of what the droop asks for
_DEAD_BAND_HZ = 0.04  # a governor may have one, which its droop does not show
_TRIPS_TRIED = 4


@dataclass(frozen=True)
class GovernorCheck:
    unit: str
    drop_hz: float
    expected_mw: float
    simulated_mw: float
    allowance_mw: float

    @property
    def is_sound(self) -> bool:
        low, high = _RESPONSE_RANGE
        lowest_mw = max(low * (self.expected_mw - self.allowance_mw), 0) - 0.01
        return lowest_mw <= self.simulated_mw <= high * self.expected_mw + 0.01

    def __str__(self) -> str:
        wrong_sign = "has the wrong sign: it " * (self.simulated_mw < -0.01)
        return (
            f"the governor of {self.unit} {wrong_sign}gives {self.simulated_mw:+.1f} MW at a "
            f"sustained drop of {self.drop_hz:.3f} Hz, where its droop asks for "
            f"{self.expected_mw:+.1f} MW"
        )


def reference_point(study: Study) -> tuple[Scenarios, PowerFlow]:
    if (found := all_online(study)) is None:
        raise InputError(
            f"study {study.name}: the power flow has no solution with every unit online, whether "
            "evenly loaded or as in the case; check the network data and the units' limits"
        )
    return found


def require_steady_start(study: Study, settings: SimulationSettings) -> None:
    trial = study_trial(study, *reference_point(study), settings)
    try:
        with quietly():
            system = solved_system(trial.case, trial.config)
            if not system.PFlow.converged:
                raise InputError(f"study {study.name}: ANDES's power flow does not converge")
            fault = initialise(system)
    except (ValueError, KeyError, IndexError, TypeError, ArithmeticError) as error:
        raise InputError(f"study {study.name}: ANDES cannot initialise it: {error}") from error
    if fault:
        raise InputError(
            f"study {study.name}: initialisation fails at {fault}; "
            "check that device's data, and its limits above all"
        )


def flat_run_drift_hz(study: Study, settings: SimulationSettings) -> float:
    """How far any bus frequency strays in stock ANDES when nothing happens."""
    outcome, run = StockSimulator(study, settings).trace(reference_point(study)[0])
    if run is None or outcome.status is not Status.STABLE:
        raise InputError(f"study {study.name}: a run with no trip ends in {outcome.status}")
    drift_hz = np.abs(run.frequency_hz - study.grid.frequency_hz).max(axis=0)
    if drift_hz.max() > FLAT_HZ:
        raise InputError(
            f"study {study.name}: a run with no trip is not flat: bus "
            f"{run.buses[drift_hz.argmax()]} strays by {drift_hz.max():.4f} Hz"
        )
    return float(drift_hz.max())


def check_governors(study: Study, simulator: Simulator) -> dict[str, GovernorCheck]:
    """Each unit's sustained response to another's loss. `simulator` runs with `SETTLED`.

    A unit is missing if no trip that it survives settles.
    """
    scenario, flow = reference_point(study)
    by_output = np.argsort(flow.p_mw, kind="stable")
    middle = len(by_output) // 2  # large enough to measure, small enough to survive
    checks: dict[str, GovernorCheck] = {}
    for lost in np.append(by_output[middle::-1], by_output[middle + 1 :])[:_TRIPS_TRIED]:
        if len(checks) < len(study.grid.units):
            outcome, run = simulator.trace(replace(scenario, lost=np.array([lost])))
            if run is not None and outcome.status is Status.STABLE:
                checks = _responses(study, run) | checks
    return checks


def _responses(study: Study, run: Trajectory) -> dict[str, GovernorCheck]:
    grid, last = study.grid, run.time_s > 0.9 * run.time_s[-1]
    drop_hz = grid.frequency_hz - float(run.rotor_speed_hz[last].mean())
    machines = {unit.name: machine for unit, machine in zip(grid.units, grid.machines, strict=True)}
    checks = {}
    for name, power_mw in zip(run.machines, run.mechanical_mw.T, strict=True):
        droop = machines[name].droop_mw_per_hz
        room_mw = machines[name].governor_max_mw - power_mw[0]
        expected_mw = min(droop * drop_hz, max(room_mw, 0))
        simulated_mw = float(power_mw[last].mean() - power_mw[0])
        checks[name] = GovernorCheck(
            name, drop_hz, expected_mw, simulated_mw, droop * _DEAD_BAND_HZ
        )
    return checks if drop_hz > 0 else {}
