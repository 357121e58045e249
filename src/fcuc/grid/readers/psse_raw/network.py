"""The network as it is built from a raw file: ANDES records, and what they have no place for."""

import math
from collections import defaultdict
from dataclasses import dataclass, field

from fcuc.grid.case import Case, DeviceId, Record
from fcuc.grid.readers.psse_raw.fields import Row

LOAD_BUS, GENERATOR_BUS, SWING_BUS, DEAD_BUS = 1, 2, 3, 4
# Of a zero-impedance tie: 1,000 MVA drop 0.0001 pu across it, and the equations stay well scaled.
TIE_REACTANCE_PU = 1e-5


@dataclass(frozen=True, eq=False)
class Regulator:
    """A machine or converter that holds a voltage while its reactive power allows."""

    record: Record  # a generator's; or with `sign` -1, that of a converter written as a load
    regulated_bus: int
    v_set_pu: float
    q_min_pu: float
    q_max_pu: float
    share: float  # of the reactive power, among the buses that regulate the same one
    sign: int = 1


@dataclass(frozen=True)
class StepUp:
    """A transformer given in a generator's record, on the machine's base."""

    impedance_pu: complex
    ratio: float


@dataclass(frozen=True)
class VoltageDependence:
    """The parts of a load that are a constant current and a constant admittance, at 1 pu."""

    current_pu: complex
    admittance_pu: complex

    def at(self, v_pu: float) -> complex:
        return self.current_pu * v_pu + self.admittance_pu * v_pu**2


@dataclass(eq=False)
class Network:
    base_mva: float
    notes: list[str]
    case: Case = field(default_factory=lambda: defaultdict(list))
    buses: dict[int, Record] = field(default_factory=dict)
    bus_types: dict[int, int] = field(default_factory=dict)
    without_base_kv: set[int] = field(default_factory=set)
    star_buses: set[int] = field(default_factory=set)  # of three-winding transformers
    circuit_ids: dict[DeviceId, str] = field(default_factory=dict)
    regulators: list[Regulator] = field(default_factory=list)
    step_ups: dict[DeviceId, StepUp] = field(default_factory=dict)
    dependences: dict[DeviceId, VoltageDependence] = field(default_factory=dict)
    dc_lines: dict[str, tuple[DeviceId, ...]] = field(default_factory=dict)
    ties: int = 0

    def bus(self, row: Row, name: str) -> Record:
        number = abs(row.integer(name))  # a minus sign marks the metered end
        if number not in self.buses:
            raise row.error(f"{name} names the unknown bus {number}")
        return self.buses[number]

    def add_bus(self, record: Record, bus_type: int) -> None:
        record["u"] = int(bus_type != DEAD_BUS)
        self.buses[record["idx"]], self.bus_types[record["idx"]] = record, bus_type
        self.case["Bus"].append(record)

    def add(self, model: str, bus: Record, status: int, **values: object) -> Record:
        """A device at one bus, numbered as ANDES would."""
        record = {"idx": f"{model}_{len(self.case[model]) + 1}", "bus": bus["idx"], "Vn": bus["Vn"]}
        self.case[model].append(record | {"u": status * bus["u"]} | values)
        return self.case[model][-1]

    def add_branch(
        self, row: Row, start: Record, end: Record, status: int, z_pu: complex, **values: float
    ) -> None:
        """`z_pu` is on the base `Sn`, which is the system's unless `values` has another."""
        if start is end:
            raise row.error(f"both ends are at bus {start['idx']}")
        idx, base_mva = f"Line_{len(self.case['Line']) + 1}", values.pop("Sn", self.base_mva)
        status *= start["u"] * end["u"]
        if abs(z_pu) < (tie_pu := TIE_REACTANCE_PU * base_mva / self.base_mva):
            z_pu, self.ties = complex(0, tie_pu), self.ties + status
        record = {"idx": idx, "u": status, "bus1": start["idx"], "bus2": end["idx"]}
        record |= {"Sn": base_mva, "Vn1": start["Vn"], "Vn2": end["Vn"], "tap": 1.0, "phi": 0.0}
        self.case["Line"].append(record | {"r": z_pu.real, "x": z_pu.imag} | values)
        self.circuit_ids[idx] = row.text("CKT", "1").upper()


def ratings(row: Row) -> dict[str, float]:
    return {f"rate_{name}": row.number(f"RATE{k}", 0.0) for k, name in enumerate("abc", 1)}


def reactive_share(row: Row, name: str) -> float:
    """Reactive over active power, at the power factor in the field `name`, with its sign."""
    if not 0 < abs(factor := row.number(name, 1.0)) <= 1:
        raise row.error(f"{name} is {factor:g}, which is not a power factor")
    return math.sqrt(1 - factor**2) / factor
