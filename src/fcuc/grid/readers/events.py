"""Find in the grid what a study's own contingencies name."""

import difflib
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.sparse.csgraph import connected_components

from fcuc.errors import InputError
from fcuc.grid.contingency import Contingency
from fcuc.grid.network import Grid
from fcuc.grid.readers.study_file import EventEntry

_Element = tuple[str, int]  # a field of `Contingency`, and the position


def read_events(entries: Sequence[EventEntry], grid: Grid, path: Path) -> tuple[Contingency, ...]:
    taken, elements = {r.name.casefold() for r in grid.resources}, _elements_by_name(grid)
    events = []
    for entry in entries:
        place = f"{path}: contingency {entry.name}"
        if entry.name.casefold() in taken:
            raise InputError(f"{place}: the name is already in use")
        taken.add(entry.name.casefold())
        found = sorted({_find(name, elements, place) for name in entry.lose})
        lost = {
            kind: tuple(position for of_kind, position in found if of_kind == kind)
            for kind in ("resources", "branches", "loads")
        }
        events.append(Contingency(entry.name, **lost))
        _require_one_island(grid, lost["branches"], place)
    return tuple(events)


def _elements_by_name(grid: Grid) -> dict[str, list[_Element]]:
    names: dict[str, list[_Element]] = {}
    circuits = Counter[frozenset[int]]()
    for position, branch in enumerate(grid.branches):
        start, end = grid.buses[branch.from_bus], grid.buses[branch.to_bus]
        circuits[pair := frozenset((branch.from_bus, branch.to_bus))] += 1
        circuit = branch.circuit or circuits[pair]
        ends = [f"line:{start}:{end}", f"line:{end}:{start}"]
        for name in (branch.name, *ends, *(f"{name}:{circuit}" for name in ends)):
            names.setdefault(name.casefold(), []).append(("branches", position))
    for position, load in enumerate(grid.loads):
        names.setdefault(f"load:{load.bus}".casefold(), []).append(("loads", position))
    names |= {f"load:{x.bus}:{x.name}".casefold(): [("loads", k)] for k, x in enumerate(grid.loads)}
    return names | {r.name.casefold(): [("resources", k)] for k, r in enumerate(grid.resources)}


def _find(name: str, elements: dict[str, list[_Element]], place: str) -> _Element:
    key = name.strip().casefold()
    if key not in elements:
        close = difflib.get_close_matches(key, elements, n=3)
        hint = f"; the nearest are {', '.join(close)}" if close else ""
        raise InputError(f"{place}: {name!r} is no resource, line:FROM:TO or load:BUS{hint}")
    if len(elements[key]) > 1:
        choices = [other for other in elements if other.startswith(f"{key}:")]
        raise InputError(f"{place}: {name!r} could mean {' or '.join(choices)}")
    return elements[key][0]


def _require_one_island(grid: Grid, opened: tuple[int, ...], place: str) -> None:
    linked = np.zeros((len(grid.buses),) * 2, bool)
    for position, branch in enumerate(grid.branches):
        linked[branch.from_bus, branch.to_bus] |= position not in opened
    islands, island_of = connected_components(linked, directed=False)
    if islands > 1:
        bus = grid.buses[np.argmax(island_of == np.bincount(island_of).argmin())]
        raise InputError(
            f"{place}: it cuts bus {bus} off, and islands are not simulated; "
            "list the resources and loads that would be lost instead"
        )
