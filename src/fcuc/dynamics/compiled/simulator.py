"""The compiled simulator: no ANDES system is built or initialised for a sample."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import compress

import numpy as np

from fcuc.arrays import Bools, Floats, Ints
from fcuc.dynamics import stability
from fcuc.dynamics.compiled import layout
from fcuc.dynamics.compiled.cache import compile_loop
from fcuc.dynamics.compiled.integrator import EVENT_STEP_S, State
from fcuc.dynamics.compiled.stepper import Stepper, in_groups
from fcuc.dynamics.compiled.template import build_template
from fcuc.dynamics.event_check import EventCheck
from fcuc.dynamics.guard import guarded
from fcuc.dynamics.headroom import as_simulated, converter_droops, turbine_max_mw
from fcuc.dynamics.outcome import Outcome, Simulated
from fcuc.dynamics.protocol import SimulationSettings
from fcuc.dynamics.readout import Readout
from fcuc.dynamics.stock import LAST_MACHINE_LOST, NO_STEADY_STATE, unsteady_start
from fcuc.dynamics.trial import TRIP_TIME_S
from fcuc.grid.powerflow import solve_power_flows
from fcuc.grid.scenarios import Scenarios
from fcuc.grid.study import Study

_STARTED_TOGETHER = 256


class CompiledSimulator:
    def __init__(self, study: Study, settings: SimulationSettings) -> None:
        self._grid, self._settings = study.grid, settings
        self._template = build_template(study, settings)
        self._events = EventCheck(study, settings.tolerance)
        self._switches = layout.Switches.of(self._template)
        names = [resource.name for resource in self._grid.resources]
        self._resource_of_machine = [names.index(n) for n in self._template.readout.machines]
        compile_loop(self._prepare)

    def label(self, scenarios: Scenarios) -> list[Outcome]:
        outcomes = [NO_STEADY_STATE] * len(scenarios)
        for start in range(0, len(scenarios), _STARTED_TOGETHER):
            for row, (outcome, _) in self._results(scenarios[start : start + _STARTED_TOGETHER]):
                outcomes[start + row] = outcome
        return outcomes

    def trace(self, scenario: Scenarios) -> Simulated:
        return dict(self._results(scenario[0])).get(0, (NO_STEADY_STATE, None))

    def _prepare(self) -> None:
        template, settings = self._template, self._settings
        scenario, flow = template.reference
        typical = self._switches.state(
            template.connected(scenario), *template.start(scenario, [flow])
        )
        equations = layout.equations_of(template, self._switches, typical, settings.step_s)
        self._stepper = Stepper(equations, typical, template.readout, settings.tolerance)
        machines = np.ones((1, len(self._resource_of_machine)), bool)
        self._stepper.advance(typical, np.array([0]), machines, np.array([0.0, settings.step_s]))

    def _results(self, scenarios: Scenarios) -> Iterator[tuple[int, Simulated]]:
        """Each row that has a power flow, with its result, in the order in which they finish."""
        scenarios = as_simulated(scenarios)
        found = enumerate(solve_power_flows(self._grid, scenarios))
        if not (flows := {row: flow for row, flow in found if flow}):
            return
        rows = list(flows)
        solved = scenarios[rows]
        xy, slots = self._template.start(solved, list(flows.values()))
        for position, (outcome, run) in self._run(solved, xy, slots):
            row = rows[position]
            outcome = replace(outcome, p_mw=tuple(flows[row].p_mw.tolist()))
            outcome = self._events.checked(outcome, run, solved.each[position])
            yield row, (guarded(outcome, run, self._grid, solved.each[position]), run)

    def _run(
        self, scenarios: Scenarios, xy: Floats, slots: Floats
    ) -> Iterator[tuple[int, Simulated]]:
        before = self._switches.state(self._template.connected(scenarios), xy, slots)
        surviving = self._template.surviving(scenarios)
        refused = self._unsteady_starts(before)
        no_machine = ~surviving[:, self._resource_of_machine].any(axis=1)
        refused |= dict.fromkeys(np.flatnonzero(no_machine).tolist(), LAST_MACHINE_LOST)
        yield from ((row, (outcome, None)) for row, outcome in refused.items())
        # Nothing moves before the trip, and a tripped plant no longer touches the grid.
        after = self._switches.state(surviving, xy, slots)
        # Lanes wait for each other, so runs that will be alike in difficulty go together.
        room_mw = (scenarios.survivors * (self._grid.p_max_mw - scenarios.p_mw)).sum(axis=1)
        rows = np.argsort(scenarios.lost_mw - room_mw, kind="stable")
        rows = rows[~np.isin(rows, list(refused))]
        yield from self._run_until_clear(scenarios, after, surviving, rows)

    def _unsteady_starts(self, runs: State) -> dict[int, Outcome]:
        system, units, outcomes = self._template.system, self._grid.units, {}
        groups = in_groups(np.arange(len(runs.xy)))
        errors = np.vstack([self._stepper.start_errors(runs, rows) for rows in groups])
        errors[:, system.no_check_init] = 0
        for row in np.flatnonzero(~(errors.max(axis=1) < self._settings.tolerance)).tolist():
            address = errors[row].argmax()
            plant = self._switches.plant_of_variable[address]
            unit = units[plant].name if 0 <= plant < len(units) else None
            outcomes[row] = replace(unsteady_start(system.dae.xy_name[address]), strained_unit=unit)
        return outcomes

    def _run_until_clear(
        self, scenarios: Scenarios, runs: State, surviving: Bools, rows: Ints
    ) -> Iterator[tuple[int, Simulated]]:
        """The runs that are still open at a horizon share the lanes for the next."""
        settings, whole = self._settings, self._template.readout
        machines, at_rest = surviving[:, self._resource_of_machine], runs.xy[:, whole.addresses]
        tables = {
            row: np.column_stack([[0.0, TRIP_TIME_S], at_rest[[row, row]]]) for row in rows.tolist()
        }
        now_s, horizons = TRIP_TIME_S, 1
        while tables:
            end_s = TRIP_TIME_S + horizons * settings.horizon_s
            event_s = [now_s] * (horizons == 1)
            first_s = now_s + len(event_s) * EVENT_STEP_S
            grid_s = np.r_[event_s, np.arange(first_s, end_s - 1e-9, settings.step_s), end_s]
            for group in in_groups(np.array(list(tables))):
                stepped = self._stepper.advance(runs, group, machines[group], grid_s)
                for row, (new_rows, stopped) in zip(group.tolist(), stepped, strict=True):
                    table = tables[row] = np.concatenate([tables[row], new_rows])
                    readout = self._readout(scenarios.each[row], surviving[row])
                    values = table.T[1 + whole.columns_of(readout)].T
                    run = readout.trajectory(TRIP_TIME_S, table[:, 0], values, runs.xy[row])
                    if outcome := stability.judge(run, settings, stopped=stopped):
                        del tables[row]
                        yield row, (outcome, run)
            now_s, horizons = end_s, 2 * horizons

    def _readout(self, scenario: Scenarios, surviving: Bools) -> Readout:
        grid = self._grid
        readout = self._template.readout.keeping(
            {resource.name for resource in compress(grid.resources, surviving)}
        )
        if scenario.derating_mw.any():
            limits = zip(grid.units, turbine_max_mw(grid, scenario), strict=True)
            derated = compress(limits, scenario.derating_mw[0])
            readout = readout.derated({unit.name: max_mw for unit, max_mw in derated})
        droops = converter_droops(grid, scenario) if grid.responds.any() else ()
        return replace(readout, droops=droops) if droops != readout.droops else readout
