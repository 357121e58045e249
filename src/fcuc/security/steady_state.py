"""Assess operating points before any loss, by the AC power flow: losses, voltages and ratings."""

from dataclasses import dataclass, replace

import numpy as np

from fcuc.arrays import Bools, Complexes, Floats, Ints
from fcuc.dynamics.criteria import VOLTAGE_SCALE_PU
from fcuc.grid.network import Grid
from fcuc.grid.powerflow import PowerFlow, solve_power_flows
from fcuc.grid.scenarios import NO_TRIP
from fcuc.security.assessor import Assessor, Precision
from fcuc.security.cuts import Check, Source
from fcuc.security.points import SHED, Columns, Points

POWER_FLOW = "power_flow"
_AIM = 0.001
_FIELD_USED = 0.97  # of the ceiling; the machine's own saturation needs the rest
_PROBE_MW = 1e-3
_MOST_KEPT = 4000  # solved points


@dataclass(frozen=True)
class OperatingLimits:
    v_min_pu: float
    v_max_pu: float
    reactive: bool  # each machine's reactive limits, MVA rating and field ceiling
    lines: bool


@dataclass(frozen=True, eq=False)
class Balance:
    """For each point, `delivered . mw = needed_mw` balances the load and the losses near it."""

    delivered: Floats
    needed_mw: Floats
    surplus_mw: Floats  # at the point itself; NaN where the power flow has no solution


@dataclass(frozen=True, eq=False)
class _Solved:
    """The slopes have a row for each entry of `Points.mw`."""

    flow: PowerFlow
    delivered: Floats
    voltage_slopes: Complexes
    q_slopes: Floats


class SteadyState(Assessor):
    """Losses are only a guess in the points, so the units may pass their limits to cover them."""

    source = Source.POWER_FLOW
    precision = Precision(_AIM + 1e-6, most_cuts=8)

    def __init__(self, grid: Grid, limits: OperatingLimits) -> None:
        units = [replace(u, p_min_mw=-9 * u.p_max_mw, p_max_mw=9 * u.p_max_mw) for u in grid.units]
        self._grid, self._limits = replace(grid, units=tuple(units)), limits
        self._low_pu, self._high_pu = grid.voltage_limits_pu(limits.v_min_pu, limits.v_max_pu)
        self._rated = [k for k, b in enumerate(grid.branches) if limits.lines and b.rating_mva]
        elements = dict.fromkeys(("v_min", "v_max"), range(len(grid.buses)))
        if limits.reactive:
            elements |= dict.fromkeys(("q_min", "q_max", "mva", "field"), range(len(grid.units)))
        self.checks = (
            Check(POWER_FLOW),
            *(Check(kind, NO_TRIP, k) for kind, positions in elements.items() for k in positions),
            *(Check("line", NO_TRIP, branch) for branch in self._rated),
        )
        self.aims = np.full(len(self.checks), _AIM)
        self._machine = {
            name: np.array([getattr(machine, name) for machine in grid.machines])
            for name in vars(grid.machines[0])
        }
        self._flows: dict[bytes, PowerFlow | None] = {}
        self._linearised: dict[PowerFlow, _Solved] = {}

    def flows(self, points: Points) -> list[PowerFlow | None]:
        if len(self._flows) > _MOST_KEPT:
            self._flows, self._linearised = {}, {}
        scenarios = points.scenarios(np.full(len(points), NO_TRIP))
        table = [scenarios.load_p_mw, scenarios.derating_mw, points.on, points.mw]
        keys = [row.tobytes() for row in np.column_stack(table)]
        if new := {key: row for row, key in enumerate(keys) if key not in self._flows}:
            found = solve_power_flows(self._grid, scenarios[list(new.values())])
            self._flows.update(zip(new, found, strict=True))
        return [self._flows[key] for key in keys]

    def balance(self, points: Points) -> Balance:
        """With no solution, the losses stay as the point has them."""
        delivered = np.tile(points.columns.supplies, (len(points), 1))
        needed_mw, surplus_mw = points.load_mw + points.loss_mw, np.full(len(points), np.nan)
        for row, flow in enumerate(self.flows(points)):
            if flow is not None:
                delivered[row] = self._linearise(flow, points, row).delivered
                solved_mw = np.append(flow.p_mw, points.mw[row, len(flow.p_mw) :])
                needed_mw[row] = delivered[row] @ solved_mw
                surplus_mw[row] = (points.mw[row] - solved_mw).sum()
        return Balance(delivered, needed_mw, surplus_mw)

    def assess(self, points: Points) -> Floats:
        margins = np.full((len(points), len(self.checks)), np.nan)
        for row, flow in enumerate(self.flows(points)):
            if flow is None:
                margins[row, 0] = -np.inf
            else:
                state = flow.voltage_pu[None], flow.p_mw[None], flow.q_mvar[None]
                margins[row] = self._margins(points.on[row], *state)[0]
        return margins - _AIM

    def margins(self, points: Points, checks: Ints) -> Floats:
        margins = self.assess(points)
        return np.where(np.isinf(margins[:, 0]), -np.inf, margins[np.arange(len(points)), checks])

    def slopes(self, points: Points, checks: Ints) -> Floats:
        slopes, by_flow = np.zeros(points.mw.shape), {}
        moved_mw = np.eye(points.mw.shape[1], points.on.shape[1])
        for row, flow in enumerate(self.flows(points)):
            assert flow is not None
            if flow not in by_flow:
                solved = self._linearise(flow, points, row)
                ahead, behind = (
                    self._margins(
                        points.on[row],
                        flow.voltage_pu + step * solved.voltage_slopes,
                        flow.p_mw + step * moved_mw,
                        flow.q_mvar + step * solved.q_slopes,
                    )
                    for step in (_PROBE_MW, -_PROBE_MW)
                )
                by_flow[flow] = (ahead - behind) / (2 * _PROBE_MW)
            slopes[row] = by_flow[flow][:, checks[row]]
        return slopes

    def _margins(self, on: Bools, voltage_pu: Complexes, p_mw: Floats, q_mvar: Floats) -> Floats:
        """A row for each state of one commitment, in the order of `checks`."""
        grid, limits, machine, size_pu = self._grid, self._limits, self._machine, np.abs(voltage_pu)
        columns = [
            np.ones((len(p_mw), 1)),
            (size_pu - self._low_pu) / VOLTAGE_SCALE_PU,
            (self._high_pu - size_pu) / VOLTAGE_SCALE_PU,
        ]
        if limits.reactive:
            rating_mva, terminal_pu = machine["rating_mva"], size_pu[:, grid.unit_bus]
            current_pu = (p_mw - 1j * q_mvar) / rating_mva / terminal_pu
            emf_pu = terminal_pu + 1j * machine["xq_pu"] * current_pu
            direct_pu = -(current_pu * np.exp(-1j * np.angle(emf_pu))).imag
            field_pu = np.abs(emf_pu) + (machine["xd_pu"] - machine["xq_pu"]) * direct_pu
            ceiling_pu = _FIELD_USED * machine["field_ceiling_pu"] * np.minimum(terminal_pu, 1.0)
            scale_mva = np.maximum(rating_mva, np.abs(grid.p_max_mw) / 9)
            of_units = (
                (q_mvar - machine["q_min_mvar"]) / scale_mva,
                (machine["q_max_mvar"] - q_mvar) / scale_mva,
                1 - np.hypot(p_mw, q_mvar) / machine["max_mva"],
                1 - (machine["xd_pu"] > 0) * field_pu / ceiling_pu,
            )
            columns += [np.where(on, np.minimum(margin, 1.0), 1.0) for margin in of_units]
        for branch in (grid.branches[k] for k in self._rated):
            start, end = voltage_pu[:, branch.from_bus], voltage_pu[:, branch.to_bus]
            sent = start * (branch.y_ff_pu * start + branch.y_ft_pu * end)
            received = end * (branch.y_tf_pu * start + branch.y_tt_pu * end)
            loading_mva = np.abs([sent, received]).max(axis=0) * grid.base_mva
            columns.append(1 - loading_mva[:, None] / branch.rating_mva)
        return np.hstack(columns)

    def _linearise(self, flow: PowerFlow, points: Points, row: int) -> _Solved:
        """How the solution answers one more MW at each resource, or one MW of load shed."""
        if flow in self._linearised:
            return self._linearised[flow]
        grid, voltage_pu, buses = self._grid, flow.voltage_pu, len(self._grid.buses)
        terms = voltage_pu[:, None] * np.conj(grid.admittance_pu * voltage_pu)
        own = np.diag(terms.sum(axis=1))
        on = points.on[row]
        reference, free = grid.unit_bus[on.argmax()], np.flatnonzero(~flow.held)
        by_state = np.hstack([1j * (own - terms), ((own + terms) / np.abs(voltage_pu))[:, free]])
        # One angle is the reference, and the units' common shift takes its column.
        capacity_mw = on * grid.p_max_mw
        by_state[:, reference] = -np.bincount(grid.unit_bus, capacity_mw / capacity_mw.sum(), buses)

        injected = np.zeros((buses, Columns.of(grid).width), complex)
        injected[grid.resource_bus, np.arange(len(grid.resources))] = 1.0
        loads = points.forecast.loads(grid, points.period[[row, row]], np.array([0.0, 1.0]))
        p_mw, q_mvar = (np.diff(part, axis=0)[0] for part in loads)
        np.add.at(injected[:, SHED], grid.load_bus, p_mw + 1j * q_mvar)
        step = np.linalg.solve(
            np.vstack([by_state.real, by_state.imag[free]]),
            np.vstack([injected.real, injected.imag[free]]),
        )
        at_bus_mvar = by_state.imag[grid.unit_bus] @ step - injected.imag[grid.unit_bus]
        q_slopes = at_bus_mvar.T * flow.q_share
        delivered, relative = -step[reference], 1j * step[:buses]
        relative[reference] = 0
        relative[free] += step[buses:] / np.abs(voltage_pu[free, None])
        solved = _Solved(flow, delivered, relative.T * voltage_pu / grid.base_mva, q_slopes)
        return self._linearised.setdefault(flow, solved)
