"""Transformers of two and three windings, in every form that the codes CW, CZ and CM allow.

PSS/E's circuit is `bus - t1:1 - Z - 1:t2 - bus`, with each ratio in per unit of its bus's base
and the magnetising admittance at the first bus. ANDES's has one ratio, so `t2` moves into `Z`.
"""

import math
from dataclasses import dataclass

import numpy as np

from fcuc.arrays import Complexes, Floats
from fcuc.grid.case import Record
from fcuc.grid.readers.psse_raw.fields import Line, Row
from fcuc.grid.readers.psse_raw.network import DEAD_BUS, LOAD_BUS, Network, ratings
from fcuc.grid.readers.psse_raw.sections import RawFile

_PAIRS = ("1-2", "2-3", "3-1")
_ONLY_THIS_WINDING_OUT = (4, 2, 3)  # values of STAT
_PHASE_SHIFT_CONTROLS = (3, 5)  # values of COD
_PLAUSIBLE_RATIOS = (0.5, 1.5)  # a table that reaches beyond these is one of angles


@dataclass(frozen=True, eq=False)
class CorrectionTable:
    """A factor on the impedance, against the winding's ratio or its phase shift in degrees."""

    positions: Floats
    factors: Complexes


@dataclass(frozen=True, eq=False)
class _Winding:
    row: Row
    bus: Record
    nominal_pu: float  # NOMV over the bus's base
    ratio: float
    shift_deg: float
    correction: complex

    def values(self) -> dict[str, float]:
        return {"trans": 1, "phi": self.shift_deg * (math.pi / 180), **ratings(self.row)}


def read_table(raw: RawFile, lines: list[Line]) -> tuple[int, CorrectionTable]:
    values = []
    for line in lines:
        names = {f"value {position + 1}": position for position in range(len(line.fields))}
        row = Row(line, "impedance correction", names)
        values += [row.number(name, 0.0) for name in names]
    number, *rest = values
    width = 3 if raw.version >= 34 else 2  # from version 34 the factors are complex
    points = np.reshape(rest + [0.0] * (-len(rest) % width), (-1, width))
    points = points[points[:, 1:].any(axis=1)]  # zeros fill the record up
    if not len(points) or (np.diff(points[:, 0]) <= 0).any():
        raise lines[0].error("impedance correction: the table needs points in rising order")
    factors = points[:, 1:] @ np.array([1, 1j][: width - 1])
    return int(number), CorrectionTable(points[:, 0], factors)


def add_transformer(
    network: Network, raw: RawFile, lines: list[Line], tables: dict[int, CorrectionTable]
) -> None:
    head, impedances = raw.row("transformer", lines[0]), raw.row("transformer impedance", lines[1])
    windings = [
        _winding(
            network, head, raw.row("transformer winding", line), network.bus(head, end), tables
        )
        for line, end in zip(lines[2:], "IJK", strict=False)
    ]
    magnetising_pu = _magnetising_pu(network, head, impedances, windings[0])
    if len(windings) == 3:
        _add_star(network, head, impedances, windings, magnetising_pu)
        return
    first, second = windings
    z_pu, base_mva = _impedance_pu(network, head, impedances, "1-2")
    tap = first.ratio / second.ratio
    network.add_branch(
        head,
        first.bus,
        second.bus,
        head.code("STAT", 1),
        z_pu * first.correction * second.ratio**2,
        Sn=base_mva,
        tap=tap,
        **first.values(),
        **_behind_tap(magnetising_pu * network.base_mva / base_mva, tap),
    )


def _add_star(
    network: Network, head: Row, impedances: Row, windings: list[_Winding], magnetising_pu: complex
) -> None:
    status, corrects_pairs = head.code("STAT", 1, range(5)), head.code("ZCOD", 0)
    between = []
    for pair, winding in zip(_PAIRS, windings, strict=True):
        z_pu, base_mva = _impedance_pu(network, head, impedances, pair)
        z_pu *= winding.correction if corrects_pairs else 1
        between.append(z_pu * network.base_mva / base_mva)
    star: Record = {key: windings[0].bus[key] for key in ("area", "zone", "owner")} | {
        "idx": max(network.buses) + 1,
        "name": "_".join(str(winding.bus["idx"]) for winding in windings),
        "Vn": 1.0,
        "v0": impedances.positive("VMSTAR", 1.0),
        "a0": math.radians(impedances.number("ANSTAR", 0.0)),
    }
    network.add_bus(star, LOAD_BUS if status else DEAD_BUS)
    network.star_buses.add(star["idx"])
    for k, winding in enumerate(windings):
        z_pu = sum(between) / 2 - between[(k + 1) % 3]
        network.add_branch(
            head,
            winding.bus,
            star,
            int(status != _ONLY_THIS_WINDING_OUT[k]),
            z_pu * (1 if corrects_pairs else winding.correction),
            tap=winding.ratio,
            **winding.values(),
            **_behind_tap(0j if k else magnetising_pu, winding.ratio),
        )


def _winding(
    network: Network, head: Row, row: Row, bus: Record, tables: dict[int, CorrectionTable]
) -> _Winding:
    code, base_kv = head.code("CW", 1, (1, 2, 3)), bus["Vn"]
    nominal_kv = row.positive("NOMV", base_kv)
    if bus["idx"] in network.without_base_kv:
        if code == 2:
            raise row.error(f"WINDV is in kV, but bus {bus['idx']} has no base voltage")
        nominal_kv = base_kv
    ratio = row.positive("WINDV", base_kv if code == 2 else 1.0)
    ratio *= {1: 1.0, 2: 1 / base_kv, 3: nominal_kv / base_kv}[code]
    shift_deg, correction = row.number("ANG", 0.0), 1 + 0j
    if number := row.integer("TAB", 0):
        if (table := tables.get(number)) is None:
            network.notes.append(
                f"line {row.line.number} names the impedance correction table {number}, "
                "which the file lacks; the impedance is used as given"
            )
        else:
            low, high = _PLAUSIBLE_RATIOS
            by_angle = abs(row.integer("COD", 0)) in _PHASE_SHIFT_CONTROLS
            by_angle |= table.positions[0] < low or table.positions[-1] > high
            position = shift_deg if by_angle else ratio
            correction = complex(np.interp(position, table.positions, table.factors))
    return _Winding(row, bus, nominal_kv / base_kv, ratio, shift_deg, correction)


def _impedance_pu(network: Network, head: Row, row: Row, pair: str) -> tuple[complex, float]:
    """The impedance between two windings, and the MVA base that it is on."""
    code = head.code("CZ", 1, (1, 2, 3))
    r, x = row.number(f"R{pair}", 0.0), row.number(f"X{pair}")
    base_mva = network.base_mva if code == 1 else row.positive(f"SBASE{pair}", network.base_mva)
    if code == 3:  # the load loss in watts, and the impedance's magnitude
        r /= 1e6 * base_mva
        if abs(r) > x:
            raise row.error(
                f"with CZ 3, the loss R{pair} is more than the impedance X{pair} allows"
            )
        x = math.sqrt(x**2 - r**2)
    return complex(r, x), base_mva


def _magnetising_pu(network: Network, head: Row, impedances: Row, first: _Winding) -> complex:
    """On the system's base and the first bus's."""
    given = head.number("MAG1", 0.0), head.number("MAG2", 0.0)
    if head.code("CM", 1, (1, 2)) == 1:
        return complex(*given)
    # The no-load loss in watts, and the exciting current on the winding's own bases.
    base_mva = impedances.positive("SBASE1-2", network.base_mva)
    g = given[0] / (1e6 * base_mva)
    b = -math.sqrt(max(given[1] ** 2 - g**2, 0.0))  # files often give the loss alone
    return complex(g, b) * base_mva / network.base_mva / first.nominal_pu**2


def _behind_tap(admittance_pu: complex, tap: float) -> dict[str, float]:
    """ANDES has the first end's shunt on the far side of the ratio."""
    return {"g1": admittance_pu.real * tap**2, "b1": admittance_pu.imag * tap**2}
