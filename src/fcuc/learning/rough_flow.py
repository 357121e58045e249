"""A few steps of a decoupled AC power flow, for many operating points at once.

Each online unit is a voltage source behind a reactance, `V + X Q = E`, and all of them share the
active imbalance. A point with no solution comes out wrong but finite, which is enough for features.
"""

from dataclasses import dataclass

import numpy as np

from fcuc.arrays import Bools, Floats
from fcuc.grid.network import Grid

_GROUNDING_PU = 0.02  # makes the susceptance matrix invertible; it does not move the solution
_OPEN_REACTANCE_PU = 1e4
_START_PU = 1.05  # from above, a weak grid stays on its high-voltage solution
_VOLTAGE_RANGE_PU = (0.5, 1.5)


@dataclass(frozen=True, eq=False)
class Demand:
    """By bus. With `at_voltage_pu`, active load follows the voltage, and reactive its square."""

    p_pu: Floats
    q_pu: Floats
    at_voltage_pu: Floats | None = None

    def at(self, voltage_pu: Floats) -> tuple[Floats, Floats]:
        if self.at_voltage_pu is None:
            return self.p_pu, self.q_pu
        ratio = voltage_pu / self.at_voltage_pu
        return self.p_pu * ratio, self.q_pu * ratio * ratio


@dataclass(frozen=True, eq=False)
class Sources:
    """By unit."""

    on: Bools
    behind_pu: Floats  # the same in every row
    emf_pu: Floats
    weight: Floats  # in sharing the imbalance


@dataclass(frozen=True, eq=False)
class State:
    voltage_pu: Floats
    angle_rad: Floats
    q_pu: Floats  # by unit
    short_pu: Floats  # what the sources must add to the active supply
    unsettled_pu: Floats  # the last step's largest fall in voltage: large near collapse


class RoughFlow:
    """In single precision, which halves the time."""

    def __init__(self, grid: Grid) -> None:
        at_bus = np.eye(len(grid.buses))
        across = at_bus[[b.from_bus for b in grid.branches]]
        across -= at_bus[[b.to_bus for b in grid.branches]]
        laplacian = across.T * [branch.y_ft_pu.imag for branch in grid.branches] @ across
        self._reactance_pu = single(np.linalg.pinv(laplacian + _GROUNDING_PU * at_bus))
        self._admittance_pu = grid.admittance_pu.T.astype(np.complex64)
        self._unit_bus, self._at_unit_bus = grid.unit_bus, single(at_bus[grid.unit_bus])

    def flat(self, rows: int) -> State:
        units, buses = self._at_unit_bus.shape
        by_bus, by_unit, nothing = (single(np.zeros((rows, *n))) for n in ([buses], [units], []))
        return State(by_bus + _START_PU, by_bus, by_unit, nothing, nothing)

    def solve(
        self, state: State, supply_pu: Floats, demand: Demand, sources: Sources, steps: int
    ) -> State:
        """Go on from `state`. `supply_pu` is the active power planned at each bus."""
        buses, reactance_pu, on = self._unit_bus, self._reactance_pu, sources.on
        stiffness = self._stiffness(sources)
        weight = on * sources.weight
        share = (weight / np.maximum(weight.sum(axis=1, keepdims=True), 1e-9)) @ self._at_unit_bus
        for _ in range(steps):
            voltage_pu, q_pu = state.voltage_pu, on * state.q_pu
            load_p_pu, load_q_pu = demand.at(voltage_pu)
            spare_pu = supply_pu - load_p_pu - self._injected(voltage_pu, state.angle_rad).real
            short_pu = -spare_pu.sum(axis=1)
            spare_pu += share * short_pu[:, None]
            angle_rad = state.angle_rad + (spare_pu / voltage_pu) @ reactance_pu

            spare_pu = q_pu @ self._at_unit_bus - load_q_pu
            spare_pu -= self._injected(voltage_pu, angle_rad).imag
            rise_pu = (spare_pu / voltage_pu) @ reactance_pu
            gap_pu = sources.emf_pu - sources.behind_pu * q_pu - (voltage_pu + rise_pu)[:, buses]
            current_pu = np.einsum("rij,rj->ri", stiffness, on * gap_pu)
            rise_pu += current_pu @ reactance_pu[buses]
            state = State(
                np.clip(voltage_pu + rise_pu, *_VOLTAGE_RANGE_PU),
                angle_rad,
                q_pu + on * current_pu * voltage_pu[:, buses],
                short_pu,
                -rise_pu.min(axis=1),
            )
        return state

    def _stiffness(self, sources: Sources) -> Floats:
        """For each row, the units' reactive currents that close given gaps in their voltages."""
        packed = np.ascontiguousarray(np.packbits(sources.on, axis=1))
        keys = packed.view(f"V{packed.shape[1]}")[:, 0]
        _, first, pattern = np.unique(keys, return_index=True, return_inverse=True)
        behind_pu = np.where(sources.on[first], sources.behind_pu, _OPEN_REACTANCE_PU)
        between_pu = self._reactance_pu[np.ix_(self._unit_bus, self._unit_bus)]
        matrices = between_pu + behind_pu[:, None] * np.eye(len(between_pu))
        return single(np.linalg.inv(matrices))[pattern]

    def _injected(self, voltage_pu: Floats, angle_rad: Floats) -> np.ndarray:
        phasor = np.empty(voltage_pu.shape, np.complex64)
        phasor.real, phasor.imag = voltage_pu * np.cos(angle_rad), voltage_pu * np.sin(angle_rad)
        return phasor * np.conj(phasor @ self._admittance_pu)


def single(values: object) -> Floats:
    return np.asarray(values, np.float32)
