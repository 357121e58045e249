"""Read a study: its YAML file and all that the file names."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from fcuc.errors import InputError
from fcuc.grid.case import Case, DeviceId
from fcuc.grid.forecast import LazyForecast
from fcuc.grid.network import BusLimits, Grid
from fcuc.grid.plants import Unit
from fcuc.grid.readers.case import read_case
from fcuc.grid.readers.claims import claim_generators, with_case_details, with_dc_lines_spelt_out
from fcuc.grid.readers.corrections import correct_case
from fcuc.grid.readers.devices import sources_on
from fcuc.grid.readers.dynamic_loads import (
    beyond_load_model,
    require_whole_loads,
    with_load_entries,
)
from fcuc.grid.readers.events import read_events
from fcuc.grid.readers.faults import Faults, listing
from fcuc.grid.readers.field_ceilings import field_ceilings_pu
from fcuc.grid.readers.forecast import MAX_PERIODS, WHOLE, read_forecast
from fcuc.grid.readers.new_plants import NewPlants
from fcuc.grid.readers.periods.window import Window
from fcuc.grid.readers.preparation import (
    apply_edits,
    first_without_its_model,
    fixed_network,
    require_understood,
    without_meters,
)
from fcuc.grid.readers.records import in_group
from fcuc.grid.readers.steady_state import build_grid
from fcuc.grid.readers.study_bases import locate, read_with_bases, study_path
from fcuc.grid.readers.study_file import BusEntry, Edit, StudyFile
from fcuc.grid.readers.turbine_limits import limit_turbines
from fcuc.grid.readers.typical_dynamics import with_typical_dynamics
from fcuc.grid.readers.units import read_units, with_stored_energy
from fcuc.grid.readers.voltage_controls import with_voltage_controls
from fcuc.grid.study import Study

_PLAUSIBLE_SHARE_OF_RATING = (0.01, 100)  # wide: some cases give machines on the system base
_STATE_OF_A_CONDENSER = ("initial_h", "initial_p_mw", "must_run", "in_service")
_LOAD_RANGE_OF_FORECAST = (0.8, 1.15)


def load_study(
    study: str | Path,
    forecast: str | Path | None = None,
    units: str | Path | None = None,
    *,
    battery_scale: float = 1.0,
    max_periods: int = MAX_PERIODS,
    start: str | int | None = None,
    periods: int | None = None,
    before_upgrade: bool = False,
) -> Study:
    """A bundled study by name, or a study file. `forecast` and `units` replace its own.

    `battery_scale` multiplies each battery's power and energy, and goes into the study's name.
    `start` and `periods` pick part of the forecast, to which alone `max_periods` applies.
    `before_upgrade` gives an `upgraded` study, or one built on it, with the plants that it had.
    """
    path = study_path(study)
    spec = read_with_bases(path, before_upgrade=before_upgrade)
    as_it_was = partial(
        load_study,
        path.absolute(),
        forecast,
        units,
        battery_scale=battery_scale,
        max_periods=max_periods,
        start=start,
        periods=periods,
        before_upgrade=True,
    )
    has_a_past = spec.upgraded and not before_upgrade
    early_edits = [edit for edit in spec.edits if not edit.follows_typical_dynamics]
    late_edits = [edit for edit in spec.edits if edit.follows_typical_dynamics]
    case_path = locate(spec.case, path.parent)
    dyr_path = locate(spec.dyr, path.parent) if spec.dyr else None
    units_path = Path(units) if units else path.parent / spec.units
    warnings: list[str] = []
    faults = Faults()
    with faults.gathered():
        loaded = read_case(case_path, dyr_path, spec.edits)
        case, edit_notes = apply_edits(loaded, early_edits, path, has_dyr=bool(dyr_path))
    with faults.gathered():
        fleet = read_units(units_path, spec.headings.units, warnings.append)
    faults.raise_any()
    case, meter_notes = without_meters(case)
    case, network_notes = fixed_network(case)

    # `units_next.csv` has a row for each condenser too, which carries its state on.
    condensers = {entry.name for entry in spec.condensers}
    carried = {unit.name: unit for unit in fleet if unit.name in condensers and not unit.p_max_mw}
    fleet = tuple(unit for unit in fleet if unit.name not in carried)
    _check_names(fleet, spec, path)
    farm_entries = (*spec.wind_farms, *spec.solar_farms)
    own = loaded.generators(case, case_path)
    case, typical = with_typical_dynamics(
        own, fleet, spec.typical_dynamics, loaded.frequency_hz, path
    )
    if has_a_past and (outdated := first_without_its_model(late_edits, own.case, case)):
        former = as_it_was()
        return replace(former, warnings=(_outdated(outdated, path), *former.warnings))
    case, late_notes = apply_edits(replace(loaded, case=case), late_edits, path, bool(dyr_path))
    generators = loaded.generators(case, case_path)
    claims = claim_generators(
        generators, loaded, fleet, farm_entries, spec.constant_power, units_path, path
    )
    case, fleet = claims.case, claims.units
    unit_generators, existing = claims.unit_generators, claims.farm_generators
    _put_in_service(case, [*unit_generators, *existing.values()])
    added = NewPlants(case, loaded.base_mva, loaded.frequency_hz, path)
    for unit, generator in map(added.add_condenser, spec.condensers):
        if row := carried.get(unit.name):
            unit = replace(unit, **{key: getattr(row, key) for key in _STATE_OF_A_CONDENSER})
            if row != unit:
                warnings.append(
                    f"{units_path}: of condenser {unit.name}, only the state, must_run and "
                    f"in_service are read; its other values are those in {path.name}."
                )
        fleet, unit_generators = (*fleet, unit), [*unit_generators, generator]
    ceilings_pu = field_ceilings_pu(case)
    case, correction_notes = correct_case(case, loaded.base_mva)
    farms = tuple(
        entry.farm(solar=k >= len(spec.wind_farms)) for k, entry in enumerate(claims.farms)
    )
    if battery_scale != 1 and not spec.batteries:
        raise InputError(f"{path}: battery_scale is {battery_scale:g}, but there are no batteries")
    batteries = tuple(e.battery().scaled(battery_scale) for e in spec.batteries if battery_scale)
    batteries = with_stored_energy(units_path, batteries, spec.headings.units)
    added = replace(added, case=case)
    farm_generators = [existing[f.name] if f.name in existing else added.add_farm(f) for f in farms]
    battery_generators = tuple(map(added.add_battery, batteries))

    grid = build_grid(
        case,
        case_path,
        loaded.base_mva,
        loaded.frequency_hz,
        fleet,
        unit_generators,
        farms,
        ceilings_pu,
    )
    require_understood(case, case_path)
    _check_ratings(grid, units_path)
    grid = replace(with_case_details(grid, loaded, claims), batteries=batteries)
    own_loads = {record["idx"] for _, record in in_group(case, "DynLoad")}
    case = with_load_entries(case, grid.loads, spec.dynamic_loads, spec.load_model, path)
    require_whole_loads(case, case_path)
    kept = {m: [r for r in case.get(m, []) if r["idx"] in own_loads] for m in ("ZIP", "FLoad")}
    load_notes = [unreached] if (unreached := beyond_load_model(kept)) else []
    if unreached and "load_model" in spec.model_fields_set:
        warnings.append(f"{path}: {unreached}. Remove those under `edits` to have it apply.")
    own_limits = tuple(_bus_limits(entry, grid, path) for entry in spec.voltage_limits)
    grid = replace(grid, pv_to_pq=spec.pv_to_pq, own_voltage_limits=own_limits)
    grid = with_voltage_controls(
        grid, case, loaded.case, spec.switched_shunts, spec.tap_changers, path
    )
    events = with_dc_lines_spelt_out(spec.contingencies, loaded)
    grid = replace(grid, events=read_events(events, grid, path))
    max_mw = [unit.p_max_mw + unit.overload_mw for unit in fleet]
    case, limit_notes = limit_turbines(case, dict(zip(unit_generators, max_mw, strict=True)))
    case_load_mw = sum(load.p_mw for load in grid.loads)
    read_day = partial(
        read_forecast,
        farms=farms,
        typical_load_mw=case_load_mw,
        headings=spec.headings.forecast,
        grid=grid,
        max_periods=None,
    )
    own_path, window = path.parent / spec.forecast, Window(start, periods)
    day = read_day(
        Path(forecast or own_path), warn=warnings.append, max_periods=max_periods, window=window
    )
    # The study's own day, whole, sets the load range. Its warnings would be of no use.
    is_own = not forecast and window == WHOLE
    own_day = day if is_own or spec.load_range_mw else read_day(own_path, warn=lambda _: None)
    history_path = (path.parent / spec.history).absolute() if spec.history else None
    if history_path and not history_path.is_file():
        raise InputError(f"{path}: history: no such file: {history_path}")
    low, high = _LOAD_RANGE_OF_FORECAST
    load_range_mw = spec.load_range_mw or (low * min(own_day.load_mw), high * max(own_day.load_mw))
    if load_range_mw[0] > load_range_mw[1]:
        raise InputError(f"{path}: load_range_mw: the minimum is above the maximum")
    return Study(
        name=str(spec.name) + f"-x{battery_scale:g}" * (battery_scale != 1),
        grid=grid,
        case=case,
        unit_generators=tuple(unit_generators),
        farm_generators=tuple(farm_generators),
        forecast=day,
        load_range_mw=(float(load_range_mw[0]), float(load_range_mw[1])),
        load_model=spec.load_model,
        min_online_share=spec.min_online_share,
        psse_torque=bool(spec.dyr) if spec.psse_torque is None else spec.psse_torque,
        notes=(
            *_with_typical_noted(loaded.notes, typical),
            *dict.fromkeys((*edit_notes, *late_notes)),
            *meter_notes,
            *network_notes,
            *load_notes,
            *claims.notes,
            *correction_notes,
            *limit_notes,
        ),
        warnings=tuple(warnings),
        battery_generators=battery_generators,
        typical_dynamics=typical,
        lazy_history=LazyForecast(partial(read_day, history_path)) if history_path else None,
        read_former=as_it_was if has_a_past else None,
    )


def _outdated(edit: Edit, path: Path) -> str:
    file, position = edit.origin(path, 0)
    return (
        f"{file}: edits.{position}: typical dynamics have replaced {edit.model}, so the study runs "
        "without them, on the earlier plants (for ieee39, those of ieee39-ideal). These may be "
        "better than real ones. Edit GENROU, SEXS or WSIEG1 to use the typical dynamics."
    )


def _with_typical_noted(notes: tuple[str, ...], typical: tuple[str, ...]) -> list[str]:
    """A machine that still has no model is held at constant power, which has a note of its own."""
    if not typical:
        return list(notes)
    kept = [note for note in notes if not note.startswith("no dynamic model")]
    return [*kept, f"typical dynamics, not their own, for unit(s) {listing(typical)}"]


def _check_names(units: tuple[Unit, ...], spec: StudyFile, path: Path) -> None:
    taken = {unit.name.casefold() for unit in units} | {"period", "time", "load_mw"}
    for key in ("wind_farms", "solar_farms", "batteries", "condensers"):
        for plant in getattr(spec, key):
            if plant.name.casefold() in taken:
                raise InputError(f"{path}: {key}: the name {plant.name} is already in use")
            taken.add(plant.name.casefold())


def _bus_limits(entry: BusEntry, grid: Grid, path: Path) -> BusLimits:
    where = f"{path}: voltage_limits: bus {entry.bus}"
    if entry.bus not in grid.buses:
        raise InputError(f"{where} is not a bus in service of the case")
    if entry.v_min_pu is None and entry.v_max_pu is None:
        raise InputError(f"{where} needs v_min_pu or v_max_pu")
    if entry.v_min_pu and entry.v_max_pu and entry.v_min_pu >= entry.v_max_pu:
        raise InputError(f"{where} has v_min_pu at or above v_max_pu")
    return BusLimits(entry.bus, entry.v_min_pu, entry.v_max_pu)


def _check_ratings(grid: Grid, units_path: Path) -> None:
    low, high = _PLAUSIBLE_SHARE_OF_RATING
    for unit, machine in zip(grid.units, grid.machines, strict=True):
        if unit.p_max_mw > 0 and not low <= unit.p_max_mw / machine.rating_mva <= high:
            raise InputError(
                f"{units_path}: unit {unit.name}: p_max_mw is {unit.p_max_mw:g}, but its machine "
                f"is rated {machine.rating_mva:g} MVA; is the table in MW?"
            )


def _put_in_service(case: Case, generators: list[DeviceId]) -> None:
    """The schedule decides what runs, not the snapshot that the case was saved from."""
    for _, record in in_group(case, "StaticGen"):
        record["u"] = 1
    for idx in generators:
        for _, record in sources_on(case, idx):
            record["u"] = 1
