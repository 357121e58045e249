"""Where a trajectory's quantities lie among the variables of an ANDES system."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from fcuc.arrays import Bools, Floats, Ints
from fcuc.dynamics.outcome import Trajectory
from fcuc.dynamics.trial import Trial


@dataclass(frozen=True, eq=False)
class Readout:
    """Addresses count the states first and then the algebraic variables."""

    buses: tuple[str, ...]
    machines: tuple[str, ...]
    nominal_hz: float
    base_mva: float
    inertia_mws: Floats
    bus_addresses: Ints  # rows: frequency, voltage
    machine_addresses: Ints  # rows: angle, speed, electrical power, mechanical power

    @classmethod
    def of(cls, system: Any, trial: Trial) -> Self:
        """`system` holds the trial, and is initialised."""
        states, machines = system.dae.n, list(trial.machines)
        frequency = system.BusFreq.get("f", list(trial.meters), "a")
        voltage = system.Bus.get("v", list(trial.buses), "a")
        offsets = {"delta": 0, "omega": 0, "te": states, "tm": states}
        of_machines = [system.SynGen.get(n, machines, "a") + at for n, at in offsets.items()]
        return cls(
            buses=tuple(trial.buses.values()),
            machines=tuple(trial.machines.values()),
            nominal_hz=float(system.config.freq),
            base_mva=float(system.config.mva),
            inertia_mws=system.SynGen.get("M", machines) * system.config.mva / 2,
            bus_addresses=np.array([frequency, voltage]) + states,
            machine_addresses=np.array(of_machines, dtype=np.int64),
        )

    def keeping(self, machines: Bools) -> Self:
        names = tuple(name for name, kept in zip(self.machines, machines, strict=True) if kept)
        return type(self)(
            self.buses,
            names,
            self.nominal_hz,
            self.base_mva,
            self.inertia_mws[machines],
            self.bus_addresses,
            self.machine_addresses[:, machines],
        )

    @property
    def addresses(self) -> Ints:
        return np.concatenate([self.bus_addresses.ravel(), self.machine_addresses.ravel()])

    def trajectory(self, trip_time_s: float, time_s: Floats, values: Floats) -> Trajectory:
        """`values` has a column for each of `addresses`."""
        buses, machines = len(self.buses), len(self.machines)
        frequency, voltage = values[:, :buses], values[:, buses : 2 * buses]
        of_machines = values[:, 2 * buses :].reshape(len(values), 4, machines)
        angle, speed, electrical, mechanical = of_machines.swapaxes(0, 1)
        return Trajectory(
            buses=self.buses,
            machines=self.machines,
            trip_time_s=trip_time_s,
            time_s=time_s,
            frequency_hz=frequency * self.nominal_hz,
            voltage_pu=voltage,
            rotor_angle_rad=angle,
            rotor_speed_hz=speed * self.nominal_hz,
            electrical_mw=electrical * self.base_mva,
            mechanical_mw=mechanical * self.base_mva,
            inertia_mws=self.inertia_mws,
        )
