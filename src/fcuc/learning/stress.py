"""Rough physical measures of how hard a trip hits, for the teacher network to read.

The drop depends on how far voltages sag, since that sheds load. These measures estimate it from a
decoupled linear power flow. They are not affine, so no exported network can have them as features.
"""

import numpy as np

from fcuc.arrays import Bools, Floats
from fcuc.grid.network import Grid
from fcuc.grid.scenarios import Scenarios

_GROUNDING_PU = 1e-3  # makes the susceptance matrix invertible
_HELD_REACTANCE_PU = 1e-3  # of a unit that holds its voltage set-point, before the trip
_TRANSIENT_REACTANCE = 0.3  # typical, on a machine's rating; holds just after the trip
_OPEN_REACTANCE_PU = 1e9
_CALLED_DROP_HZ = 0.5  # headroom beyond the droop's answer to this drop is of little use


class StressMeasures:
    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        self._rating_mva = np.array([machine.rating_mva for machine in grid.machines])
        self._at_bus = at_bus = np.eye(len(grid.buses))
        starts = at_bus[[branch.from_bus for branch in grid.branches]]
        ends = at_bus[[branch.to_bus for branch in grid.branches]]
        self._susceptance_pu = np.array([branch.y_ft_pu.imag for branch in grid.branches], float)
        laplacian = (starts - ends).T * self._susceptance_pu @ (starts - ends)
        self._reactance_pu = np.linalg.pinv(laplacian + _GROUNDING_PU * at_bus)
        self._angle_across = self._reactance_pu @ (starts - ends).T
        self._half_at_each_end = (starts + ends) / 2

    def __call__(self, scenarios: Scenarios) -> Floats:
        """A row for each scenario."""
        lost = np.arange(len(self._grid.units)) == scenarios.lost[:, None]
        survives = scenarios.on & ~lost
        columns = [*self._fleet(scenarios, survives), *self._voltages(scenarios, lost, survives)]
        return np.column_stack(columns)

    def _fleet(self, scenarios: Scenarios, survives: Bools) -> list[Floats]:
        """Logarithms, since the drop is close to a product of powers of these."""
        machines = self._grid.machines
        droop = np.array([machine.droop_mw_per_hz for machine in machines])
        headroom_mw = np.array([machine.governor_max_mw for machine in machines]) - scenarios.p_mw
        sizes = [
            scenarios.lost_mw,
            scenarios.load_mw,
            survives @ (self._rating_mva * [machine.inertia_s for machine in machines]),
            survives @ droop,
            (survives * np.clip(headroom_mw, 0, _CALLED_DROP_HZ * droop)).sum(axis=1),
        ]
        return [np.log1p(np.maximum(size, 0)) for size in sizes]

    def _voltages(self, scenarios: Scenarios, lost: Bools, survives: Bools) -> list[Floats]:
        grid = self._grid
        units, farms, loads = (
            self._at_bus[buses] / grid.base_mva
            for buses in (grid.unit_bus, grid.farm_bus, grid.load_bus)
        )
        before_pu = scenarios.p_mw @ units + scenarios.wind_mw @ farms - scenarios.load_p_mw @ loads
        share = survives * self._rating_mva / np.maximum(survives @ self._rating_mva, 1)[:, None]
        after_pu = before_pu + ((share - lost) * scenarios.lost_mw[:, None]) @ units
        loss_before_pu, loss_after_pu = (
            self._reactive_loss(before_pu),
            self._reactive_loss(after_pu),
        )

        demand_pu = loss_before_pu + scenarios.load_q_mvar @ loads - grid.admittance_pu.imag.sum(1)
        set_pu = np.array([machine.v_set_pu - 1 for machine in grid.machines])
        held_pu = np.where(scenarios.on, _HELD_REACTANCE_PU, _OPEN_REACTANCE_PU)
        voltage_pu, supplied_pu = self._reactive_flow(demand_pu, set_pu, held_pu)

        lost_q_pu = lost * supplied_pu
        step_pu = loss_after_pu - loss_before_pu + lost_q_pu @ self._at_bus[grid.unit_bus]
        transient_pu = _TRANSIENT_REACTANCE * grid.base_mva / self._rating_mva
        behind_pu = np.where(survives, transient_pu, _OPEN_REACTANCE_PU)
        sag_pu, _ = self._reactive_flow(step_pu, np.zeros_like(set_pu), behind_pu)

        def felt_by_loads(change_pu: Floats, per_mw: Floats) -> Floats:
            change_mw = (change_pu[:, grid.load_bus] * scenarios.load_p_mw).sum(axis=1)
            return change_mw / np.maximum(per_mw, 1)

        return [
            loss_before_pu.sum(axis=1),
            loss_after_pu.sum(axis=1),
            scenarios.load_q_mvar.sum(axis=1),
            lost_q_pu.sum(axis=1),
            felt_by_loads(voltage_pu, scenarios.load_mw),
            felt_by_loads(sag_pu, scenarios.lost_mw),
            voltage_pu.min(axis=1),
            sag_pu.min(axis=1),
        ]

    def _reactive_loss(self, injected_pu: Floats) -> Floats:
        """What the branches absorb under a DC flow, bus by bus."""
        balanced_pu = injected_pu - injected_pu.mean(axis=1, keepdims=True)
        absorbed_pu = (balanced_pu @ self._angle_across) ** 2 * self._susceptance_pu
        return absorbed_pu @ self._half_at_each_end

    def _reactive_flow(
        self, demand_pu: Floats, source_pu: Floats, behind_pu: Floats
    ) -> tuple[Floats, Floats]:
        """Bus voltage deviations and unit outputs, with each unit a source behind a reactance."""
        buses = self._grid.unit_bus
        unsupported_pu = -demand_pu @ self._reactance_pu
        matrices = self._reactance_pu[np.ix_(buses, buses)] + behind_pu[:, None] * np.eye(
            len(buses)
        )
        shortfall_pu = source_pu - unsupported_pu[:, buses]
        supplied_pu = np.linalg.solve(matrices, shortfall_pu[:, :, None])[:, :, 0].astype(float)
        return unsupported_pu + supplied_pu @ self._reactance_pu[buses], supplied_pu
