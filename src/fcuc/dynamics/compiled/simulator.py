"""The compiled simulator: no ANDES system is built or initialised for a sample."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import compress

import numpy as np

from fcuc.arrays import Bools, Floats
from fcuc.dynamics import stability
from fcuc.dynamics.compiled import integrator, layout
from fcuc.dynamics.compiled.cache import compile_loop
from fcuc.dynamics.compiled.sparse_lu import empty_factors
from fcuc.dynamics.compiled.template import build_template
from fcuc.dynamics.guard import guarded
from fcuc.dynamics.headroom import as_simulated, converter_droops, turbine_max_mw
from fcuc.dynamics.outcome import Outcome, Simulated, Trajectory
from fcuc.dynamics.protocol import SimulationSettings
from fcuc.dynamics.readout import Readout
from fcuc.dynamics.stock import LAST_MACHINE_LOST, NO_STEADY_STATE, unsteady_start
from fcuc.dynamics.trial import TRIP_TIME_S
from fcuc.grid.powerflow import solve_power_flow
from fcuc.grid.scenarios import Scenarios
from fcuc.grid.study import Study

_STARTED_TOGETHER = 100


class CompiledSimulator:
    def __init__(self, study: Study, settings: SimulationSettings) -> None:
        self._grid, self._settings = study.grid, settings
        self._template = build_template(study, settings)
        self._devices = layout.DeviceTable.of(self._template)
        self._equations = layout.unordered_equations(self._template)
        pattern = self._equations.pattern
        self._factors = empty_factors(len(pattern.column_order), len(pattern.row))
        compile_loop(self._prepare)

    def label(self, scenarios: Scenarios) -> list[Outcome]:
        starts = range(0, len(scenarios), _STARTED_TOGETHER)
        batches = (scenarios[start : start + _STARTED_TOGETHER] for start in starts)
        return [outcome for batch in batches for outcome, _ in self._results(batch)]

    def trace(self, scenario: Scenarios) -> Simulated:
        return next(self._results(scenario[0]))

    def _prepare(self) -> None:
        scenario, flow = self._template.reference
        [xy], [slots] = self._template.start(scenario, [flow])
        typical = self._devices.sample(self._template.connected(scenario)[0], xy, slots)
        integrator.residuals(self._equations, typical)
        self._equations = layout.ordered(self._equations, typical, self._settings.step_s)
        self._advance(typical, self._template.readout, np.array([0.0, self._settings.step_s]))

    def _results(self, scenarios: Scenarios) -> Iterator[Simulated]:
        scenarios = as_simulated(scenarios)
        flows = [solve_power_flow(self._grid, scenarios, row) for row in range(len(scenarios))]
        # A row with no power flow is started from any other, and its start is not used.
        fallback = self._template.reference[1]
        xy, slots = self._template.start(scenarios, [flow or fallback for flow in flows])
        before, after = self._template.connected(scenarios), self._template.surviving(scenarios)
        for row, flow in enumerate(flows):
            if flow is None:
                yield NO_STEADY_STATE, None
                continue
            scenario = scenarios[row]
            readout = self._readout(scenario, after[row])
            outcome, run = self._run(readout, before[row], after[row], xy[row], slots[row])
            outcome = replace(outcome, p_mw=tuple(flow.p_mw.tolist()))
            yield guarded(outcome, run, self._grid, scenario), run

    def _readout(self, scenario: Scenarios, surviving: Bools) -> Readout:
        grid = self._grid
        readout = self._template.readout.keeping(
            {r.name for r in compress(grid.resources, surviving)}
        )
        limits = zip(grid.units, turbine_max_mw(grid, scenario), strict=True)
        derated = {unit.name: max_mw for unit, max_mw in compress(limits, scenario.derating_mw[0])}
        return replace(readout.derated(derated), droops=converter_droops(grid, scenario))

    def _run(
        self, readout: Readout, running: Bools, surviving: Bools, xy: Floats, slots: Floats
    ) -> Simulated:
        if not readout.machines:
            return LAST_MACHINE_LOST, None
        system, settings = self._template.system, self._settings
        before = self._devices.sample(running, xy, slots)
        # The first pass clips states to their limits, which only the second shows to other states.
        errors = np.abs([integrator.residuals(self._equations, before) for _ in range(2)]).max(0)
        errors[system.no_check_init] = 0
        if not errors.max() < settings.tolerance:
            return self._unsteady_start(int(errors.argmax())), None

        # Nothing moves before the trip, and a tripped plant no longer touches the grid.
        sample = self._devices.sample(surviving, xy, slots)
        rows = [np.append(time_s, xy[readout.addresses])[None] for time_s in (0.0, TRIP_TIME_S)]

        def run_to(end_s: float) -> tuple[Trajectory, bool]:
            now_s = rows[-1][-1, 0]
            event_s = [now_s] if now_s == TRIP_TIME_S else []
            first_s = now_s + len(event_s) * integrator.EVENT_STEP_S
            grid_s = np.r_[event_s, np.arange(first_s, end_s - 1e-9, settings.step_s), end_s]
            stopped, new_rows = self._advance(sample, readout, grid_s)
            rows.append(new_rows)
            table = np.vstack(rows)
            return readout.trajectory(TRIP_TIME_S, table[:, 0], table[:, 1:]), stopped

        return stability.run_until_clear(run_to, TRIP_TIME_S, settings)

    def _unsteady_start(self, address: int) -> Outcome:
        outcome = unsteady_start(self._template.system.dae.xy_name[address])
        plant, units = self._devices.plant_of_variable[address], self._grid.units
        return replace(
            outcome, strained_unit=units[plant].name if 0 <= plant < len(units) else None
        )

    def _advance(
        self, sample: integrator.Sample, readout: Readout, grid_s: Floats
    ) -> tuple[bool, Floats]:
        """Whether the run stopped short, and its rows: the time, then the readout."""
        watched, (angles, speeds) = readout.addresses, readout.machine_addresses[:2]
        floor = np.full(len(sample.xy), -np.inf)
        floor[readout.bus_addresses[1]] = stability.LOWEST_VOLTAGE_PU
        floor[speeds] = stability.LOWEST_SPEED_PU
        bounds = integrator.Bounds(
            watched, floor[watched], angles.copy(), stability.WIDEST_ANGLE_RAD
        )
        record = np.empty((len(grid_s) - 1, 1 + len(watched)))
        tolerance = self._settings.tolerance
        reason, count = integrator.advance(
            self._equations, sample, self._factors, bounds, grid_s, tolerance, record
        )
        return reason != integrator.REACHED, record[:count]
