"""The commands that only look: `check` a study, and `simulate` a case as it stands."""

from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from fcuc.dynamics import diagnosis
from fcuc.dynamics.criteria import BLANKING_S
from fcuc.dynamics.outcome import Outcome, Status, Trajectory
from fcuc.dynamics.recipe import choose_recipe
from fcuc.dynamics.stock import StockSimulator, run_trial
from fcuc.dynamics.trial import make_trial
from fcuc.errors import InputError
from fcuc.grid.readers.case import read_case
from fcuc.grid.readers.corrections import correct_case, with_psse_torque
from fcuc.grid.readers.devices import sources_on
from fcuc.grid.readers.matching import Generators
from fcuc.grid.readers.records import in_group
from fcuc.grid.readers.study import locate
from fcuc.grid.study import Study
from fcuc.pipeline.config import Config
from fcuc.pipeline.result import Result, finish
from fcuc.pipeline.session import output_folder, study_of
from fcuc.reporting.tables import write_trajectory

_SIMULATE_TRIP_TIME_S = 1.0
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

    warnings = _doubts(study, set(governors))
    lines = [
        *_understood(study),
        *(f"Note: {note}" for note in study.notes),
        f"Labels will come from the simulator `{recipe.name}`.",
        f"With no trip, frequency stays within {drift_hz:.1e} Hz.",
        f"{len(governors)} units' sustained responses agree with their droops.",
        f"With every unit online, losing {study.grid.units[largest].name} at "
        f"{flow.p_mw[largest]:.0f} MW: {_describe(outcome)}",
        *(f"Warning: {warning}" for warning in warnings),
    ]
    summary = {"simulator": recipe.name, "trip": asdict(outcome), "warnings": warnings}
    return finish(output_folder(config, "check"), summary, "\n".join(lines))


def simulate(config: Config) -> Result:
    bus, _, machine_id = (config.trip or "").partition(":")
    if config.case is None or not bus:
        raise InputError("give a case and a trip: fcuc simulate case=FILE [dyr=FILE] trip=BUS:ID")
    path = locate(config.case, Path())
    loaded = read_case(path, locate(config.dyr, Path()) if config.dyr else None)
    case, notes = correct_case(loaded.case, loaded.base_mva)
    generators = Generators(case, loaded.machine_ids, path)
    lost = generators.find(bus.strip(), machine_id.strip() or None, f"trip={config.trip}")
    for _, generator in in_group(case, "StaticGen"):
        for model, source in sources_on(case, generator["idx"]):
            if not generator["u"]:
                source["u"] = 0
            elif not source["u"]:
                raise InputError(
                    f"{generators.describe(generator['idx'])} runs, but not its {model}"
                )
    running = {r["idx"]: r for _, r in in_group(case, "StaticGen") if r.get("u", 1)}
    if lost not in running:
        raise InputError(f"trip={config.trip}: {generators.describe(lost)} is out of service")
    if static := [generators.describe(idx) for idx in running if not sources_on(case, idx)]:
        raise InputError(f"{static[0]} has no dynamic model, and would hide the fall in frequency")

    trial = make_trial(
        with_psse_torque(case, loaded.base_mva) if config.dyr else case,
        lost,
        {idx: f"{record['bus']}:{loaded.machine_ids[idx]}" for idx, record in running.items()},
        config.simulation,
        base_mva=loaded.base_mva,
        frequency_hz=loaded.frequency_hz,
        load_model=config.load_model or "current",
        trip_time_s=_SIMULATE_TRIP_TIME_S,
    )
    outcome, trajectory = run_trial(trial, config.simulation)
    if trajectory is None:
        raise InputError(f"{path}: cannot be simulated: {outcome.detail}")
    out = output_folder(config, "simulate")
    write_trajectory(out / "trajectory.csv", _without_spike(trajectory))
    lines = [f"Note: {note}" for note in (*loaded.notes, *notes)]
    lines.append(f"Losing {config.trip} at {_SIMULATE_TRIP_TIME_S:g} s: {_describe(outcome)}")
    return finish(out, asdict(outcome), "\n".join(lines))


def _without_spike(run: Trajectory) -> Trajectory:
    """Leave out the instants that the nadir ignores, so that the file's minimum is the nadir."""
    kept = (run.time_s <= run.trip_time_s) | (run.time_s >= run.trip_time_s + BLANKING_S)
    return replace(run, time_s=run.time_s[kept], frequency_hz=run.frequency_hz[kept])


def _describe(outcome: Outcome) -> str:
    if outcome.status is not Status.STABLE:
        return f"{outcome.status}, {outcome.end_time_s:.2f} s into the run."
    return (
        f"nadir {outcome.nadir_hz:.3f} Hz at bus {outcome.nadir_bus} after "
        f"{outcome.nadir_time_s:.2f} s, RoCoF {outcome.rocof_hz_s:.3f} Hz/s."
    )


def _understood(study: Study) -> list[str]:
    grid, day = study.grid, study.forecast
    models = ", ".join(f"{len(records)} {model}" for model, records in study.case.items())
    units = [
        f"  {unit.name} at bus {unit.bus}: {unit.p_min_mw:g} to {unit.p_max_mw:g} MW, "
        f"{machine.rating_mva:g} MVA, H {machine.inertia_s:.2f} s, "
        + (f"{machine.droop_mw_per_hz:.0f} MW/Hz" if machine.droop_mw_per_hz else "no governor")
        for unit, machine in zip(grid.units, grid.machines, strict=True)
    ]
    farms = [f"  {farm.name} at bus {farm.bus}: {farm.capacity_mw:g} MW" for farm in grid.farms]
    return [
        f"Study {study.name}: {grid.frequency_hz:g} Hz, {len(grid.buses)} buses, "
        f"constant-{study.load_model} load.",
        f"Devices: {models}.",
        f"{len(units)} units:",
        *units,
        f"{len(farms)} wind farms{':' if farms else '.'}",
        *farms,
        f"Forecast: {day.periods} periods of {day.period_h:g} h, load {day.load_mw.min():.0f} to "
        f"{day.load_mw.max():.0f} MW, wind up to {day.wind_mw.sum(axis=1).max():.0f} MW.",
    ]


def _doubts(study: Study, measured: set[str]) -> list[str]:
    grid, (low, high), doubts = study.grid, _USUAL_DROOP, []
    for unit, machine in zip(grid.units, grid.machines, strict=True):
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
    return doubts
