"""The `simulate` command: one trip on a case as it stands."""

from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from fcuc.arrays import Floats
from fcuc.dynamics.measurements import BLANKING_S
from fcuc.dynamics.outcome import Outcome, Status, Trajectory
from fcuc.dynamics.stability import LOWEST_VOLTAGE_PU
from fcuc.dynamics.stock import run_trial
from fcuc.dynamics.trial import Trial, able_to_charge, make_trial, saved_charging_limits_pu
from fcuc.errors import InputError
from fcuc.grid.case import Case, DeviceId
from fcuc.grid.readers.case import read_case
from fcuc.grid.readers.constant_power import hold_those_without_dynamics, load_name
from fcuc.grid.readers.corrections import correct_case, with_psse_torque
from fcuc.grid.readers.devices import Device, sources_on
from fcuc.grid.readers.dynamic_loads import (
    beyond_load_model,
    require_whole_loads,
    without_idle_loads,
)
from fcuc.grid.readers.faults import Faults
from fcuc.grid.readers.matching import Generators
from fcuc.grid.readers.study_bases import locate
from fcuc.grid.readers.trips import FORMS, find_trip
from fcuc.pipeline.config import Config
from fcuc.pipeline.result import Result, finish
from fcuc.pipeline.session import output_folder
from fcuc.reporting.tables import write_trajectory
from fcuc.reporting.wording import trip_sentence
from fcuc.spreadsheet import write_csv

_SIMULATE_TRIP_TIME_S = 1.0
_BRANCH_STEP_S = 0.025  # a branch trip is all swing, whose phase drifts with a longer step


def simulate(config: Config) -> Result:
    trial, notes = trial_of(config)
    try:
        outcome, run = run_trial(trial, config.simulation)
    except (ValueError, KeyError, IndexError, TypeError) as error:  # how ANDES meets odd data
        raise InputError(f"{config.case}: ANDES cannot simulate it: {error}") from error
    if run is None:
        raise InputError(f"{config.case}: cannot be simulated: {outcome.detail}")
    out = output_folder(config, "simulate")
    write_trajectory(out / "trajectory.csv", _without_spike(run))
    _write(out / "voltages.csv", run, [f"{bus}_pu" for bus in run.buses], run.voltage_pu)
    angles_deg = np.degrees(run.rotor_angle_rad)
    _write(out / "rotor_angles.csv", run, [f"{name}_deg" for name in run.machines], angles_deg)
    lines = [f"Note: {note}" for note in notes]
    lines.append(f"Losing {config.trip} at {_SIMULATE_TRIP_TIME_S:g} s: {trip_sentence(outcome)}")
    if outcome.status is Status.LOW_VOLTAGE:
        outcome, sentence = _with_low_bus(outcome, run)
        lines.append(sentence)
    return finish(out, asdict(outcome), "\n".join(lines))


def trial_of(config: Config) -> tuple[Trial, tuple[str, ...]]:
    """The run that the settings ask for, and notes on how the case was read."""
    if config.case is None or not config.trip:
        raise InputError(
            f"give a case and a trip: fcuc simulate case=FILE [dyr=FILE] trip=TRIP, as {FORMS}"
        )
    path = locate(config.case, Path())
    loaded = read_case(path, locate(config.dyr, Path()) if config.dyr else None)
    case, notes = correct_case(loaded.case, loaded.base_mva)
    case, idle_notes = without_idle_loads(case)
    require_whole_loads(case, path)
    load_notes = [*idle_notes, *filter(None, [beyond_load_model(case)])]
    lost = find_trip(config.trip, loaded, case, path)
    generators = loaded.generators(case, path)
    running = _running(case, generators)
    case, held_notes = hold_those_without_dynamics(generators, loaded.base_mva)
    lost = [_as_simulated(device, generators) for device in lost]
    settings = config.simulation
    if lost[0][0] == "ACLine":
        settings = replace(settings, step_s=min(settings.step_s, _BRANCH_STEP_S))
    trial = make_trial(
        with_psse_torque(case, loaded.base_mva) if config.dyr else case,
        lost,
        {idx: generators.name(idx) for idx in running},
        settings,
        base_mva=loaded.base_mva,
        frequency_hz=loaded.frequency_hz,
        load_model=config.load_model or "current",
        trip_time_s=_SIMULATE_TRIP_TIME_S,
    )
    trial = able_to_charge(trial, saved_charging_limits_pu(case, loaded.base_mva))
    return trial, (*loaded.notes, *notes, *load_notes, *held_notes)


def _running(case: Case, generators: Generators) -> list[DeviceId]:
    """The generators in service. The machines of the others are switched off in `case`."""
    running, faults = [], Faults()
    for idx, generator in generators.records.items():
        sources = sources_on(case, idx)
        if not generator["u"]:
            for _, source in sources:
                source["u"] = 0
            continue
        running.append(idx)
        with faults.gathered():
            if off := [model for model, source in sources if not source["u"]]:
                raise InputError(f"{generators.describe(idx)} runs, but not its {off[0]}")
    faults.raise_any()
    return running


def _as_simulated(device: Device, generators: Generators) -> Device:
    """A generator with no dynamics has become a load."""
    group, idx = device
    held = group == "StaticGen" and not sources_on(generators.case, idx)
    return ("StaticLoad", load_name(generators, idx)) if held else device


def _with_low_bus(outcome: Outcome, run: Trajectory) -> tuple[Outcome, str]:
    """The bus that first went below the voltage at which a run is given up."""
    row = int((run.voltage_pu.min(axis=1) < LOWEST_VOLTAGE_PU).argmax())
    bus, voltage_pu = run.buses[run.voltage_pu[row].argmin()], run.voltage_pu[row].min()
    when = "before the trip" if run.time_s[row] < run.trip_time_s else f"at {run.time_s[row]:.2f} s"
    return replace(outcome, voltage_bus=bus), f"Bus {bus} is at {voltage_pu:.3f} pu {when}."


def _write(path: Path, run: Trajectory, headings: list[str], values: Floats) -> None:
    rows = np.column_stack([run.time_s, values]).tolist()
    if run.time_s[0] > 0:  # ANDES keeps no row for the start, which was checked to be at rest
        rows.insert(0, [0.0, *rows[0][1:]])
    write_csv(path, ["time_s", *headings], rows)


def _without_spike(run: Trajectory) -> Trajectory:
    """Leave out the instants that the nadir ignores, so that the file's minimum is the nadir."""
    kept = (run.time_s <= run.trip_time_s) | (run.time_s >= run.trip_time_s + BLANKING_S)
    return replace(run, time_s=run.time_s[kept], frequency_hz=run.frequency_hz[kept])
