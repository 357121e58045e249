"""Assess operating points before any loss, by the AC power flow: losses, voltages and ratings."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from fcuc.arrays import Bools, Complexes, Floats, Ints
from fcuc.dynamics.criteria import VOLTAGE_SCALE_PU
from fcuc.grid.network import Grid
from fcuc.grid.plants import FIELD_USED
from fcuc.grid.powerflow import PowerFlow, solve_power_flows, with_room_for_losses
from fcuc.grid.scenarios import NO_TRIP
from fcuc.security.assessor import Assessor, Precision
from fcuc.security.cuts import LINE, Check, Source
from fcuc.security.points import SHED, Points

POWER_FLOW = "power_flow"
_AIM = 0.001
_PROBE_MW = 1e-3
_AT_ONCE = 100_000  # points times buses times columns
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
        self._grid, self._limits = with_room_for_losses(grid), limits
        self._low_pu, self._high_pu = grid.voltage_limits_pu(limits.v_min_pu, limits.v_max_pu)
        self._rated = [k for k, b in enumerate(grid.branches) if limits.lines and b.rating_mva]
        elements = dict.fromkeys(("v_min", "v_max"), range(len(grid.buses)))
        if limits.reactive:
            elements |= dict.fromkeys(("q_min", "q_max", "mva", "field"), range(len(grid.units)))
        self.checks = (
            Check(POWER_FLOW),
            *(Check(kind, NO_TRIP, k) for kind, positions in elements.items() for k in positions),
            *(Check(LINE, NO_TRIP, branch) for branch in self._rated),
        )
        self.aims = np.full(len(self.checks), _AIM)
        self._is_v_max = np.array([check.kind == "v_max" for check in self.checks])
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
        table = [scenarios.load_p_mw, scenarios.derating_mw, points.on, points.mw, points.settings]
        keys = [row.tobytes() for row in np.column_stack(table)]
        if new := {key: row for row, key in enumerate(keys) if key not in self._flows}:
            found = solve_power_flows(self._grid, scenarios[list(new.values())])
            self._flows.update(zip(new, found, strict=True))
        return [self._flows[key] for key in keys]

    def balance(self, points: Points) -> Balance:
        """With no solution, the losses stay as the point has them."""
        delivered = np.tile(points.columns.supplies, (len(points), 1))
        needed_mw, surplus_mw = points.load_mw + points.loss_mw, np.full(len(points), np.nan)
        flows = self.flows(points)
        if rows := [row for row, flow in enumerate(flows) if flow]:
            solved = self._linearise(flows, points)
            solved_mw = points.mw[rows]
            solved_mw[:, points.columns.units] = [one.flow.p_mw for one in solved]
            delivered[rows] = [one.delivered for one in solved]
            needed_mw[rows] = (delivered[rows] * solved_mw).sum(axis=1)
            surplus_mw[rows] = (points.mw[rows] - solved_mw).sum(axis=1)
        return Balance(delivered, needed_mw, surplus_mw)

    def assess(self, points: Points) -> Floats:
        margins, flows = np.full((len(points), len(self.checks)), np.nan), self.flows(points)
        margins[:, 0] = -np.inf
        if rows := [row for row, flow in enumerate(flows) if flow]:
            margins[rows] = self._margins(points.on[rows], *_states(filter(None, flows)))
        allowed_pu = points.forecast.overvoltages_pu(points.period)
        margins[:, self._is_v_max] += allowed_pu[:, None] / VOLTAGE_SCALE_PU
        return margins - _AIM

    def margins(self, points: Points, checks: Ints) -> Floats:
        margins = self.assess(points)
        return np.where(np.isinf(margins[:, 0]), -np.inf, margins[np.arange(len(points)), checks])

    def slopes(self, points: Points, checks: Ints) -> Floats:
        solved = self._linearise(self.flows(points), points)
        moved_mw, by_flow = np.eye(points.mw.shape[1], points.on.shape[1]), {}
        for one, on in zip(solved, points.on, strict=True):
            if one not in by_flow:
                flow, steps = one.flow, _PROBE_MW * np.array([1.0, -1.0])[:, None, None]
                ahead, behind = self._margins(
                    on,
                    flow.voltage_pu + steps * one.voltage_slopes,
                    flow.p_mw + steps * moved_mw,
                    flow.q_mvar + steps * one.q_slopes,
                    flow.settings,
                )
                by_flow[one] = (ahead - behind).T / (2 * _PROBE_MW)
        return np.array([by_flow[one][check] for one, check in zip(solved, checks, strict=True)])

    def _margins(
        self, on: Bools, voltage_pu: Complexes, p_mw: Floats, q_mvar: Floats, settings: Floats
    ) -> Floats:
        """Of several states, with `checks` along the last axis."""
        grid, limits, machine, size_pu = self._grid, self._limits, self._machine, np.abs(voltage_pu)
        columns = [
            np.ones((*p_mw.shape[:-1], 1)),
            (size_pu - self._low_pu) / VOLTAGE_SCALE_PU,
            (self._high_pu - size_pu) / VOLTAGE_SCALE_PU,
        ]
        if limits.reactive:
            rating_mva, terminal_pu = machine["rating_mva"], size_pu[..., grid.unit_bus]
            current_pu = (p_mw - 1j * q_mvar) / rating_mva / terminal_pu
            emf_pu = terminal_pu + 1j * machine["xq_pu"] * current_pu
            direct_pu = -(current_pu * np.exp(-1j * np.angle(emf_pu))).imag
            field_pu = np.abs(emf_pu) + (machine["xd_pu"] - machine["xq_pu"]) * direct_pu
            ceiling_pu = FIELD_USED * machine["field_ceiling_pu"] * np.minimum(terminal_pu, 1.0)
            scale_mva = np.maximum(rating_mva, np.abs(grid.p_max_mw) / 9)
            of_units = (
                (q_mvar - machine["q_min_mvar"]) / scale_mva,
                (machine["q_max_mvar"] - q_mvar) / scale_mva,
                1 - np.hypot(p_mw, q_mvar) / machine["max_mva"],
                1 - (machine["xd_pu"] > 0) * field_pu / ceiling_pu,
            )
            columns += [np.where(on, np.minimum(margin, 1.0), 1.0) for margin in of_units]
        if self._rated:
            rating_mva = np.array([grid.branches[k].rating_mva for k in self._rated])
            columns.append(
                1 - grid.loading_mva(voltage_pu, settings)[..., self._rated] / rating_mva
            )
        return np.concatenate(columns, axis=-1)

    def _linearise(self, flows: Sequence[PowerFlow | None], points: Points) -> list[_Solved]:
        """For each of the points' flows that exists."""
        new = {flow: row for row, flow in enumerate(flows) if flow and flow not in self._linearised}
        pairs = list(new.items())
        count = _AT_ONCE // (len(self._grid.buses) * points.columns.width) + 1
        for part in (dict(pairs[first : first + count]) for first in range(0, len(pairs), count)):
            found = _sensitivities(self._grid, list(part), points[list(part.values())])
            self._linearised.update(zip(part, found, strict=True))
        return [self._linearised[flow] for flow in flows if flow]


def _states(flows: Iterable[PowerFlow]) -> list[np.ndarray]:
    parts = zip(*((f.voltage_pu, f.p_mw, f.q_mvar, f.settings) for f in flows), strict=True)
    return list(map(np.array, parts))


def _sensitivities(grid: Grid, flows: list[PowerFlow], points: Points) -> list[_Solved]:
    """How each solution answers one more MW at each resource, or one MW of load shed."""
    voltage_pu, at_bus = np.array([flow.voltage_pu for flow in flows]), np.eye(len(grid.buses))
    added = np.zeros((*points.mw.shape, len(at_bus)), complex)
    added[:, : len(grid.resources)] = at_bus[grid.resource_bus]
    loads = (points.forecast.loads(grid, points.period, np.full(len(flows), mw)) for mw in (0, 1))
    p_mw, q_mvar = np.diff(list(loads), axis=0)[0]
    added[:, SHED] = (p_mw + 1j * q_mvar) @ at_bus[grid.load_bus]
    capacity_mw = points.on * grid.p_max_mw
    share = capacity_mw / capacity_mw.sum(axis=1, keepdims=True) @ at_bus[grid.unit_bus]
    held = np.array([flow.held for flow in flows])
    equations, entries_pu = grid.flow_equations, grid.admittances_pu(_states(flows)[-1])
    angle, magnitude, shift = equations.response(voltage_pu, held, share, added, entries_pu)

    voltage_pu = voltage_pu[:, None]
    admittance_pu = equations.matrix_rows(entries_pu, grid.unit_bus).transpose(0, 2, 1)
    change = voltage_pu * (1j * angle + magnitude / np.abs(voltage_pu))
    rise = change[..., grid.unit_bus] * np.conj(voltage_pu @ admittance_pu)
    rise += voltage_pu[..., grid.unit_bus] * np.conj(change @ admittance_pu)
    q_slopes = (rise - added[..., grid.unit_bus]).imag * [[flow.q_share] for flow in flows]
    return list(map(_Solved, flows, -shift, change / grid.base_mva, q_slopes))
