"""The buses, branches and machines of a MATPOWER case, as a case with no dynamic models."""

import math
from collections.abc import Iterator

from fcuc.errors import InputError
from fcuc.grid.case import Case, Record
from fcuc.importers.matpower.case_file import CaseFile, MatrixRow
from fcuc.importers.matpower.fleet import CaseGenerator
from fcuc.importers.technology import said_of

_LOAD_BUS, _REFERENCE, _ISOLATED = 1, 3, 4
_BUS_COLUMNS = {"gen": ("GEN_BUS",), "branch": ("F_BUS", "T_BUS"), "dcline": ("F_BUS", "T_BUS")}
_ANY_KV = 100.0  # where the case gives none; all is per unit, so it changes nothing
_USUAL_VOLTAGE_PU = (0.9, 1.1)


class CaseNetwork:
    def __init__(self, file: CaseFile) -> None:
        self._file = file
        listed: dict[int, MatrixRow] = {}
        for row in file.tables["bus"]:
            if listed.setdefault(row.whole("BUS_I"), row) is not row:
                raise row.error(f"bus {row.whole('BUS_I')} is listed twice")
            if not _LOAD_BUS <= row.whole("BUS_TYPE") <= _ISOLATED:
                raise row.error(f"BUS_TYPE is {row['BUS_TYPE']:g}, but must be 1, 2, 3 or 4")
        for table, columns in _BUS_COLUMNS.items():
            for row in file.tables[table]:
                if unknown := [c for c in columns if row.whole(c) not in listed]:
                    raise row.error(f"{unknown[0]} {row.whole(unknown[0])} is not in mpc.bus")
        self._names = dict(zip(listed, file.labels["bus_name"], strict=True))
        self.buses = {bus: row for bus, row in listed.items() if row["BUS_TYPE"] != _ISOLATED}

    def case(self, machines: list[CaseGenerator], held: list[Record]) -> Case:
        at_reference = [g for g in machines if self.buses[g.bus]["BUS_TYPE"] == _REFERENCE]
        slack = max(at_reference or machines, key=lambda g: (g.is_on, g.unit.p_max_mw))
        # As in MATPOWER, the last generator that runs at a bus sets its voltage.
        in_order = sorted(machines, key=lambda g: g.is_on)
        v_set_pu = {g.bus: self._set_point_pu(g) for g in in_order}
        areas = sorted({row.whole("BUS_AREA") for row in self.buses.values()})
        return {
            "Bus": [self._bus(bus, row) for bus, row in self.buses.items()],
            "Area": [{"idx": area} for area in areas],
            "Line": [self._line(number, row) for number, row in self._in_service("branch")],
            "PQ": list(self._at_buses("load", p0="PD", q0="QD")),
            "Shunt": [
                shunt | {"Sn": self._file.base_mva}
                for shunt in self._at_buses("shunt", g="GS", b="BS")
            ],
            "Slack": [self._machine(slack, v_set_pu)],
            "PV": [*(self._machine(g, v_set_pu) for g in machines if g is not slack), *held],
        }

    def held(self, generators: list[CaseGenerator]) -> list[Record]:
        """Records of what keeps its saved output: these generators, and the ends of DC lines."""
        ends = [(g.bus, str(g.unit.machine_id), g.row["PG"], g.row["QG"]) for g in generators]
        for number, row in self._in_service("dcline"):
            ends.append((row.whole("F_BUS"), f"dc{number}", -row["PF"], row["QF"]))
            arriving_mw = row["PF"] - row["LOSS0"] - row["LOSS1"] * row["PF"]
            ends.append((row.whole("T_BUS"), f"dc{number}", arriving_mw, row["QT"]))
        return [
            self._device(f"held_{name}", bus)
            | {"subidx": name, "p0": self._pu(p_mw), "q0": self._pu(q_mvar)}
            for bus, name, p_mw, q_mvar in ends
        ]

    def load_mw(self) -> float:
        return sum(row["PD"] for row in self.buses.values())

    def voltage_limits(self) -> list[dict[str, float]]:
        """The case's own where they are not the usual ones, widened to the saved voltage."""
        return [
            {"bus": bus, "v_min_pu": min(low, row["VM"]), "v_max_pu": max(high, row["VM"])}
            for bus, row in self.buses.items()
            if 0 < (low := row["VMIN"]) < (high := row["VMAX"]) <= 2
            and ((low, high) != _USUAL_VOLTAGE_PU or not low <= row["VM"] <= high)
        ]

    def has_ratings(self) -> bool:
        return any(_rating_mva(row) for _, row in self._in_service("branch"))

    def assumptions(self) -> Iterator[str]:
        yield (
            "Loads draw constant current after a loss. Branches are held to RATE_A, if they have "
            "one, and taps and shunts stay as saved. Other ratings, angle limits and capability "
            "curves are left out."
        )
        yield from said_of(
            [str(bus) for bus in self._names if bus not in self.buses],
            "Isolated buses are left out, with all that is at them",
        )
        yield from said_of(
            [
                str(b)
                for b, row in self.buses.items()
                if not row["VMIN"] <= row["VM"] <= row["VMAX"]
            ],
            "Voltage limits are widened to the saved voltage at these buses",
        )
        yield from said_of(
            [str(bus) for bus, row in self.buses.items() if row["VMIN"] >= row["VMAX"]],
            "Buses whose VMIN is not below VMAX get the usual voltage limits",
        )
        for table in ("branch", "dcline"):
            if out := len(self._file.tables[table]) - len(self._in_service(table)):
                yield f"{out} row(s) of mpc.{table} are out of service, and left out."
        if self._in_service("dcline"):
            yield "DC lines keep their saved flow, under constant_power. Their loss is not studied."

    def _in_service(self, table: str) -> list[tuple[int, MatrixRow]]:
        return [
            (number, row)
            for number, row in enumerate(self._file.tables[table], 1)
            if row["BR_STATUS"] > 0 and all(row[end] in self.buses for end in _BUS_COLUMNS[table])
        ]

    def _pu(self, power: float) -> float:
        return round(power / self._file.base_mva, 12)

    def _kv(self, bus: int) -> float:
        return self.buses[bus]["BASE_KV"] or _ANY_KV

    def _device(self, kind: str, bus: int) -> Record:
        return {"idx": f"{kind}_{bus}", "bus": bus, "Vn": self._kv(bus)}

    def _at_buses(self, kind: str, **column_of: str) -> Iterator[Record]:
        for bus, row in self.buses.items():
            values = {key: self._pu(row[column]) for key, column in column_of.items()}
            if any(values.values()):
                yield self._device(kind, bus) | values

    def _bus(self, bus: int, row: MatrixRow) -> Record:
        return {
            "idx": bus,
            "name": self._names[bus] or str(bus),
            "Vn": self._kv(bus),
            "v0": row["VM"],
            "a0": round(math.radians(row["VA"]), 10),
            "area": row.whole("BUS_AREA"),
        }

    def _line(self, number: int, row: MatrixRow) -> Record:
        if not (row["BR_R"] or row["BR_X"]):
            raise row.error("BR_R and BR_X are both 0")
        start, end = row.whole("F_BUS"), row.whole("T_BUS")
        return {
            "idx": f"branch_{number}",
            "bus1": start,
            "bus2": end,
            "Sn": self._file.base_mva,
            "Vn1": self._kv(start),
            "Vn2": self._kv(end),
            "r": row["BR_R"],
            "x": row["BR_X"],
            "b": row["BR_B"],
            "trans": int(bool(row["TAP"] or row["SHIFT"])),
            "tap": row["TAP"] or 1.0,
            "phi": math.radians(row["SHIFT"]),
            "rate_a": _rating_mva(row),
        }

    def _set_point_pu(self, generator: CaseGenerator) -> float:
        bus = self.buses[generator.bus]
        return bus["VM"] if bus["BUS_TYPE"] == _LOAD_BUS else generator.row["VG"]

    def _machine(self, generator: CaseGenerator, v_set_pu: dict[int, float]) -> Record:
        unit, (low_mvar, high_mvar) = generator.unit, generator.reactive_mvar
        if generator.rating_mva <= 0:
            raise InputError(f"{generator.row.place}: neither MBASE nor its limits give its size")
        return self._device("machine", generator.bus) | {
            "idx": unit.name,
            "subidx": unit.machine_id,
            "u": int(generator.is_on),
            "Sn": generator.rating_mva,
            "v0": v_set_pu[generator.bus],
            "p0": self._pu(generator.saved_mw),
            "q0": self._pu(generator.row["QG"]),
            "pmin": self._pu(unit.p_min_mw),
            "pmax": self._pu(unit.p_max_mw),
            "qmin": self._pu(low_mvar),
            "qmax": self._pu(high_mvar),
        }


def _rating_mva(row: MatrixRow) -> float:
    return row["RATE_A"] if math.isfinite(row["RATE_A"]) else 0.0
