"""Add a study's new farms, batteries and condensers to its case."""

from dataclasses import dataclass
from pathlib import Path

from fcuc.errors import InputError
from fcuc.grid.case import Case, DeviceId, Record
from fcuc.grid.plants import Battery, Farm, Unit
from fcuc.grid.readers.converter_plant import converter_plant
from fcuc.grid.readers.plant_entries import CondenserEntry
from fcuc.grid.readers.records import with_defaults
from fcuc.grid.readers.wind_plant import type3_farm

_CONDENSER = {
    "xd": 1.8, "xq": 1.7, "xd1": 0.3, "xq1": 0.55, "xd2": 0.22, "xq2": 0.22, "xl": 0.15, "ra": 0.0,
    "Td10": 8.0, "Tq10": 0.4, "Td20": 0.03, "Tq20": 0.05,
}  # fmt: skip
_CONDENSER_EXCITER = {"TATB": 0.2, "TB": 10.0, "K": 100.0, "TE": 0.1, "EMIN": -3.0, "EMAX": 5.0}
_STEP_UP_PU = 0.12
_UNDEREXCITED_SHARE = 0.45  # of the rating; with no field at all it would take in 1 / xd


@dataclass(frozen=True, eq=False)
class NewPlants:
    """Each method changes `case`, and returns the new plant's static generator."""

    case: Case
    base_mva: float
    frequency_hz: float
    path: Path

    def add_farm(self, farm: Farm) -> DeviceId:
        idx, bus = f"farm_{farm.name}", self._numbered_bus(farm.bus, f"farm {farm.name}")
        # ANDES's wind turbine has no wind to spare, and its torque loop would undo a response.
        if farm.solar or farm.response or farm.supports_voltage:
            return self._add(idx, converter_plant(idx, bus, farm, self.base_mva, self.frequency_hz))
        return self._add(idx, type3_farm(idx, bus, farm.capacity_mw, self.base_mva))

    def add_battery(self, battery: Battery) -> DeviceId:
        idx = f"battery_{battery.name}"
        bus = self._numbered_bus(battery.bus, f"battery {battery.name}")
        return self._add(idx, converter_plant(idx, bus, battery, self.base_mva, self.frequency_hz))

    def add_condenser(self, entry: CondenserEntry) -> tuple[Unit, DeviceId]:
        """Behind a step-up: held directly, a strong bus would ask for any reactive power at all."""
        idx, bus = f"condenser_{entry.name}", self._bus(entry.bus, f"condenser {entry.name}")
        given = with_defaults("Bus", bus)
        numbers = [b["idx"] for b in self.case["Bus"] if not isinstance(b["idx"], str)]
        terminal, held_pu = max(numbers, default=0) + 1, entry.voltage_pu or given["v0"]
        self.case["Bus"].append(bus | {"idx": terminal, "name": entry.name, "v0": held_pu})
        rated = {"bus": terminal, "Vn": given["Vn"], "Sn": entry.rating_mva}
        ends = {"bus1": terminal, "bus2": bus["idx"], "Vn1": given["Vn"], "Vn2": given["Vn"]}
        most_pu = entry.rating_mva / self.base_mva
        limits = {"qmax": most_pu, "qmin": -_UNDEREXCITED_SHARE * most_pu}
        rotor = {"gen": idx, "fn": self.frequency_hz, "M": 2 * entry.inertia_s}
        devices = {
            "Line": ends | {"Sn": entry.rating_mva, "r": 0.0, "x": _STEP_UP_PU},
            "PV": rated | limits | {"p0": 0.0, "v0": held_pu},
            "GENROU": rated | rotor | _CONDENSER,
            "SEXS": {"syn": idx, **_CONDENSER_EXCITER},
        }
        self._add(idx, {model: [{"idx": idx, **record}] for model, record in devices.items()})
        return entry.unit(str(terminal)), idx

    def _bus(self, name: str, plant: str) -> Record:
        for bus in self.case["Bus"]:
            if str(bus["idx"]) == name:
                return bus
        raise InputError(f"{self.path}: {plant}: the case has no bus {name} in service")

    def _numbered_bus(self, name: str, plant: str) -> Record:
        if isinstance((bus := self._bus(name, plant))["idx"], str):
            raise InputError(f"{self.path}: {plant}: ANDES's converter models need a numbered bus")
        return bus

    def _add(self, idx: str, plant: Case) -> DeviceId:
        for model, records in plant.items():
            self.case.setdefault(model, []).extend(records)
        return idx
