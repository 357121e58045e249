"""A running DC line becomes two loads: what each converter draws from its AC bus."""

import math

from fcuc.grid.case import Record
from fcuc.grid.readers.psse_raw.equipment import regulated_bus
from fcuc.grid.readers.psse_raw.fields import Line, Row
from fcuc.grid.readers.psse_raw.network import Network, Regulator, reactive_share
from fcuc.grid.readers.psse_raw.sections import RawFile

_BRIDGE = 3 * math.sqrt(2) / math.pi  # a six-pulse bridge's no-load DC voltage over its AC voltage
_CURRENT_CONTROL = 2  # of MDC
_HOLDS_DC_VOLTAGE, _HOLDS_POWER = 1, 2  # of a VSC's TYPE
_HOLDS_AC_VOLTAGE = 1  # of a VSC's MODE
_LOSS_ITERATIONS = 20


def add_two_terminal(network: Network, raw: RawFile, lines: list[Line]) -> None:
    head = raw.row("two-terminal DC", lines[0])
    if not (mode := head.code("MDC", 0, (0, 1, 2))) or not (demand := head.number("SETVL")):
        network.notes.append(f"DC line {head.text('NAME')} is blocked")
        return
    line_ohm, scheduled_kv = head.number("RDC"), head.positive("VSCHD")
    # VSCHD is held RCOMP ohms away from the inverter. A negative demand is met at the inverter.
    inverter_ohm = -head.number("RCOMP", 0.0)
    if mode == _CURRENT_CONTROL:
        current_ka = abs(demand) / 1000
    else:
        series_ohm = inverter_ohm + (line_ohm if demand > 0 else 0.0)
        current_ka = _current_ka(head, abs(demand), scheduled_kv, series_ohm)
    inverter_kv = scheduled_kv + inverter_ohm * current_ka
    ends = []
    for line, dc_kv, sign in (
        (lines[1], inverter_kv + line_ohm * current_ka, 1),
        (lines[2], inverter_kv, -1),
    ):
        row = raw.row("DC converter", line)
        bus = network.bus(row, "IP")
        ends.append((bus, _drawn_mva(row, bus["v0"], dc_kv, current_ka, sign)))
    _add_pair(network, head, ends)


def add_vsc(network: Network, raw: RawFile, lines: list[Line]) -> None:
    head = raw.row("VSC DC", lines[0])
    rows = [raw.row("VSC converter", line) for line in lines[1:]]
    types = [row.code("TYPE", 0, (0, 1, 2)) for row in rows]
    if not head.code("MDC", 1) or 0 in types:
        network.notes.append(f"DC line {head.text('NAME')} is blocked")
        return
    if sorted(types) != [_HOLDS_DC_VOLTAGE, _HOLDS_POWER]:
        raise head.error("one converter must be of TYPE 1 and the other of TYPE 2")
    voltage_end, power_end = rows = rows if types[0] == _HOLDS_DC_VOLTAGE else rows[::-1]
    dc_kv, fed_mw = voltage_end.positive("DCSET"), power_end.number("DCSET")
    current_ka = 0.0  # towards the end that holds its power
    for _ in range(_LOSS_ITERATIONS):
        arriving_mw = fed_mw + _loss_mw(power_end, current_ka)
        current_ka = _current_ka(head, arriving_mw, dc_kv, -head.number("RDC"))
    drawn_mw = (dc_kv * current_ka + _loss_mw(voltage_end, current_ka), -fed_mw)

    regulating = [row.code("MODE", 1, (1, 2)) == _HOLDS_AC_VOLTAGE for row in rows]
    ends = [
        (network.bus(row, "IBUS"), p_mw * complex(1, 0 if free else reactive_share(row, "ACSET")))
        for row, p_mw, free in zip(rows, drawn_mw, regulating, strict=True)
    ]
    for row, load, free in zip(rows, _add_pair(network, head, ends), regulating, strict=True):
        if free:
            regulated = regulated_bus(network, row, "REMOT", load["bus"])
            low, high = sorted((row.number("MINQ", -9999.0), row.number("MAXQ", 9999.0)))
            limits_pu = low / network.base_mva, high / network.base_mva
            v_set_pu, share = row.positive("ACSET", 1.0), row.positive("RMPCT", 100.0)
            network.regulators.append(
                Regulator(load, regulated, v_set_pu, *limits_pu, share, sign=-1)
            )


def _current_ka(head: Row, p_mw: float, held_kv: float, series_ohm: float) -> float:
    """The smaller root of `P = (V + R I) I`."""
    if (discriminant := held_kv**2 + 4 * series_ohm * p_mw) < 0:
        raise head.error(f"the line cannot carry {abs(p_mw):g} MW at {held_kv:g} kV")
    return 2 * p_mw / (held_kv + math.sqrt(discriminant))


def _drawn_mva(row: Row, ac_pu: float, dc_kv: float, current_ka: float, sign: int) -> complex:
    """What a line-commutated converter draws. `sign` is 1 for a rectifier, -1 for an inverter."""
    if row.number("XCAP", 0.0):
        raise row.error("capacitor-commutated converters are not supported; replace it by a load")
    bridges, r_ohm, x_ohm = row.positive("NB"), row.number("RC"), row.number("XC")
    # Each bridge's voltage before the drops in its transformer, and that of commutation.
    commutation_kv = 3 / math.pi * x_ohm * current_ka
    ohmic_kv = dc_kv / bridges + sign * 2 * r_ohm * current_ka
    valve_kv = ac_pu * row.positive("EBAS") * row.positive("TR", 1.0) / row.positive("TAP", 1.0)
    # The firing or extinction angle. Where the saved tap puts it out of range, the tap would move.
    cos_angle = (ohmic_kv + commutation_kv) / (_BRIDGE * valve_kv)
    widest, narrowest = (math.cos(math.radians(row.number(name))) for name in ("ANMX", "ANMN"))
    cos_angle = min(max(cos_angle, widest), narrowest)
    if not (cos_angle > 0 and 0 <= commutation_kv < ohmic_kv):
        raise row.error(f"the converter cannot commutate {1000 * current_ka:g} A at {dc_kv:g} kV")
    cos_end = cos_angle * (ohmic_kv - commutation_kv) / (ohmic_kv + commutation_kv)
    start, end = math.acos(cos_angle), math.acos(cos_end)
    if end - start > 1e-6:
        tan_phi = (2 * (end - start) + math.sin(2 * start) - math.sin(2 * end)) / (
            math.cos(2 * start) - math.cos(2 * end)
        )
    else:  # no overlap
        tan_phi = math.tan(start)
    return bridges * ohmic_kv * current_ka * complex(sign, tan_phi)


def _loss_mw(row: Row, current_ka: float) -> float:
    loss_kw = row.number("ALOSS", 0.0) + row.number("BLOSS", 0.0) * 1000 * abs(current_ka)
    return max(loss_kw, row.number("MINLOSS", 0.0)) / 1000


def _add_pair(network: Network, head: Row, ends: list[tuple[Record, complex]]) -> list[Record]:
    name, status = head.text("NAME"), ends[0][0]["u"] * ends[1][0]["u"]
    if name in network.dc_lines or ends[0][0] is ends[1][0]:
        raise head.error(f"{name} needs a name of its own, and two different buses")
    loads = []
    for bus, s_mva in ends:
        s_pu, idx = s_mva / network.base_mva, f"DC {name} at {bus['idx']}"
        loads.append(network.add("PQ", bus, status, idx=idx, p0=s_pu.real, q0=s_pu.imag))
    if not status:
        network.notes.append(f"DC line {name} is blocked, as a bus of it is out of service")
        return loads
    network.dc_lines[name] = tuple(load["idx"] for load in loads)
    drawn = " and ".join(f"{s_mva.real:.1f} MW at bus {bus['idx']}" for bus, s_mva in ends)
    network.notes.append(f"DC line {name} is a pair of loads: {drawn}")
    return loads
