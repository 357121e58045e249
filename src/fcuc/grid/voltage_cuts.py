"""Linear cuts on the voltage settings, to move a bus's voltage after a loss.

Asking for a higher voltage before the loss does little: the plant that will be lost is often the
nearest, so it would supply the rise, and take it away again. A cut credits only what survives.
"""

import numpy as np

from fcuc.arrays import Floats
from fcuc.grid.network import Grid
from fcuc.grid.powerflow import PowerFlow, by_bus
from fcuc.grid.scenarios import Scenarios

_PROBE = 1e-6


def voltage_cut(grid: Grid, trip: Scenarios, flow: PowerFlow, bus: int, rise_pu: float) -> Floats:
    """That `bus` settle `rise_pu` higher after the first row's loss, or lower if that is negative.

    `flow` is the trip's power flow before the loss. The cut is `cut[:-1] @ settings >= cut[-1]`,
    in pu. Its slopes are those of that flow, with the survivors holding their voltages.
    """
    controls, equations, units = grid.controls, grid.flow_equations, len(grid.units)
    survivors = np.flatnonzero(trip.survivors[0])
    held_bus, first = np.unique(grid.unit_bus[survivors], return_index=True)
    held = np.isin(np.arange(len(grid.buses)), held_bus)
    # A row for each setting, in which that one has moved a little.
    raised_pu = np.zeros((controls.width, len(grid.buses)))
    raised_pu[survivors[first], held_bus] = _PROBE
    moves = _PROBE * np.eye(controls.width)
    before_pu = grid.admittances_pu(flow.settings[None])
    voltage_pu = flow.voltage_pu * (1 + raised_pu / np.abs(flow.voltage_pu))
    added_pu = equations.injected_pu(flow.voltage_pu[None], before_pu)[0]
    added_pu = (
        added_pu - equations.injected_pu(voltage_pu, grid.admittances_pu(flow.settings + moves))[0]
    )
    added_mvar = moves[:, controls.converters] * (trip.running & ~trip.tripped)[0, units:]
    added_pu += 1j * by_bus(grid, added_mvar, grid.converter_bus) / grid.base_mva
    capacity_mw = by_bus(grid, trip.on[:1] * grid.p_max_mw, grid.unit_bus)
    at = flow.voltage_pu[None], held[None], capacity_mw / capacity_mw.sum()
    change_pu = equations.response(*at, added_pu[None], before_pu)[1][0] + raised_pu
    slopes = np.sign(rise_pu) * np.nan_to_num(change_pu[:, bus]) / _PROBE
    settings = flow.settings.copy()  # a unit at its Mvar limit is not at its set-point
    settings[controls.set_points] = np.abs(flow.voltage_pu)[grid.unit_bus]
    return np.append(slopes, slopes @ settings + abs(rise_pu))
