"""AC power flow with the imbalance shared among the online units.

ANDES gives all of it to one slack machine and needs a built system for each point. Sampling and
scheduling need neither, so they use this; stock ANDES then solves the same point again itself.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from fcuc.arrays import Bools, Complexes, Floats, Ints
from fcuc.grid.network import Grid
from fcuc.grid.scenarios import Scenarios

_TOLERANCE_PU = 1e-9
_MAX_ITERATIONS = 20
_LARGEST_STEP = 0.8  # radians or per unit; longer Newton steps can land on a low-voltage solution
_OVERLOAD_SHARE = 1e-3  # of each unit's range, so that a fleet at its limits can still balance
_AT_ONCE = 10_000  # points times buses
_MOST_SWITCHINGS = 15  # a point that goes on switching is past its voltage collapse
_USABLE_OF_RATING = 0.9  # as reactive power; the rest of the circle is for active power
_UNLIMITED_OF_RATING = 10.0


@dataclass(frozen=True, eq=False)
class PowerFlow:
    """A solved point. `p_mw` and `q_mvar` are the units'."""

    voltage_pu: Complexes
    p_mw: Floats
    q_mvar: Floats
    loss_mw: float
    held: Bools  # the buses at their units' set-point
    q_share: Floats  # each unit's part in any further reactive power at its bus
    converter_mvar: Floats
    settings: Floats  # in full
    loading_mva: Floats  # of each branch, at its busier end


def solve_power_flow(grid: Grid, scenarios: Scenarios, row: int = 0) -> PowerFlow | None:
    """Solve one row, or give None if it has no solution within the units' limits."""
    return solve_power_flows(grid, scenarios[row])[0]


def solve_power_flows(grid: Grid, scenarios: Scenarios) -> list[PowerFlow | None]:
    """Rows that differ only in their contingency share a solution."""
    firsts, point = scenarios.distinct_points()
    can_balance = scenarios.on @ grid.p_max_mw > 0  # condensers alone cannot
    rows = firsts[can_balance[firsts]].tolist()
    flows: dict[int, PowerFlow | None] = {}
    count = max(_AT_ONCE // len(grid.buses), 1)
    for batch in (rows[first : first + count] for first in range(0, len(rows), count)):
        with np.errstate(all="ignore"):  # a point that diverges is a result
            flows.update(zip(batch, _Batch(grid, scenarios[batch]).solve(), strict=True))
    return [flows.get(row) for row in firsts[point].tolist()]


@lru_cache(maxsize=4)
def with_room_for_losses(grid: Grid) -> Grid:
    """Its units may pass their MW limits, for dispatches in which the losses are only a guess."""
    units = [replace(u, p_min_mw=-9 * u.p_max_mw, p_max_mw=9 * u.p_max_mw) for u in grid.units]
    return replace(grid, units=tuple(units))


def converter_mvar(grid: Grid, scenarios: Scenarios) -> Floats:
    """What the settings ask of each converter. An idle farm is off, and gives none."""
    asked_mvar = grid.controls.filled(scenarios.settings, len(scenarios))
    return np.where(
        scenarios.running[:, len(grid.units) :], asked_mvar[:, grid.controls.converters], 0.0
    )


def by_bus(grid: Grid, values: np.ndarray, bus: Ints) -> np.ndarray:
    """Sum the columns of devices into those of their buses."""
    sums = np.zeros((len(values), len(grid.buses)), values.dtype)
    np.add.at(sums.T, bus, values.T)
    return sums


class _Batch:
    """Unknowns: the angles, the free magnitudes, and the output that units add by their room."""

    def __init__(self, grid: Grid, scenarios: Scenarios) -> None:
        self._grid, on, planned_mw = grid, scenarios.on, scenarios.p_mw
        self._on, self._planned_mw = on, on * planned_mw
        load_mva = scenarios.load_p_mw + 1j * scenarios.load_q_mvar
        self._settings = grid.controls.filled(scenarios.settings, len(on))
        self._admittances_pu = grid.admittances_pu(self._settings)
        self._converter_mvar = converter_mvar(grid, scenarios)
        converter_mva = scenarios.converter_mw + 1j * self._converter_mvar
        self._fixed_mva = by_bus(grid, converter_mva, grid.converter_bus)
        self._fixed_mva -= by_bus(grid, load_mva, grid.load_bus)
        most_mw = grid.p_max_mw - scenarios.derating_mw
        allowance_mw = _OVERLOAD_SHARE * grid.p_max_mw
        self._room_up_mw = on * (np.maximum(most_mw - planned_mw, 0) + allowance_mw)
        self._room_down_mw = on * (np.maximum(planned_mw - grid.p_min_mw, 0) + allowance_mw)
        self._low_mvar, self._high_mvar = on * reactive_ranges_mvar(grid)[:, None]

        self._set_pu = np.full(self._fixed_mva.shape, np.nan)
        rows, units = np.nonzero(on)
        self._set_pu[rows, grid.unit_bus[units]] = self._settings[rows, units]
        self._held = np.isfinite(self._set_pu)
        self._limit_mvar = np.zeros(self._held.shape)  # what the units give where they have let go
        start = np.ones(len(grid.buses)) if grid.start_voltage_pu is None else grid.start_voltage_pu
        self._magnitude = np.where(self._held, self._set_pu, np.abs(start))
        self._angle, self._shift_mw = np.tile(np.angle(start), (len(on), 1)), np.zeros(len(on))

    def solve(self) -> list[PowerFlow | None]:
        rows, solved = np.arange(len(self._on)), np.zeros(len(self._on), bool)
        for _ in range(_MOST_SWITCHINGS):
            rows = self._newton(rows)
            switched = self._switch(rows)
            solved[rows[~switched]], rows = True, rows[switched]
            if not len(rows):
                break
        rows = np.flatnonzero(solved)
        rows = rows[np.abs(self._shift_mw[rows]) <= self._room_mw(rows).sum(axis=1)]
        flows = dict(zip(rows.tolist(), self._flows(rows), strict=True))
        return [flows.get(row) for row in range(len(solved))]

    def _newton(self, rows: Ints) -> Ints:
        """Gives the rows that converge."""
        grid, converged = self._grid, np.zeros(len(self._on), bool)
        for _ in range(_MAX_ITERATIONS):
            voltage_pu, held = self._voltage_pu(rows), self._held[rows]
            (p_mw, share), entries_pu = self._outputs(rows), self._admittances_pu[rows]
            given_mva = self._fixed_mva[rows] + 1j * self._limit_mvar[rows]
            given_mva += by_bus(grid, p_mw, grid.unit_bus)
            error_pu = self._injected_pu(rows, voltage_pu) - given_mva / grid.base_mva
            worst_pu = np.maximum(np.abs(error_pu.real), np.abs(error_pu.imag) * ~held).max(axis=1)
            converged[rows], is_open = worst_pu < _TOLERANCE_PU, worst_pu >= _TOLERANCE_PU
            if not len(rows := rows[is_open]):
                break
            at = voltage_pu, held, by_bus(grid, share, grid.unit_bus), -error_pu[:, None]
            step = grid.flow_equations.response(*(part[is_open] for part in (*at, entries_pu)))
            angle, magnitude, shift_pu = (part[:, 0] for part in step)
            # The first online unit's bus is the reference.
            angle -= angle[np.arange(len(rows)), grid.unit_bus[self._on[rows].argmax(axis=1)], None]
            longest = np.maximum(np.abs(angle), np.abs(magnitude)).max(axis=1)
            length = _LARGEST_STEP / np.maximum(longest, _LARGEST_STEP)
            self._shift_mw[rows] += length * shift_pu * grid.base_mva
            self._angle[rows] += length[:, None] * angle
            self._magnitude[rows] += length[:, None] * magnitude * ~self._held[rows]
            rows = rows[(self._magnitude[rows] > 0.3).all(axis=1)]
        return np.flatnonzero(converged)

    def _switch(self, rows: Ints) -> Bools:
        """Let go of the voltages that units cannot hold. Gives which rows must be solved again."""
        if not self._grid.pv_to_pq:
            return np.zeros(len(rows), bool)
        grid, held, unit_bus = self._grid, self._held[rows], self._grid.unit_bus
        q_mvar = self._generated_mva(rows).imag
        low_mvar = by_bus(grid, self._low_mvar[rows], unit_bus)
        high_mvar = by_bus(grid, self._high_mvar[rows], unit_bus)
        released = held & ((q_mvar < low_mvar) | (q_mvar > high_mvar))
        above_pu = self._magnitude[rows] - self._set_pu[rows]
        returned = ~held & (above_pu * (2 * q_mvar - low_mvar - high_mvar) > 0)
        self._held[rows] = (held & ~released) | returned
        self._limit_mvar[rows] = np.clip(q_mvar, low_mvar, high_mvar)
        self._magnitude[rows] = np.where(returned, self._set_pu[rows], self._magnitude[rows])
        return np.logical_or.reduce(released | returned, axis=1)

    def _flows(self, rows: Ints) -> list[PowerFlow]:
        """Units at a bus stand equally far along their reactive ranges."""
        grid, generated_mva, low_mvar = self._grid, self._generated_mva(rows), self._low_mvar[rows]
        range_mvar = self._high_mvar[rows] - low_mvar
        whole_mvar = by_bus(grid, range_mvar, grid.unit_bus)[:, grid.unit_bus]
        share = np.divide(range_mvar, whole_mvar, out=0 * range_mvar, where=range_mvar > 0)
        above_mvar = generated_mva.imag - by_bus(grid, low_mvar, grid.unit_bus)
        q_mvar = low_mvar + share * above_mvar[:, grid.unit_bus]
        loss_mw = (generated_mva + self._fixed_mva[rows]).real.sum(axis=1).tolist()
        voltage_pu, settings = self._voltage_pu(rows), self._settings[rows]
        parts = voltage_pu, self._outputs(rows)[0], q_mvar, loss_mw, self._held[rows], share
        controlled = self._converter_mvar[rows], settings, grid.loading_mva(voltage_pu, settings)
        return list(map(PowerFlow, *parts, *controlled))

    def _injected_pu(self, rows: Ints, voltage_pu: Complexes) -> Complexes:
        return self._grid.flow_equations.injected_pu(voltage_pu, self._admittances_pu[rows])[0]

    def _voltage_pu(self, rows: Ints) -> Complexes:
        return self._magnitude[rows] * np.exp(1j * self._angle[rows])

    def _generated_mva(self, rows: Ints) -> Complexes:
        injected_pu = self._injected_pu(rows, self._voltage_pu(rows))
        return injected_pu * self._grid.base_mva - self._fixed_mva[rows]

    def _room_mw(self, rows: Ints) -> Floats:
        upward = self._shift_mw[rows, None] >= 0
        return np.where(upward, self._room_up_mw[rows], self._room_down_mw[rows])

    def _outputs(self, rows: Ints) -> tuple[Floats, Floats]:
        """With each unit's share of the shift."""
        room_mw = self._room_mw(rows)
        share = room_mw / room_mw.sum(axis=1, keepdims=True)
        return self._planned_mw[rows] + self._shift_mw[rows, None] * share, share


def reactive_ranges_mvar(grid: Grid) -> Floats:
    """Rows: the least and the most that each unit gives before it lets its voltage go."""
    widest_mvar = _UNLIMITED_OF_RATING * np.array([m.rating_mva for m in grid.machines])
    if not grid.pv_to_pq:  # so they share by rating
        return np.array([-widest_mvar, widest_mvar])
    rated_mvar = _USABLE_OF_RATING * np.array([machine.max_mva for machine in grid.machines])
    limits_mvar = np.array([(m.q_min_mvar, m.q_max_mvar) for m in grid.machines]).T
    limits_mvar = np.where(np.isinf(limits_mvar), np.sign(limits_mvar) * widest_mvar, limits_mvar)
    return np.clip(limits_mvar, -rated_mvar, rated_mvar)
