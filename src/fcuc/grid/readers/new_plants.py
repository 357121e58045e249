"""Add a study's new farms, batteries and condensers to its case."""

from dataclasses import dataclass
from pathlib import Path

from fcuc.errors import InputError
from fcuc.grid.case import Case, DeviceId, Record
from fcuc.grid.plants import Battery, Farm
from fcuc.grid.readers.converter_plant import grid_following
from fcuc.grid.readers.plant_entries import CondenserEntry
from fcuc.grid.readers.records import in_group, with_defaults
from fcuc.grid.readers.wind_plant import type3_farm

_CONDENSER = {
    "xd": 1.8, "xq": 1.7, "xd1": 0.3, "xq1": 0.55, "xd2": 0.22, "xq2": 0.22, "xl": 0.15, "ra": 0.0,
    "Td10": 8.0, "Tq10": 0.4, "Td20": 0.03, "Tq20": 0.05,
}  # fmt: skip
_CONDENSER_EXCITER = {"TATB": 0.2, "TB": 10.0, "K": 100.0, "TE": 0.1, "EMIN": -3.0, "EMAX": 5.0}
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
        if farm.solar or farm.response:  # ANDES's turbine has no wind to spare for a response
            return self._add(idx, self._following(idx, bus, farm))
        plant = type3_farm(idx, bus, farm.capacity_mw, self.base_mva, farm.supports_voltage)
        return self._add(idx, plant)

    def add_battery(self, battery: Battery) -> DeviceId:
        idx = f"battery_{battery.name}"
        bus = self._numbered_bus(battery.bus, f"battery {battery.name}")
        return self._add(idx, self._following(idx, bus, battery))

    def add_condenser(self, entry: CondenserEntry) -> DeviceId:
        idx, bus = f"condenser_{entry.name}", self._bus(entry.bus, f"condenser {entry.name}")
        rated = {"bus": bus["idx"], "Vn": bus["Vn"], "Sn": entry.rating_mva}
        most_pu = entry.rating_mva / self.base_mva
        limits = {"qmax": most_pu, "qmin": -_UNDEREXCITED_SHARE * most_pu}
        rotor = {"gen": idx, "fn": self.frequency_hz, "M": 2 * entry.inertia_s}
        devices = {
            "PV": rated | limits | {"p0": 0.0, "v0": self._held_voltage_pu(entry, bus)},
            "GENROU": rated | rotor | _CONDENSER,
            "SEXS": {"syn": idx, **_CONDENSER_EXCITER},
        }
        return self._add(idx, {model: [{"idx": idx, **r}] for model, r in devices.items()})

    def _held_voltage_pu(self, entry: CondenserEntry, bus: Record) -> float:
        """Machines that share a bus share its set-point."""
        machines = {r["gen"] for _, r in in_group(self.case, "SynGen") if r["bus"] == bus["idx"]}
        for model, generator in in_group(self.case, "StaticGen"):
            if generator["idx"] in machines:
                held_pu = float(with_defaults(model, generator)["v0"])
                if entry.voltage_pu not in (None, held_pu):
                    raise InputError(
                        f"{self.path}: condenser {entry.name}: voltage_pu is {entry.voltage_pu:g}, "
                        f"but another machine holds bus {entry.bus} at {held_pu:g}"
                    )
                return held_pu
        return entry.voltage_pu or float(with_defaults("Bus", bus)["v0"])

    def _following(self, idx: str, bus: Record, plant: Farm | Battery) -> Case:
        design = plant.rating_mw, plant.response, plant.supports_voltage
        return grid_following(idx, bus, *design, self.base_mva, self.frequency_hz)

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
