"""What `trip=` names in a case: a generator, a branch or a DC line."""

from pathlib import Path

from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from fcuc.errors import InputError
from fcuc.grid.case import Case, DeviceId, Record
from fcuc.grid.readers.case import LoadedCase
from fcuc.grid.readers.devices import Device
from fcuc.grid.readers.faults import listing

FORMS = "BUS[:ID], line:FROM:TO[:CKT] or dc:NAME"


def find_trip(trip: str, loaded: LoadedCase, case: Case, path: Path) -> list[Device]:
    """The devices to switch off. `case` is the loaded one after its corrections."""
    asker = f"trip={trip}"
    first, *rest = (part.strip() for part in trip.split(":"))
    if first.casefold() == "line" and len(rest) in (2, 3):
        return [("ACLine", _branch(rest, loaded, case, asker))]
    if first.casefold() == "dc" and rest:
        ends = {name.casefold(): loads for name, loads in loaded.dc_lines.items()}
        if (loads := ends.get(":".join(rest).casefold())) is None:
            names = listing(list(loaded.dc_lines)) or "none"
            raise InputError(f"{asker}: the DC lines that run in {path} are {names}")
        return [("StaticLoad", idx) for idx in loads]
    if first.casefold() in ("", "line", "dc") or len(rest) > 1:
        raise InputError(f"{asker}: write {FORMS}")
    generators = loaded.generators(case, path)
    lost = generators.find(first, "".join(rest) or None, asker)
    if not generators.records[lost].get("u", 1):
        raise InputError(f"{asker}: {generators.describe(lost)} is out of service")
    return [("StaticGen", lost)]


def _branch(parts: list[str], loaded: LoadedCase, case: Case, asker: str) -> DeviceId:
    def ends(line: Record) -> set[str]:
        return {str(line["bus1"]), str(line["bus2"])}

    wanted, lines = set(parts[:2]), case.get("Line", [])
    parallel = [line for line in lines if ends(line) == wanted]
    if not parallel:
        near = [line for line in lines if ends(line) & wanted] or lines
        names = dict.fromkeys(f"line:{line['bus1']}:{line['bus2']}" for line in near)
        raise InputError(f"{asker}: no branch joins these buses; there are {listing(list(names))}")
    # Only a raw file names its circuits. Others are numbered in the order of the file.
    circuits = {
        loaded.circuit_ids.get(line["idx"], str(number)).upper(): line
        for number, line in enumerate(parallel, 1)
    }
    chosen = [line for name, line in circuits.items() if parts[2:] in ([], [name], [name.lower()])]
    if len(chosen) != 1:
        raise InputError(f"{asker}: the circuits are {', '.join(circuits)}; name one of them")
    if not chosen[0].get("u", 1):
        raise InputError(f"{asker}: the branch is out of service")
    if _islands(case, None) < _islands(case, chosen[0]):
        raise InputError(f"{asker}: opening it splits the grid, and islands are not simulated")
    idx: DeviceId = chosen[0]["idx"]
    return idx


def _islands(case: Case, opened: Record | None) -> int:
    place = {bus["idx"]: number for number, bus in enumerate(case["Bus"])}
    links = case["Line"] + case.get("Jumper", [])
    closed = [link for link in links if link.get("u", 1) and link is not opened]
    rows, columns = ([place[link[end]] for link in closed] for end in ("bus1", "bus2"))
    graph = coo_array(([1] * len(closed), (rows, columns)), shape=(len(place),) * 2)
    return int(connected_components(graph, directed=False)[0])
