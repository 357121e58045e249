"""The records of one line: buses, loads, shunts, generators and branches."""

import math
import re
from dataclasses import replace

from fcuc.grid.readers.psse_raw.fields import Row
from fcuc.grid.readers.psse_raw.layouts import columns
from fcuc.grid.readers.psse_raw.network import (
    DEAD_BUS,
    GENERATOR_BUS,
    LOAD_BUS,
    SWING_BUS,
    Network,
    Regulator,
    StepUp,
    VoltageDependence,
    ratings,
    reactive_share,
)

_LIMITS_BY_POWER_FACTOR, _FIXED_POWER_FACTOR = 2, 3  # values of WMOD
_FIELDS_WITH_A_RATING_SET = 10


def add_bus(network: Network, row: Row) -> None:
    number = row.integer("I")
    if number <= 0 or number in network.buses:
        raise row.error(f"the number {number} is {'given twice' if number > 0 else 'not positive'}")
    bus_type = row.code("IDE", LOAD_BUS, (LOAD_BUS, GENERATOR_BUS, SWING_BUS, DEAD_BUS))
    bus = {
        "idx": number,
        "name": row.text("NAME"),
        "Vn": row.positive("BASKV", 1.0),
        "v0": row.positive("VM", 1.0),
        "a0": row.number("VA", 0.0) * (math.pi / 180),
    }
    bus |= {key: row.integer(key.upper(), 1) for key in ("area", "zone", "owner")}
    network.add_bus(bus, bus_type)
    if not row.number("BASKV", 0.0):
        network.without_base_kv.add(number)
    if row.number("GL", 0.0) or row.number("BL", 0.0):  # version 30 has no record for them
        add_fixed_shunt(network, row)


def add_load(network: Network, row: Row) -> None:
    bus = network.bus(row, "I")

    def power_pu(p: str, q: str) -> complex:
        return complex(row.number(p, 0.0), row.number(q, 0.0)) / network.base_mva

    # YQ is an admittance, so it is negative where the load draws reactive power.
    dependence = VoltageDependence(power_pu("IP", "IQ"), power_pu("YP", "YQ").conjugate())
    s_pu = power_pu("PL", "QL") + dependence.at(bus["v0"])
    s_pu -= row.code("DGENF", 0) * power_pu("DGENP", "DGENQ")
    owner = row.integer("OWNER", bus["owner"])
    load = network.add("PQ", bus, row.code("STATUS", 1), p0=s_pu.real, q0=s_pu.imag, owner=owner)
    network.dependences[load["idx"]] = dependence


def add_fixed_shunt(network: Network, row: Row) -> None:
    g, b = (row.number(name, 0.0) / network.base_mva for name in ("GL", "BL"))
    status = row.code("STATUS", 1)
    network.add("Shunt", network.bus(row, "I"), status, Sn=network.base_mva, g=g, b=b)


def add_switched_shunt(network: Network, row: Row) -> None:
    b, status = row.number("BINIT", 0.0) / network.base_mva, row.code("STAT", 1)
    network.add("Shunt", network.bus(row, "I"), status, Sn=network.base_mva, g=0.0, b=b)


def add_generator(network: Network, row: Row) -> None:
    bus, base_mva = network.bus(row, "I"), network.base_mva
    machine_id, status = row.text("ID", "1").upper(), row.code("STAT", 1)
    name, bus_type = f"{bus['idx']}:{machine_id}", network.bus_types[bus["idx"]]
    if any(r["bus"] == bus["idx"] and r["subidx"] == machine_id for r in network.case["PV"]):
        raise row.error(f"two machines at bus {bus['idx']} have ID {machine_id}")
    if status and bus_type == LOAD_BUS:
        status = 0
        network.notes.append(f"machine {name} is off, as in PSS/E: its bus is of type 1")
    p_mw, mode = row.number("PG", 0.0), row.code("WMOD", 0, range(5))
    q_min_mvar, q_max_mvar = row.number("QB", -9999.0), row.number("QT", 9999.0)
    if mode in (_LIMITS_BY_POWER_FACTOR, _FIXED_POWER_FACTOR):
        q_mvar = p_mw * reactive_share(row, "WPF")
        fixed = mode == _FIXED_POWER_FACTOR
        q_min_mvar, q_max_mvar = (q_mvar, q_mvar) if fixed else (-abs(q_mvar), abs(q_mvar))
    generator = network.add(
        "PV",
        bus,
        status,
        idx=len(network.case["PV"]) + 1,
        subidx=machine_id,
        Sn=row.positive("MBASE", base_mva),
        p0=p_mw / base_mva,
        q0=row.number("QG", 0.0) / base_mva,
        pmax=row.number("PT", 9999.0) / base_mva,
        pmin=row.number("PB", -9999.0) / base_mva,
        qmax=q_max_mvar / base_mva,
        qmin=q_min_mvar / base_mva,
        v0=row.positive("VS", 1.0),
        ra=row.number("ZR", 0.0),
        xs=row.number("ZX", 1.0),
        wmod=mode,
    )
    if impedance_pu := complex(row.number("RT", 0.0), row.number("XT", 0.0)):
        network.step_ups[generator["idx"]] = StepUp(impedance_pu, row.positive("GTAP", 1.0))
    regulated = regulated_bus(network, row, "IREG", bus["idx"])
    limits_pu = sorted((generator["qmin"], generator["qmax"]))
    share = row.positive("RMPCT", 100.0)
    network.regulators.append(
        Regulator(generator, regulated, generator["v0"], limits_pu[0], limits_pu[1], share)
    )


def regulated_bus(network: Network, row: Row, name: str, own: int) -> int:
    """A swing bus holds its own voltage, and no other plant can hold that or a dead bus's."""
    remote = network.bus(row, name)["idx"] if row.integer(name, 0) else own
    free = network.bus_types[remote] in (LOAD_BUS, GENERATOR_BUS)
    return remote if free and network.bus_types[own] != SWING_BUS else own


def add_line(network: Network, row: Row) -> None:
    ends = {"g1": "GI", "b1": "BI", "g2": "GJ", "b2": "BJ", "b": "B"}
    shunts = {key: row.number(name, 0.0) for key, name in ends.items()}
    z_pu = complex(row.number("R", 0.0), row.number("X"))
    # Only the heading tells the bypass flag from the metered end, which writers put there too.
    if re.search(r"\bBP\b", row.line.heading) and row.code("BP", 0):
        z_pu = 0j
    start, end = network.bus(row, "I"), network.bus(row, "J")
    network.add_branch(row, start, end, row.code("STAT", 1), z_pu, **shunts, **ratings(row))


def add_switching_device(network: Network, row: Row) -> None:
    if len(row.line.fields) > _FIELDS_WITH_A_RATING_SET:
        row = replace(row, columns=columns(row.kind, 34))
    closed = int(row.code("STAT", 1, (0, 1, 2)) > 0)  # 2 is stuck closed
    start, end = network.bus(row, "I"), network.bus(row, "J")
    network.add_branch(row, start, end, closed, 1j * row.number("X", 0.0), **ratings(row))


def add_area(network: Network, row: Row) -> None:
    number = row.integer("I")
    if all(area["idx"] != number for area in network.case["Area"]):
        network.case["Area"].append({"idx": number, "name": row.text("ARNAME")})
