"""The `check` command: say what a study holds, or what is wrong with it."""

from dataclasses import asdict, replace

import numpy as np

from fcuc.dynamics import diagnosis
from fcuc.dynamics.outcome import Status
from fcuc.dynamics.protocol import Simulator
from fcuc.dynamics.recipe import STOCK, choose_recipe
from fcuc.dynamics.stock import StockSimulator
from fcuc.errors import InputError
from fcuc.grid.plants import Battery, Farm, Machine, Unit
from fcuc.grid.readers.faults import listing
from fcuc.grid.readers.records import in_group, with_defaults
from fcuc.grid.scenarios import Scenarios
from fcuc.grid.study import Study
from fcuc.pipeline.config import Config
from fcuc.pipeline.flattering_data import flattering_data
from fcuc.pipeline.result import Result, finish
from fcuc.pipeline.session import output_folder, study_of
from fcuc.reporting.wording import trip_sentence

_LOCAL_COLLAPSES = (Status.LOW_VOLTAGE, Status.NO_SOLUTION)
_USUAL_DROOP = (0.01, 0.2)


def check(config: Config) -> Result:
    """Raises InputError for a fault that would spoil every label."""
    study, settings = study_of(config), config.simulation
    diagnosis.require_steady_start(study, settings)
    drift_hz = diagnosis.flat_run_drift_hz(study, settings)
    recipe = choose_recipe(study, diagnosis.SETTLED, config.simulator.name)
    governors = diagnosis.check_governors(study, recipe.build())
    if unsound := [str(found) for found in governors.values() if not found.is_sound]:
        raise InputError(f"study {study.name}: {'; '.join(unsound)}")
    scenario, flow = diagnosis.reference_point(study)
    largest = int(flow.p_mw.argmax())
    outcome, _ = StockSimulator(study, settings).trace(replace(scenario, lost=np.array([largest])))
    if not governors and outcome.status is not Status.STABLE:
        raise InputError(
            f"study {study.name}: with every unit online, no loss that was tried is survived "
            f"(that of the largest ends in {outcome.status}); check the governors and exciters"
        )

    warnings = [*study.warnings, *_doubts(study, set(governors)), *flattering_data(study)]
    if recipe.name != STOCK:
        warnings += _collapses(study, replace(recipe, settings=settings).build(), scenario)
    lines = [
        *_understood(study),
        *(f"Note: {note}" for note in study.notes),
        f"Labels will come from the simulator `{recipe.name}`.",
        f"With no trip, frequency stays within {drift_hz:.1e} Hz.",
        f"{len(governors)} units' sustained responses agree with their droops.",
        f"With every unit online, losing {study.grid.units[largest].name} at "
        f"{flow.p_mw[largest]:.0f} MW: {trip_sentence(outcome)}",
        *(f"Warning: {warning}" for warning in warnings),
    ]
    summary = {
        "simulator": recipe.name,
        "trip": asdict(outcome),
        "warnings": warnings,
        "periods": study.forecast.periods,
        "period_h": study.forecast.period_h,
        "start": study.forecast.start,
    }
    return finish(output_folder(config, "check"), summary, "\n".join(lines))


def _collapses(study: Study, simulator: Simulator, point: Scenarios) -> list[str]:
    """Warn of losses that collapse the voltage, as that of a whole area's equivalent may."""
    lost = np.arange(len(study.grid.contingencies))
    outcomes = simulator.label(replace(point[0 * lost], lost=lost))
    pairs = zip(study.grid.contingencies, outcomes, strict=True)
    names = [c.name for c, outcome in pairs if outcome.status in _LOCAL_COLLAPSES]
    if not names:
        return []
    return [
        f"Even with every unit online, voltage collapses after the loss of {listing(names)}. If no "
        "dispatch cures that, no schedule is secure against every infeed; see `contingencies`."
    ]


def _understood(study: Study) -> list[str]:
    grid, day = study.grid, study.forecast
    models = ", ".join(f"{len(records)} {model}" for model, records in study.case.items())
    units = [
        f"  {unit.name} at bus {unit.bus}: {unit.p_min_mw:g} to {unit.p_max_mw:g} MW, "
        f"{machine.rating_mva:g} MVA, H {machine.inertia_s:.2f} s, "
        + (f"{machine.droop_mw_per_hz:.0f} MW/Hz" if machine.droop_mw_per_hz else "no governor")
        + _where_response_ends(unit, machine)
        + f", {machine.q_min_mvar:g} to {machine.q_max_mvar:g} Mvar"
        + ("" if unit.in_service else ", out of service")
        for unit, machine in zip(grid.units, grid.machines, strict=True)
    ]
    farms = [_converter(farm) for farm in grid.farms if not farm.solar]
    solar = [_converter(farm) for farm in grid.farms if farm.solar]
    batteries = [_converter(battery) for battery in grid.batteries]
    own_loads = ", but for the dynamic loads" * bool(study.case.keys() & {"FLoad", "ZIP"})
    return [
        f"Study {study.name}: {grid.frequency_hz:g} Hz, {len(grid.buses)} buses, "
        f"constant-{study.load_model} load{own_loads}.",
        f"Devices: {models}.",
        f"{len(units)} units:",
        *units,
        f"{len(farms)} wind farms{':' if farms else '.'}",
        *farms,
        *([f"{len(solar)} solar farms:", *solar] if solar else []),
        *([f"{len(batteries)} batteries:", *batteries] if batteries else []),
        f"Forecast: {day.extent}; load {day.load_mw.min():.0f} to "
        f"{day.load_mw.max():.0f} MW, wind{' and sun' * bool(solar)} up to "
        f"{day.wind_mw.sum(axis=1).max():.0f} MW.",
    ]


def _converter(plant: Farm | Battery) -> str:
    parts = [f"{plant.rating_mw:g} MW"]
    if isinstance(plant, Battery):
        parts.append(f"{plant.energy_mwh:g} MWh")
        parts += ["grid-forming"] * plant.grid_forming + ["no response"] * (not plant.response)
    if response := plant.response:
        parts.append(
            f"{response.droop:.1%} droop beyond {response.dead_band_hz:g} Hz "
            f"with a delay of {response.delay_s:g} s"
        )
        parts += [f"H {response.inertia_s:g} s"] * bool(response.inertia_s)
    parts += ["supports voltage"] * plant.supports_voltage
    return f"  {plant.name} at bus {plant.bus}: {', '.join(parts)}"


def _where_response_ends(unit: Unit, machine: Machine) -> str:
    if not machine.droop_mw_per_hz:
        return ""
    holding = "p_max_mw plus overload_mw" if unit.overload_mw else "p_max_mw"
    if machine.own_max_mw < unit.p_max_mw + unit.overload_mw:
        holding = "the governor's own limit"
    return f" up to {machine.governor_max_mw:.0f} MW ({holding})"


def _doubts(study: Study, measured: set[str]) -> list[str]:
    grid, doubts = study.grid, []
    low, high = _USUAL_DROOP
    for unit, machine in zip(grid.units, grid.machines, strict=True):
        if unit.p_max_mw > machine.max_mva:
            doubts.append(f"{unit.name} cannot reach {unit.p_max_mw:g} MW within its MVA rating.")
        if not machine.droop_mw_per_hz:
            continue
        droop = machine.rating_mva / (machine.droop_mw_per_hz * grid.frequency_hz)
        if not low <= droop <= high:
            doubts.append(f"{unit.name} has a droop of {droop:.1%} on its rating.")
        if unit.p_max_mw > 1.01 * machine.governor_max_mw:
            doubts.append(
                f"{unit.name} may run to {unit.p_max_mw:g} MW, but its governor ends at "
                f"{machine.governor_max_mw:.0f} MW."
            )
        if unit.name not in measured:
            doubts.append(f"The sustained response of {unit.name} could not be measured.")
    pairs = zip(grid.units, grid.machines, strict=True)
    if unrated := [unit.name for unit, machine in pairs if np.isinf(machine.max_mva)]:
        doubts.append(
            f"The MVA base of {', '.join(unrated)} is far below p_max_mw, so it is not taken as a "
            "rating."
        )
    machines = [with_defaults(model, record) for model, record in in_group(study.case, "SynGen")]
    if damping_mw_per_hz := sum(m["D"] * m["Sn"] for m in machines) / grid.frequency_hz:
        doubts.append(
            f"The machines' damping D gives {damping_mw_per_hz:.0f} MW/Hz that no limit bounds. "
            "That is right only if it stands for load that falls with frequency."
        )
    return doubts
