"""Stock ANDES: the reference for every final schedule."""

import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from fcuc.dynamics import stability
from fcuc.dynamics.event_check import EventCheck
from fcuc.dynamics.failed_start import explain_start
from fcuc.dynamics.guard import guarded
from fcuc.dynamics.headroom import as_simulated
from fcuc.dynamics.islands import side_by_side
from fcuc.dynamics.kept_factors import keep_factors
from fcuc.dynamics.outcome import Outcome, Simulated, Status, Trajectory
from fcuc.dynamics.protocol import SimulationSettings
from fcuc.dynamics.readout import Readout
from fcuc.dynamics.recorder import Recorder
from fcuc.dynamics.trial import Config, Trial, study_trial
from fcuc.grid.case import Case
from fcuc.grid.powerflow import solve_power_flows
from fcuc.grid.readers.andes_system import new_system
from fcuc.grid.scenarios import Scenarios
from fcuc.grid.study import Study

NO_STEADY_STATE = Outcome(Status.NO_POWER_FLOW, detail="the power flow has no solution")
LAST_MACHINE_LOST = Outcome(Status.FREQUENCY_COLLAPSE, detail="no machine is left")
_FEWEST_ISLANDS = 2
_OPEN_SHARE = 0.2  # fewer open islands are quicker started again than with the rest carried along
_SAME_STEP_TRIES = 2
# A run that takes this many times the steps, and these more, could go on for an hour.
_SHORTER_STEPS, _SPARE_STEPS = 2, 400

_Prepared = tuple[Trial, tuple[float, ...]]


class StockSimulator:
    """`label` simulates up to `together` scenarios in one system."""

    def __init__(self, study: Study, settings: SimulationSettings, together: int = 1) -> None:
        self._study, self._settings, self._together = study, settings, together
        self._events = EventCheck(study, settings.tolerance)

    def label(self, scenarios: Scenarios) -> list[Outcome]:
        outcomes = [NO_STEADY_STATE] * len(scenarios)
        for start in range(0, len(scenarios), self._together):
            prepared = dict(self._prepared(scenarios[start : start + self._together], start))
            results = run_together([trial for trial, _ in prepared.values()], self._settings)
            for (row, (_, p_mw)), (outcome, run) in zip(prepared.items(), results, strict=True):
                outcome = self._events.checked(replace(outcome, p_mw=p_mw), run, scenarios[row])
                outcomes[row] = guarded(outcome, run, self._study.grid, scenarios[row])
        return outcomes

    def trace(self, scenario: Scenarios) -> Simulated:
        if (prepared := self.prepare(scenario)) is None:
            return NO_STEADY_STATE, None
        outcome, run = run_trial(prepared[0], self._settings)
        outcome = self._events.checked(replace(outcome, p_mw=prepared[1]), run, scenario[0])
        return guarded(outcome, run, self._study.grid, scenario), run

    def case_json(self, scenario: Scenarios, outcome: Outcome) -> str | None:
        """The file with which plain ANDES repeats the run. None if there is no power flow."""
        return dict(self.cases_json(scenario[0], [outcome])).get(0)

    def cases_json(
        self, scenarios: Scenarios, outcomes: Sequence[Outcome]
    ) -> Iterator[tuple[int, str]]:
        for row, (trial, _) in self._prepared(scenarios):
            yield row, trial.to_json(outcomes[row].end_time_s)

    def prepare(self, scenario: Scenarios) -> _Prepared | None:
        """The first row's trial and solved dispatch, unless it has no power flow."""
        return dict(self._prepared(scenario[0])).get(0)

    def _prepared(self, scenarios: Scenarios, first: int = 0) -> Iterator[tuple[int, _Prepared]]:
        scenarios = as_simulated(scenarios)
        for row, flow in enumerate(solve_power_flows(self._study.grid, scenarios)):
            if flow is not None:
                trial = study_trial(self._study, scenarios[row], flow, self._settings)
                yield first + row, (trial, tuple(flow.p_mw.tolist()))


def run_trial(trial: Trial, settings: SimulationSettings) -> Simulated:
    if not trial.machines:
        return LAST_MACHINE_LOST, None
    try:
        with quietly():
            return _run_alone(trial, settings)
    except (ArithmeticError, np.linalg.LinAlgError) as error:
        return Outcome(Status.SIMULATOR_FAILURE, detail=repr(error)), None


def run_together(trials: Sequence[Trial], settings: SimulationSettings) -> list[Simulated]:
    """Islands share ANDES's time steps, so a joint run counts only while all of them are calm.

    A trial that upsets the run, or that turns out not to be stable, is run on its own.
    """
    if len(trials) < _FEWEST_ISLANDS:
        return [run_trial(trial, settings) for trial in trials]
    with quietly():
        found, culprits = _run_islands(trials, settings)
    everyone = range(len(trials))
    groups = [[k] for k in culprits if k not in found]
    if not (found or groups):
        groups = [list(everyone[::2])]
    groups.append(
        [k for k in everyone if k not in found and not any(k in group for group in groups)]
    )
    for group in groups:
        found |= dict(zip(group, run_together([trials[k] for k in group], settings), strict=True))
    return [found[k] for k in everyone]


def solved_system(case: Case, config: Config) -> Any:
    """A new ANDES system, after its power flow. One cannot be used twice."""
    system = new_system(config)
    for model, records in case.items():
        for record in records:
            system.add(model, dict(record))  # `add` removes keys from what it is given
    system.setup()
    system.PFlow.run()
    return system


def initialise(system: Any) -> str | None:
    """Where and why it fails, if it does. `TDS.run` would go on and report success."""
    tds, dae = system.TDS, system.dae
    tds.init()
    keep_factors(tds)
    first = np.abs(dae.fg) * (not tds.test_ok)
    # ANDES clips a state to its limit only after the other states' equations have read it.
    tds.fg_update(system.exist.pflow_tds)
    errors = np.nan_to_num(np.maximum(first, np.abs(dae.fg)), nan=np.inf)
    errors[system.no_check_init] = 0
    if not tds.test_ok or errors.max() >= tds.config.tol:
        unsteady = np.argsort(-errors)[: max(1, np.sum(errors >= tds.config.tol))]
        return explain_start(system, unsteady.tolist())
    # ANDES notices a state beyond its limit only if rounding makes it seem to be heading outward.
    for limiter in system.antiwindups:
        excess = np.zeros(len(limiter.u.v))
        if not limiter.no_upper:
            excess = np.maximum(excess, limiter.u.v - limiter.sign_upper.v * limiter.upper.v)
        if not limiter.no_lower:
            excess = np.maximum(excess, limiter.sign_lower.v * limiter.lower.v - limiter.u.v)
        if (excess := excess * limiter.owner.ue.v).max() > tds.config.tol:
            return explain_start(system, [limiter.state.a[excess.argmax()]])
    return None


def unsteady_start(variable: str) -> Outcome:
    return Outcome(Status.NO_POWER_FLOW, detail=f"initialisation fails at {variable}")


@contextmanager
def quietly() -> Iterator[None]:
    """A diverging sample is a result, not news."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        yield


def _run_alone(trial: Trial, settings: SimulationSettings) -> Simulated:
    system = solved_system(trial.case, trial.config)
    if not system.PFlow.converged:
        return NO_STEADY_STATE, None
    tds = system.TDS
    if fault := initialise(system):
        return unsteady_start(fault), None

    readout = Readout.of(system, trial)
    recorder = Recorder(system, [readout], trial.trip_time_s)
    attempts: Counter[float] = Counter()

    def stop_if_lost(time_s: float, _system: object) -> None:
        # ANDES cannot shorten the step across the trip, yet would try it some sixty times.
        attempts[float(time_s)] += 1
        tds.busted |= attempts[float(time_s)] > _SAME_STEP_TRIES or _is_lost(system, readout)
        if len(attempts) > _SPARE_STEPS + _SHORTER_STEPS * time_s / settings.step_s:
            raise ArithmeticError(f"ANDES crawls in ever shorter steps at {float(time_s):.2f} s")

    def run_to(end_s: float) -> tuple[Trajectory, bool]:
        tds.config.tf = end_s
        tds.run(no_summary=True)
        return recorder.trajectory(0), tds.busted

    tds.callpert = stop_if_lost
    return stability.run_until_clear(run_to, trial.trip_time_s, settings)


def _run_islands(
    trials: Sequence[Trial], settings: SimulationSettings
) -> tuple[dict[int, Simulated], list[int]]:
    """The trials that have proved stable, and those that are known to need a run of their own."""
    if culprits := [k for k, trial in enumerate(trials) if not trial.machines]:
        return {}, culprits
    case, config, islands = side_by_side(trials)
    system = solved_system(case, config)
    if not system.PFlow.converged:
        return {}, []
    tds = system.TDS
    if initialise(system):
        return {}, []
    readouts = [Readout.of(system, island) for island in islands]

    def stop_if_upset(*_: object) -> None:
        culprits.extend(k for k, readout in enumerate(readouts) if _is_lost(system, readout))
        tds.deltatmin = settings.step_s  # one island's trouble must not shorten the others' steps
        tds.busted |= bool(culprits)

    tds.callpert, trip_time_s = stop_if_upset, trials[0].trip_time_s
    recorder, horizons = Recorder(system, readouts, trip_time_s), 1
    stable: dict[int, Simulated] = {}
    waiting = list(range(len(trials)))
    while not culprits and len(waiting) >= _OPEN_SHARE * len(trials):
        tds.config.tf = trip_time_s + horizons * settings.horizon_s
        tds.run(no_summary=True)
        if tds.busted:
            return stable, culprits or [_slowest_to_converge(system, readouts)]
        for k in waiting:
            outcome = stability.judge(run := recorder.trajectory(k), settings, stopped=False)
            if outcome and outcome.status is Status.STABLE:
                stable[k] = outcome, run
            elif outcome:
                culprits.append(k)
        waiting, horizons = [k for k in waiting if k not in stable], 2 * horizons
    return stable, culprits


def _slowest_to_converge(system: Any, readouts: list[Readout]) -> int:
    change = np.abs(np.ravel(system.TDS.inc))
    return int(np.argmax([change[readout.addresses].max() for readout in readouts]))


def _is_lost(system: Any, readout: Readout) -> bool:
    """Beyond these bounds, more steps only cost time."""
    angle, speed = system.dae.x[readout.machine_addresses[:2]]
    voltage = system.dae.y[readout.bus_addresses[1] - system.dae.n]
    return bool(
        voltage.min() < stability.LOWEST_VOLTAGE_PU
        or np.ptp(angle) > stability.WIDEST_ANGLE_RAD
        or speed.min() < stability.LOWEST_SPEED_PU
    )
