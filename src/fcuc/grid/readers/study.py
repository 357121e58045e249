"""Read a study: its YAML file and all that the file names."""

import contextlib
import re
from dataclasses import replace
from functools import partial
from pathlib import Path

import andes

from fcuc.errors import InputError
from fcuc.grid.case import Case, DeviceId
from fcuc.grid.network import Grid
from fcuc.grid.plants import Farm, Unit
from fcuc.grid.readers.case import read_case
from fcuc.grid.readers.claims import claim_generators, with_case_details, with_dc_lines_spelt_out
from fcuc.grid.readers.corrections import correct_case
from fcuc.grid.readers.devices import sources_on
from fcuc.grid.readers.events import read_events
from fcuc.grid.readers.faults import Faults
from fcuc.grid.readers.field_ceilings import field_ceilings_pu
from fcuc.grid.readers.forecast import read_forecast
from fcuc.grid.readers.preparation import apply_edits, fixed_network, without_meters
from fcuc.grid.readers.records import in_group
from fcuc.grid.readers.steady_state import build_grid
from fcuc.grid.readers.study_file import FarmEntry, read_study_file
from fcuc.grid.readers.turbine_limits import limit_turbines
from fcuc.grid.readers.units import read_units
from fcuc.grid.readers.wind_plant import type3_farm
from fcuc.grid.study import Study

BUNDLED = Path(__file__).parents[2] / "studies"
_ANDES_PREFIX = "andes:"
_PLAUSIBLE_SHARE_OF_RATING = (0.01, 100)  # wide: some cases give machines on the system base
_LOAD_RANGE_OF_FORECAST = (0.8, 1.15)


def load_study(
    study: str | Path, forecast: str | Path | None = None, units: str | Path | None = None
) -> Study:
    """A bundled study by name, or a study file. `forecast` and `units` replace its own."""
    path = _study_path(study)
    spec = read_study_file(path)
    case_path = locate(spec.case, path.parent)
    dyr_path = locate(spec.dyr, path.parent) if spec.dyr else None
    units_path = Path(units) if units else path.parent / spec.units
    warnings: list[str] = []
    faults = Faults()
    with faults.gathered():
        loaded = read_case(case_path, dyr_path, spec.edits)
        case, edit_notes = apply_edits(loaded, spec.edits, path, has_dyr=bool(dyr_path))
    with faults.gathered():
        fleet = read_units(units_path, spec.headings.units, warnings.append)
    faults.raise_any()
    case, meter_notes = without_meters(case)
    case, network_notes = fixed_network(case)

    _check_names(fleet, spec.wind_farms, path)
    generators = loaded.generators(case, case_path)
    claims = claim_generators(
        generators, loaded, fleet, spec.wind_farms, spec.constant_power, units_path, path
    )
    case, fleet = claims.case, claims.units
    unit_generators, existing = claims.unit_generators, claims.farm_generators
    _put_in_service(case, [*unit_generators, *existing.values()])
    ceilings_pu = field_ceilings_pu(case)
    case, correction_notes = correct_case(case, loaded.base_mva)
    farm_generators = [
        existing[farm.name] if farm.id is not None else _add_farm(case, farm, loaded.base_mva, path)
        for farm in spec.wind_farms
    ]

    farms = tuple(Farm(farm.name, farm.bus, farm.capacity_mw) for farm in claims.farms)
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
    _check_ratings(grid, units_path)
    grid = with_case_details(grid, loaded, claims)
    events = with_dc_lines_spelt_out(spec.contingencies, loaded)
    grid = replace(grid, events=read_events(events, grid, path))
    max_mw = [unit.p_max_mw + unit.overload_mw for unit in fleet]
    case, limit_notes = limit_turbines(case, dict(zip(unit_generators, max_mw, strict=True)))
    case_load_mw = sum(load.p_mw for load in grid.loads)
    read_day = partial(
        read_forecast, farms=farms, typical_load_mw=case_load_mw, headings=spec.headings.forecast
    )
    # Once replaced, the study's own day only sets the load range, and its columns are no news.
    own_day = read_day(path.parent / spec.forecast, warn=([] if forecast else warnings).append)
    day = read_day(Path(forecast), warn=warnings.append) if forecast else own_day
    low, high = _LOAD_RANGE_OF_FORECAST
    load_range_mw = spec.load_range_mw or (low * min(own_day.load_mw), high * max(own_day.load_mw))
    if load_range_mw[0] > load_range_mw[1]:
        raise InputError(f"{path}: load_range_mw: the minimum is above the maximum")
    return Study(
        name=spec.name or re.sub(r"[^\w.-]", "_", path.stem),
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
            *loaded.notes,
            *edit_notes,
            *meter_notes,
            *network_notes,
            *claims.notes,
            *correction_notes,
            *limit_notes,
        ),
        warnings=tuple(warnings),
    )


def locate(name: str, folder: Path) -> Path:
    """A file relative to `folder`, or, after `andes:`, one of the cases that ANDES ships."""
    if name.startswith(_ANDES_PREFIX):
        return Path(andes.get_case(name.removeprefix(_ANDES_PREFIX), check=False))
    return folder / name


def _study_path(study: str | Path) -> Path:
    bundled = sorted(file.parent.name for file in BUNDLED.glob("*/study.yaml"))
    if study in bundled:
        return BUNDLED / study / "study.yaml"
    with contextlib.suppress(OSError):  # a name too long, or a folder that may not be read
        if Path(study).is_file():
            return Path(study)
    raise InputError(f"{study}: no such study file; the bundled ones are {', '.join(bundled)}")


def _check_names(units: tuple[Unit, ...], farms: tuple[FarmEntry, ...], path: Path) -> None:
    taken = {unit.name.casefold() for unit in units} | {"period", "time", "load_mw"}
    for farm in farms:
        if farm.name.casefold() in taken:
            raise InputError(f"{path}: wind_farms: the name {farm.name} is already in use")
        taken.add(farm.name.casefold())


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


def _add_farm(case: Case, farm: FarmEntry, base_mva: float, path: Path) -> DeviceId:
    buses = [bus for bus in case["Bus"] if str(bus["idx"]) == farm.bus]
    if not buses:
        raise InputError(f"{path}: farm {farm.name}: the case has no bus {farm.bus} in service")
    if isinstance(buses[0]["idx"], str):
        raise InputError(f"{path}: farm {farm.name}: ANDES's wind models need a numbered bus")
    idx = f"farm_{farm.name}"
    for model, records in type3_farm(idx, buses[0], farm.capacity_mw, base_mva).items():
        case.setdefault(model, []).extend(records)
    return idx
