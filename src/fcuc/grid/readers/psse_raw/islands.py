"""Give each island of the network one slack machine, or take it out of service."""

from collections import defaultdict

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from fcuc.grid.case import Record
from fcuc.grid.readers.faults import listing
from fcuc.grid.readers.psse_raw.network import SWING_BUS, Network


def settle_islands(network: Network) -> dict[int, int]:
    """Moves the slack machines from `PV` to `Slack`. Gives the island of each bus."""
    island_of = _islands(network)
    running: dict[int, list[Record]] = defaultdict(list)
    for generator in network.case["PV"]:
        if generator["u"]:
            running[island_of[generator["bus"]]].append(generator)
    slack: dict[int, Record] = {}
    for generators in running.values():
        swinging = [g for g in generators if network.bus_types[g["bus"]] == SWING_BUS]
        if not swinging:
            swinging = [largest := max(generators, key=lambda generator: generator["Sn"])]
            network.notes.append(
                f"no machine runs at a swing bus in the island of bus {largest['bus']}, so "
                f"machine {largest['bus']}:{largest['subidx']} takes up the imbalance"
            )
        slack |= {generator["bus"]: generator for generator in reversed(swinging)}
    for bus, generator in sorted(slack.items(), key=lambda item: item[1]["idx"]):
        generator["a0"] = network.buses[bus]["a0"]
        network.case["Slack"].append(generator)
    network.case["PV"] = [g for g in network.case["PV"] if slack.get(g["bus"]) is not g]
    _switch_off(network, {bus for bus, island in island_of.items() if island not in running})
    return island_of


def _islands(network: Network) -> dict[int, int]:
    position = {number: k for k, number in enumerate(network.buses)}
    ends = [(position[r["bus1"]], position[r["bus2"]]) for r in network.case["Line"] if r["u"]]
    joined = coo_array(
        (np.ones(len(ends)), np.reshape(ends, (-1, 2)).T.astype(int)), (len(position),) * 2
    )
    _, island_of = connected_components(joined, directed=False)
    return dict(zip(position, island_of.tolist(), strict=True))


def _switch_off(network: Network, dead: set[int]) -> None:
    stranded = sorted(bus for bus in dead - network.star_buses if network.buses[bus]["u"])
    if stranded:
        load_pu = sum(r["p0"] for r in network.case["PQ"] if r["u"] and r["bus"] in dead)
        network.notes.append(
            f"no running machine reaches bus(es) {listing(list(map(str, stranded)))}; "
            f"left out, with {load_pu * network.base_mva:g} MW of load"
        )
    for bus in dead:
        network.buses[bus]["u"] = 0
    for model in ("PQ", "Shunt", "Line"):
        for record in network.case[model]:
            if record.get("bus", record.get("bus1")) in dead:
                record["u"] = 0
