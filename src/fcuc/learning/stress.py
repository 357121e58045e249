"""Physical measures of how hard a trip hits, for the networks that the MILP never sees.

The drop depends on how far voltages sag, since that sheds load. These measures estimate it from a
rough power flow before the trip, just after it, and once the exciters have answered. They are not
affine, so no exported network can have them as features.
"""

from dataclasses import replace

import numpy as np

from fcuc.arrays import Bools, Floats
from fcuc.grid.network import Grid
from fcuc.grid.scenarios import Scenarios
from fcuc.learning.fast_response import called_mw
from fcuc.learning.features import mean_and_scale, nadir_features
from fcuc.learning.rough_flow import Demand, RoughFlow, Sources, State, single
from fcuc.learning.settings import FeatureSet

# For each flow: a typical reactance, on a machine's rating, and the number of steps.
_BEFORE_TRIP = (1e-3, 5)
_AFTER_TRIP = ((0.3, 4), (0.08, 3))
_CALLED_DROPS_HZ = (0.5, 1.0)  # headroom beyond the droop's answer to a drop is of no use in it
_ROWS_AT_ONCE = 512  # keeps a flow in the processor's cache
_CLIP = 6  # standard deviations; a flow that has not converged gives wild values


class RichFeatures:
    """Affine features and stress measures, standardised on `known`.

    The single loads are left out: they matter through the voltages, and are noise besides.
    """

    def __init__(self, grid: Grid, known: Scenarios) -> None:
        self._affine = nadir_features(grid, FeatureSet.HEADROOM).standardised(known)
        self._stress = StressMeasures(grid)
        self._mean, self._scale = mean_and_scale(self._stress(known[:4096]))

    def __call__(self, scenarios: Scenarios) -> Floats:
        stress = (self._stress(scenarios) - self._mean) * self._scale
        return np.hstack([self._affine(scenarios), stress.clip(-_CLIP, _CLIP)])


class StressMeasures:
    def __init__(self, grid: Grid) -> None:
        self._grid, self._flow, machines = grid, RoughFlow(grid), grid.machines
        self._rating_pu = single([machine.rating_mva / grid.base_mva for machine in machines])
        self._inertia_s = self._rating_pu * single([machine.inertia_s for machine in machines])
        self._at_bus = single(np.eye(len(grid.buses)) / grid.base_mva)

    def __call__(self, scenarios: Scenarios) -> Floats:
        """A row for each scenario."""
        starts = range(0, max(len(scenarios), 1), _ROWS_AT_ONCE)
        return np.vstack([self._of(scenarios[first : first + _ROWS_AT_ONCE]) for first in starts])

    def flows(self, scenarios: Scenarios) -> list[State]:
        """Before the trip, and at each stage after it."""
        grid, survives = self._grid, scenarios.survivors
        demand = Demand(
            self._by_bus(scenarios.load_p_mw, grid.load_bus),
            self._by_bus(scenarios.load_q_mvar, grid.load_bus),
        )
        set_pu = single([machine.v_set_pu for machine in grid.machines])
        reactance, steps = _BEFORE_TRIP
        sources = Sources(scenarios.on, reactance / self._rating_pu, set_pu, self._rating_pu)
        supply_pu = self._by_bus(scenarios.output_mw, grid.resource_bus)
        before = self._flow.solve(self._flow.flat(len(survives)), supply_pu, demand, sources, steps)

        states, demand = [before], replace(demand, at_voltage_pu=before.voltage_pu)
        supply_pu = self._by_bus(~scenarios.tripped * scenarios.output_mw, grid.resource_bus)
        for reactance, steps in _AFTER_TRIP:
            behind_pu = reactance / self._rating_pu
            emf_pu = set_pu + behind_pu * before.q_pu
            sources = Sources(survives, behind_pu, emf_pu, self._inertia_s)
            states.append(self._flow.solve(states[-1], supply_pu, demand, sources, steps))
        return states

    def _of(self, scenarios: Scenarios) -> Floats:
        grid, survives = self._grid, scenarios.survivors
        before, *after = self.flows(scenarios)
        lost_pu = np.maximum(scenarios.lost_mw / grid.base_mva, 0.01)
        rating_pu = np.maximum(survives @ self._rating_pu, 0.01)
        inertia_s = np.maximum(survives @ self._inertia_s, 0.01)
        load_pu = scenarios.load_p_mw / grid.base_mva
        load_voltage_pu = before.voltage_pu[:, grid.load_bus]
        columns = [
            *self._fleet(scenarios, survives),
            (~survives * before.q_pu).sum(axis=1),
            (survives * before.q_pu).sum(axis=1) / rating_pu,
            (load_voltage_pu * load_pu).sum(axis=1) / np.maximum(load_pu.sum(axis=1), 0.01),
            before.voltage_pu.min(axis=1),
            before.voltage_pu[:, grid.converter_bus],
        ]
        fast_pu = self._fast_mw(scenarios) / grid.base_mva
        columns.append(np.arcsinh(fast_pu / lost_pu[:, None]))
        for state in after:
            deficit_pu = state.short_pu - before.short_pu
            rise_pu = state.voltage_pu - before.voltage_pu
            added_load_pu = (rise_pu[:, grid.load_bus] / load_voltage_pu * load_pu).sum(axis=1)
            columns += [
                np.arcsinh(deficit_pu / lost_pu),
                np.arcsinh(grid.frequency_hz * deficit_pu / inertia_s),
                np.arcsinh(added_load_pu / lost_pu),
                (state.q_pu - survives * before.q_pu).sum(axis=1) / rating_pu,
                state.voltage_pu.min(axis=1),
                rise_pu.min(axis=1),
                rise_pu[:, grid.converter_bus],
                np.arcsinh(
                    grid.frequency_hz * (deficit_pu[:, None] - fast_pu) / inertia_s[:, None]
                ),
                np.arcsinh(300 * state.unsettled_pu),
            ]
        return np.nan_to_num(np.column_stack(columns), posinf=0.0, neginf=0.0)

    def _fleet(self, scenarios: Scenarios, survives: Bools) -> list[Floats]:
        """Logarithms, since the drop is close to a product of powers of these."""
        machines = self._grid.machines
        droop = np.array([machine.droop_mw_per_hz for machine in machines])
        headroom_mw = np.array([machine.governor_max_mw for machine in machines]) - scenarios.p_mw
        sizes = [
            scenarios.lost_mw,
            scenarios.load_mw,
            survives @ self._inertia_s * self._grid.base_mva,
            survives @ droop,
            *((survives * headroom_mw.clip(0, hz * droop)).sum(axis=1) for hz in _CALLED_DROPS_HZ),
        ]
        return [np.log1p(np.maximum(size, 0)) for size in sizes]

    def _fast_mw(self, scenarios: Scenarios) -> Floats:
        """What converters give at each of the drops. It has no columns if none responds."""
        grid, reserve_mw = self._grid, scenarios.surviving_reserve_mw
        if not grid.responds.any():
            return np.zeros((len(scenarios), 0))
        return np.column_stack([called_mw(grid, reserve_mw, hz) for hz in _CALLED_DROPS_HZ])

    def _by_bus(self, values_mw: Floats, buses: np.ndarray) -> Floats:
        return single(values_mw) @ self._at_bus[buses]
