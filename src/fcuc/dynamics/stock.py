"""Stock ANDES: the judge of every final schedule."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from fcuc.dynamics import criteria
from fcuc.dynamics.outcome import Outcome, Status, Trajectory
from fcuc.dynamics.protocol import SimulationSettings
from fcuc.dynamics.readout import Readout
from fcuc.dynamics.trial import Trial, idle_farms_at_zero, study_trial
from fcuc.grid.powerflow import solve_power_flow
from fcuc.grid.readers.andes_system import new_system
from fcuc.grid.scenarios import Scenarios
from fcuc.grid.study import Study

NO_STEADY_STATE = Outcome(Status.NO_POWER_FLOW, detail="the power flow has no solution")
LAST_MACHINE_LOST = Outcome(Status.FREQUENCY_COLLAPSE, detail="no machine is left")


class StockSimulator:
    def __init__(self, study: Study, settings: SimulationSettings) -> None:
        self._study, self._settings = study, settings

    def label(self, scenarios: Scenarios) -> list[Outcome]:
        return [self.trace(scenarios[row])[0] for row in range(len(scenarios))]

    def trace(self, scenario: Scenarios) -> tuple[Outcome, Trajectory | None]:
        scenario = idle_farms_at_zero(scenario)
        flow = solve_power_flow(self._study.grid, scenario)
        if flow is None:
            return NO_STEADY_STATE, None
        trial = study_trial(self._study, scenario, flow, self._settings)
        outcome, trajectory = run_trial(trial, self._settings)
        return replace(outcome, p_mw=tuple(flow.p_mw.tolist())), trajectory


def solved_system(trial: Trial) -> Any:
    """A new ANDES system for the trial, after its power flow. One cannot be used twice."""
    system = new_system(trial.config)
    for model, records in trial.case.items():
        for record in records:
            system.add(model, dict(record))  # `add` removes keys from what it is given
    system.setup()
    system.PFlow.run()
    return system


def run_trial(trial: Trial, settings: SimulationSettings) -> tuple[Outcome, Trajectory | None]:
    if not trial.machines:
        return LAST_MACHINE_LOST, None
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # a diverging sample is a result, not news
        try:
            return _run(trial, settings)
        except (ArithmeticError, np.linalg.LinAlgError) as error:
            return Outcome(Status.SIMULATOR_FAILURE, detail=repr(error)), None


def _run(trial: Trial, settings: SimulationSettings) -> tuple[Outcome, Trajectory | None]:
    system = solved_system(trial)
    if not system.PFlow.converged:
        return NO_STEADY_STATE, None
    tds, dae = system.TDS, system.dae
    tds.init()
    if not tds.test_ok:  # `run` would go on and report success
        return unsteady_start(dae.xy_name[np.nan_to_num(np.abs(dae.fg), nan=1e9).argmax()]), None

    readout = Readout.of(system, trial)
    tds.callpert = lambda _time, _system: _stop_if_lost(system, readout)
    horizons_s = criteria.horizons_s(settings)
    for horizon_s in horizons_s:
        tds.config.tf = trial.trip_time_s + horizon_s
        tds.run(no_summary=True)
        values = dae.ts.xy[:, readout.addresses]
        trajectory = readout.trajectory(trial.trip_time_s, np.array(dae.ts.t), values)
        last_chance = horizon_s == horizons_s[-1]
        if outcome := criteria.judge(
            trajectory, settings, solver_stopped=tds.busted, last_chance=last_chance
        ):
            break
    assert outcome is not None
    return outcome, trajectory


def unsteady_start(variable: str) -> Outcome:
    return Outcome(Status.NO_POWER_FLOW, detail=f"initialisation fails at {variable}")


def _stop_if_lost(system: Any, readout: Readout) -> None:
    """ANDES calls this before each step. Beyond these bounds, more steps only cost time."""
    angle, speed = system.dae.x[readout.machine_addresses[:2]]
    if (
        system.Bus.v.v.min() < criteria.LOWEST_VOLTAGE_PU
        or np.ptp(angle) > criteria.WIDEST_ANGLE_RAD
        or speed.min() < criteria.LOWEST_SPEED_PU
    ):
        system.TDS.busted = True
