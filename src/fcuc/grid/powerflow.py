"""AC power flow with the imbalance shared among the online units.

ANDES gives all of it to one slack machine and needs a built system for each point. Sampling and
scheduling need neither, so they use this; stock ANDES then solves the same point again itself.
"""

from dataclasses import dataclass

import numpy as np

from fcuc.arrays import Bools, Complexes, Floats
from fcuc.grid.network import Grid
from fcuc.grid.scenarios import Scenarios

_TOLERANCE_PU = 1e-9
_MAX_ITERATIONS = 20
_LARGEST_STEP = 0.8  # radians or per unit; longer Newton steps can land on a low-voltage solution
_OVERLOAD_SHARE = 1e-3  # of each unit's range, so that a fleet at its limits can still balance


@dataclass(frozen=True, eq=False)
class PowerFlow:
    """A solved point. Online units hold their voltage set-point, and converters give no Mvar."""

    voltage_pu: Complexes
    p_mw: Floats
    q_mvar: Floats
    loss_mw: float


def solve_power_flow(grid: Grid, scenarios: Scenarios, row: int = 0) -> PowerFlow | None:
    """Solve one row, or give None if it has no solution within the units' limits."""
    on, planned_mw = scenarios.on[row], scenarios.p_mw[row]
    if not grid.p_max_mw[on].any():  # condensers alone cannot balance anything
        return None
    load_mva = scenarios.load_p_mw[row] + 1j * scenarios.load_q_mvar[row]
    fixed_mva = np.zeros(len(grid.buses), complex)
    np.subtract.at(fixed_mva, grid.load_bus, load_mva)
    np.add.at(fixed_mva, grid.converter_bus, scenarios.converter_mw[row])

    solution = _newton(grid, on, planned_mw, grid.p_max_mw - scenarios.derating_mw[row], fixed_mva)
    if solution is None:
        return None
    voltage, p_mw = solution
    injected_mva = voltage * np.conj(grid.admittance_pu @ voltage) * grid.base_mva
    rating_mva = on * np.array([machine.rating_mva for machine in grid.machines])
    at_bus_mva = np.bincount(grid.unit_bus, rating_mva, len(grid.buses))[grid.unit_bus]
    share = np.divide(rating_mva, at_bus_mva, out=np.zeros(len(on)), where=on)
    q_mvar = (injected_mva - fixed_mva).imag[grid.unit_bus] * share
    return PowerFlow(voltage, p_mw, q_mvar, float(injected_mva.real.sum()))


def _newton(
    grid: Grid, on: Bools, planned_mw: Floats, most_mw: Floats, fixed_mva: Complexes
) -> tuple[Complexes, Floats] | None:
    """Unknowns: all angles but one, the free magnitudes, and the share of their room units use."""
    count, admittance = len(grid.buses), grid.admittance_pu
    start = np.ones(count, complex) if grid.start_voltage_pu is None else grid.start_voltage_pu
    magnitude, angle = np.abs(start), np.angle(start)
    held = grid.unit_bus[on]
    magnitude[held] = np.array([machine.v_set_pu for machine in grid.machines])[on]
    free = np.setdiff1d(np.arange(count), held)
    reference = held[0]

    allowance_mw = _OVERLOAD_SHARE * grid.p_max_mw
    room_up_mw = on * (np.maximum(most_mw - planned_mw, 0) + allowance_mw)
    room_down_mw = on * (np.maximum(planned_mw - grid.p_min_mw, 0) + allowance_mw)
    shift_mw = 0.0
    jacobian = np.empty((count + len(free),) * 2)
    for _ in range(_MAX_ITERATIONS):
        room_mw = room_up_mw if shift_mw >= 0 else room_down_mw
        share = room_mw / room_mw.sum()
        p_mw = on * planned_mw + shift_mw * share
        voltage = magnitude * np.exp(1j * angle)
        terms = voltage[:, None] * np.conj(admittance * voltage)
        injected = terms.sum(axis=1)
        error = injected - (fixed_mva + np.bincount(grid.unit_bus, p_mw, count)) / grid.base_mva
        residual = np.concatenate([error.real, error.imag[free]])
        if np.abs(residual).max() < _TOLERANCE_PU:
            return (voltage, p_mw) if abs(shift_mw) <= room_mw.sum() else None

        by_angle = 1j * (np.diag(injected) - terms)
        by_magnitude = ((np.diag(injected) + terms) / magnitude)[:, free]
        by_angle[:, reference] = -np.bincount(grid.unit_bus, share, count)
        jacobian[:count, :count], jacobian[:count, count:] = by_angle.real, by_magnitude.real
        jacobian[count:, :count] = by_angle.imag[free]
        jacobian[count:, count:] = by_magnitude.imag[free]
        try:
            step = np.linalg.solve(jacobian, -residual)
        except np.linalg.LinAlgError:
            return None
        shift_step_mw, step[reference] = step[reference] * grid.base_mva, 0.0
        length = _LARGEST_STEP / max(np.abs(step).max(), _LARGEST_STEP)
        shift_mw += length * shift_step_mw
        angle += length * step[:count]
        magnitude[free] += length * step[count:]
        if not (magnitude > 0.3).all():
            return None
    return None
