"""Hold each plant to what one scenario leaves it: a converter's reserve, and a unit's derating.

Both simulators apply the same changes to the study's records, and so move shunts and taps too.
"""

from dataclasses import replace

import numpy as np

from fcuc.arrays import Floats
from fcuc.dynamics.outcome import ConverterDroop
from fcuc.grid.case import DeviceId, Record
from fcuc.grid.contingency import IDLE_FARM_MW
from fcuc.grid.network import Grid
from fcuc.grid.plants import CURRENT_LIMIT_PU, Battery, reactive_share
from fcuc.grid.readers.converter_plant import control_model
from fcuc.grid.readers.turbine_limits import turbine_changes
from fcuc.grid.scenarios import Scenarios
from fcuc.grid.study import Study

CONVERTER_ROOM = 1e-3  # of its rating, so that a converter does not start on its limit
_COVERED_ROCOF_HZ_S = 1.0  # synthetic inertia is cut to what the reserve can give at this fall

Changes = dict[tuple[str, DeviceId], Record]  # by model and idx


def as_simulated(scenarios: Scenarios) -> Scenarios:
    """So that the power flow agrees with the case: ANDES's converters cannot start from zero.

    An idle farm is off. An idle battery must still respond, and so gives a trickle.
    """
    wind_mw, battery_mw = scenarios.wind_mw, scenarios.battery_mw
    return replace(
        scenarios,
        wind_mw=np.where(wind_mw > IDLE_FARM_MW, wind_mw, 0.0),
        battery_mw=np.where(np.abs(battery_mw) > IDLE_FARM_MW, battery_mw, IDLE_FARM_MW),
    )


def plant_changes(study: Study, scenario: Scenarios) -> Changes:
    """For the scenario's first row."""
    grid, changes = study.grid, Changes()
    if derated := np.flatnonzero(scenario.derating_mw[0]).tolist():
        max_mw = turbine_max_mw(grid, scenario)
        changes |= turbine_changes(
            study.case, {study.unit_generators[k]: max_mw[k] for k in derated}
        )
    for plant, idx, output_mw, reserve_mw in zip(
        grid.converters,
        study.generators[len(grid.units) :],
        scenario.converter_mw[0].tolist(),
        _reserve_mw(grid, scenario).tolist(),
        strict=True,
    ):
        if not (plant.response or isinstance(plant, Battery)):
            continue
        output, reserve = output_mw / plant.rating_mw, reserve_mw / plant.rating_mw
        # Only a voltage source takes in power as frequency rises, and no more than it would give.
        forming = isinstance(plant, Battery) and plant.grid_forming
        lowest = min(max(output - reserve, -1.0), output) if forming else output
        changes[control_model(plant), idx] = {
            "PMIN": lowest - CONVERTER_ROOM,
            "PMAX": output + reserve + CONVERTER_ROOM,
        }
        if plant.response and not forming:
            changes["REPCA1", idx] = {"Pmax": reserve_mw / grid.base_mva}
        if plant.response and plant.response.inertia_s and not forming:
            # More gain would bounce the power order between its limits, and slow stock ANDES.
            covered_mws = reserve_mw * grid.frequency_hz / _COVERED_ROCOF_HZ_S
            gain_mws = min(2 * plant.response.inertia_s * plant.rating_mw, covered_mws)
            changes["REECA1E", idx]["Kdf"] = gain_mws / grid.base_mva
    for device, record in _voltage_changes(study, scenario).items():
        changes[device] = changes.get(device, {}) | record
    return changes


def _voltage_changes(study: Study, scenario: Scenarios) -> Changes:
    """Set-points need none: each exciter takes its reference from the power flow."""
    if not scenario.settings.size:
        return {}
    grid, controls, changes = study.grid, study.grid.controls, Changes()
    settings = controls.filled(scenario.settings[:1], 1)[0].tolist()
    for shunt, mvar in zip(grid.switched_shunts, settings[controls.shunts], strict=True):
        if mvar != shunt.saved_mvar:
            changes["Shunt", shunt.idx] = {"b": mvar / shunt.base_mvar}
    for tap, ratio in zip(grid.tap_changers, settings[controls.taps], strict=True):
        if ratio != tap.saved_ratio:
            changes["Line", tap.idx] = {"tap": ratio}
    generators = study.generators[len(grid.units) :]
    for plant, idx, mvar in zip(
        grid.converters, generators, settings[controls.converters], strict=True
    ):
        # The plant control's limits are on what it adds. A voltage source's are on the whole.
        if mvar and plant.supports_voltage and control_model(plant) != "GFMVSM":
            most_mvar = max(reactive_share(plant) * plant.rating_mw, abs(mvar))
            most_mvar += CONVERTER_ROOM * plant.rating_mw
            changes["REPCA1", idx] = {
                "Qmax": (most_mvar - mvar) / grid.base_mva,
                "Qmin": (-most_mvar - mvar) / grid.base_mva,
            }
    return changes


def charging_limits_pu(study: Study) -> dict[tuple[str, DeviceId], float]:
    """The least active current of each grid-following battery, on the system base."""
    grid = study.grid
    return {
        (control_model(battery), idx): -CURRENT_LIMIT_PU * battery.power_mw / grid.base_mva
        for battery, idx in zip(grid.batteries, study.battery_generators, strict=True)
        if not battery.grid_forming
    }


def turbine_max_mw(grid: Grid, scenario: Scenarios) -> list[float]:
    rated_mw = grid.p_max_mw + [unit.overload_mw for unit in grid.units]
    return np.maximum(rated_mw - scenario.derating_mw[0], 0.0).tolist()


def converter_droops(grid: Grid, scenario: Scenarios) -> tuple[ConverterDroop, ...]:
    """Of the converters that have a response to give after the first row's loss."""
    reserves_mw = np.minimum(_reserve_mw(grid, scenario), scenario.surviving_reserve_mw[0])
    return tuple(
        ConverterDroop(
            plant.name,
            plant.bus,
            plant.rating_mw / (plant.response.droop * grid.frequency_hz),
            plant.response.dead_band_hz,
            reserve_mw,
            CURRENT_LIMIT_PU * plant.rating_mw,
        )
        for plant, reserve_mw in zip(grid.converters, reserves_mw.tolist(), strict=True)
        if plant.response and reserve_mw > 0
    )


def _reserve_mw(grid: Grid, scenario: Scenarios) -> Floats:
    unused_mw = grid.converter_rating_mw - scenario.converter_mw[0]
    return np.maximum(np.minimum(scenario.reserve_mw[0], unused_mw), 0.0)
