"""What a schedule leaves in the batteries, and what they can therefore give after a loss."""

import numpy as np

from fcuc.arrays import Floats
from fcuc.grid.network import Grid


def stored_mwh(grid: Grid, battery_mw: Floats, period_h: float) -> Floats:
    """By battery: a row for the start of the horizon, and one for the end of each period."""
    charging, discharging = np.maximum(-battery_mw, 0.0), np.maximum(battery_mw, 0.0)
    gained_mwh = period_h * (
        charging * [battery.charge_efficiency for battery in grid.batteries]
        - discharging / [battery.discharge_efficiency for battery in grid.batteries]
    )
    return np.cumsum([[battery.initial_mwh for battery in grid.batteries], *gained_mwh], axis=0)


def possible_reserve_mw(grid: Grid, battery_mw: Floats, period_h: float) -> Floats:
    """The most that each battery could add, and keep up, at any moment of each period.

    To stop charging takes no energy.
    """
    energy_mwh = stored_mwh(grid, battery_mw, period_h).clip(min=0.0)
    mw_per_mwh = [battery.discharge_efficiency / battery.sustain_h for battery in grid.batteries]
    sustained_mw = np.minimum(energy_mwh[:-1], energy_mwh[1:]) * mw_per_mwh
    reserve_mw = np.minimum(
        grid.battery_power_mw - battery_mw, sustained_mw + np.maximum(-battery_mw, 0.0)
    )
    return reserve_mw.clip(min=0.0) * grid.responds[len(grid.farms) :]


def converter_reserve_mw(grid: Grid, curtailed_mw: Floats, battery_reserve_mw: Floats) -> Floats:
    """As `Scenarios.reserve_mw`. A farm that responds does so with what it is curtailed by."""
    return np.hstack([curtailed_mw, battery_reserve_mw]).clip(min=0.0) * grid.responds
