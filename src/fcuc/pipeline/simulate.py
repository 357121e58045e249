"""The `simulate` command: one trip on a case as it stands."""

from dataclasses import asdict, replace
from pathlib import Path

from fcuc.dynamics.measurements import BLANKING_S
from fcuc.dynamics.outcome import Trajectory
from fcuc.dynamics.stock import run_trial
from fcuc.dynamics.trial import make_trial
from fcuc.errors import InputError
from fcuc.grid.readers.case import read_case
from fcuc.grid.readers.corrections import correct_case, with_psse_torque
from fcuc.grid.readers.devices import sources_on
from fcuc.grid.readers.matching import Generators
from fcuc.grid.readers.records import in_group
from fcuc.grid.readers.study import locate
from fcuc.pipeline.config import Config
from fcuc.pipeline.result import Result, finish
from fcuc.pipeline.session import output_folder
from fcuc.reporting.tables import write_trajectory
from fcuc.reporting.wording import trip_sentence

_SIMULATE_TRIP_TIME_S = 1.0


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
        [("StaticGen", lost)],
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
    lines.append(f"Losing {config.trip} at {_SIMULATE_TRIP_TIME_S:g} s: {trip_sentence(outcome)}")
    return finish(out, asdict(outcome), "\n".join(lines))


def _without_spike(run: Trajectory) -> Trajectory:
    """Leave out the instants that the nadir ignores, so that the file's minimum is the nadir."""
    kept = (run.time_s <= run.trip_time_s) | (run.time_s >= run.trip_time_s + BLANKING_S)
    return replace(run, time_s=run.time_s[kept], frequency_hz=run.frequency_hz[kept])
