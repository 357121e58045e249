"""Which generator of a case each unit, farm and held plant of a study is."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from fcuc.grid.case import Case, DeviceId
from fcuc.grid.network import Grid
from fcuc.grid.plants import Unit
from fcuc.grid.readers.case import LoadedCase
from fcuc.grid.readers.constant_power import held_notes, hold, load_name, saved_output_pu
from fcuc.grid.readers.devices import without_plants
from fcuc.grid.readers.faults import Faults
from fcuc.grid.readers.matching import Generators
from fcuc.grid.readers.plant_entries import FarmEntry
from fcuc.grid.readers.study_file import EventEntry, HeldEntry


@dataclass(frozen=True, eq=False)
class Claims:
    """Units and farms are at the bus of their machine, which may lie behind a step-up."""

    case: Case  # with no generators but theirs
    units: tuple[Unit, ...]
    farms: tuple[FarmEntry, ...]
    unit_generators: list[DeviceId]
    farm_generators: dict[str, DeviceId]  # by name, of those that the case already has
    fixed_loads: set[str]  # the PQ records of held generators and DC lines
    notes: list[str]


def claim_generators(
    generators: Generators,
    loaded: LoadedCase,
    units: Sequence[Unit],
    farms: Sequence[FarmEntry],
    held: Sequence[HeldEntry],
    units_path: Path,
    study_path: Path,
) -> Claims:
    """Raises one InputError with every mismatch."""
    faults, claimed = Faults(), []

    def claim(bus: str, machine_id: str | None, group: str | None, asker: str) -> DeviceId:
        with faults.gathered():
            claimed.append(idx := generators.find(bus, machine_id, asker))
            return generators.find_source(bus, machine_id, group, asker) if group else idx
        return ""  # never used: the fault is raised below

    of_units = [claim(u.bus, u.machine_id, "SynGen", f"{units_path}: unit {u.name}") for u in units]
    of_farms = {
        farm.name: claim(farm.bus, farm.id, "RenGen", f"{study_path}: farm {farm.name}")
        for farm in farms
        if farm.id is not None
    }
    of_held = []
    for number, entry in enumerate(held):
        file, position = entry.origin(study_path, number)
        of_held.append(claim(entry.bus, entry.id, None, f"{file}: constant_power.{position}"))
    with faults.gathered():
        unused = generators.unclaimed(claimed, str(units_path))
    faults.raise_any()

    def at_machine(idx: DeviceId) -> str:
        return str(generators.records[idx]["bus"])

    output_pu = {
        idx: _output_pu(entry, saved_output_pu(generators, idx), loaded.base_mva)
        for entry, idx in zip(held, of_held, strict=True)
    }
    fixed_loads = {load_name(generators, idx) for idx in of_held}
    fixed_loads |= {str(idx) for ends in loaded.dc_lines.values() for idx in ends}
    notes = held_notes(generators, output_pu, loaded.base_mva)
    notes += ["the forecast's load_mw is net of DC lines and constant power"] * bool(fixed_loads)
    return Claims(
        without_plants(hold(generators, output_pu), unused),
        tuple(replace(u, bus=at_machine(idx)) for u, idx in zip(units, of_units, strict=True)),
        tuple(
            f if f.id is None else f.model_copy(update={"bus": at_machine(of_farms[f.name])})
            for f in farms
        ),
        of_units,
        of_farms,
        fixed_loads,
        notes,
    )


def with_case_details(grid: Grid, loaded: LoadedCase, claims: Claims) -> Grid:
    """Add what ANDES's records have no place for: circuit IDs, and which loads stay fixed."""
    return replace(
        grid,
        branches=tuple(replace(b, circuit=loaded.circuit_ids.get(b.name)) for b in grid.branches),
        loads=tuple(replace(load, fixed=load.name in claims.fixed_loads) for load in grid.loads),
    )


def with_dc_lines_spelt_out(events: Sequence[EventEntry], loaded: LoadedCase) -> list[EventEntry]:
    """`dc:NAME` stands for the loads at both ends of that line."""
    bus_of = {load["idx"]: load["bus"] for load in loaded.case.get("PQ", [])}
    ends = {
        f"dc:{name}".casefold(): [f"load:{bus_of[idx]}:{idx}" for idx in loads if idx in bus_of]
        for name, loads in loaded.dc_lines.items()
    }
    return [
        EventEntry(
            name=event.name,
            lose=tuple(x for name in event.lose for x in ends.get(name.casefold()) or [name]),
        )
        for event in events
    ]


def _output_pu(entry: HeldEntry, saved_pu: complex, base_mva: float) -> complex:
    return complex(
        saved_pu.real if entry.p_mw is None else entry.p_mw / base_mva,
        saved_pu.imag if entry.q_mvar is None else entry.q_mvar / base_mva,
    )
