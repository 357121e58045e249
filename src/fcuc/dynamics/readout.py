"""Where a trajectory's quantities lie among the variables of an ANDES system."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any, Self

import numpy as np

from fcuc.arrays import Floats, Ints
from fcuc.dynamics.outcome import ConverterDroop, Governors, Trajectory
from fcuc.dynamics.trial import Trial
from fcuc.grid.readers.governors import governor_response
from fcuc.grid.readers.records import in_group


@dataclass(frozen=True, eq=False)
class Readout:
    """Addresses count the states first and then the algebraic variables."""

    buses: tuple[str, ...]
    machines: tuple[str, ...]
    converters: tuple[str, ...]
    nominal_hz: float
    base_mva: float
    machine_data: Floats  # rows: inertia, and the fields of `Governors`
    bus_addresses: Ints  # rows: frequency, voltage
    machine_addresses: Ints  # rows: angle, speed, electrical and mechanical power, field voltage
    converter_addresses: Ints  # rows: active and reactive power
    droops: tuple[ConverterDroop, ...]
    # These two are read only at a run's last instant, and so are not among `addresses`.
    angle_addresses: Ints  # of the buses
    terminal_addresses: Ints  # rows: the machines' active and reactive power

    @classmethod
    def of(cls, system: Any, trial: Trial) -> Self:
        """`system` holds the trial, and is initialised."""
        states, machines, converters = system.dae.n, list(trial.machines), list(trial.converters)
        nominal_hz, base_mva = float(system.config.freq), float(system.config.mva)
        frequency = system.BusFreq.get("f", list(trial.meters), "a")
        voltage = system.Bus.get("v", list(trial.buses), "a")
        offsets = {"delta": 0, "omega": 0, "te": states, "tm": states, "vf": states}
        of_machines = [system.SynGen.get(n, machines, "a") + at for n, at in offsets.items()]
        of_converters = [[system.RenGen.get(n, c, "a") for c in converters] for n in ("Pe", "Qe")]
        terminals = [system.SynGen.get(n, machines, "a") for n in ("Pe", "Qe")]
        records = {record["idx"]: record for _, record in in_group(trial.case, "SynGen")}
        responses = [
            governor_response(trial.case, records[idx], nominal_hz, base_mva) for idx in machines
        ]
        machine_data = [
            system.SynGen.get("M", machines) * base_mva / 2,
            [response.droop_mw_per_hz for response in responses],
            [response.max_mw for response in responses],
            system.SynGen.get("D", machines) * base_mva / nominal_hz,
        ]
        return cls(
            buses=tuple(trial.buses.values()),
            machines=tuple(trial.machines.values()),
            converters=tuple(trial.converters.values()),
            nominal_hz=nominal_hz,
            base_mva=base_mva,
            machine_data=np.array(machine_data, float),
            bus_addresses=np.array([frequency, voltage]) + states,
            machine_addresses=np.array(of_machines, dtype=np.int64),
            converter_addresses=np.array(of_converters, dtype=np.int64) + states,
            droops=trial.droops,
            angle_addresses=np.array(system.Bus.get("a", list(trial.buses), "a"), np.int64)
            + states,
            terminal_addresses=np.array(terminals, np.int64) + states,
        )

    def keeping(self, names: Collection[str]) -> Self:
        """With only these machines and converters."""
        machines = [k for k, name in enumerate(self.machines) if name in names]
        converters = [k for k, name in enumerate(self.converters) if name in names]
        return replace(
            self,
            machines=tuple(self.machines[k] for k in machines),
            converters=tuple(self.converters[k] for k in converters),
            machine_data=self.machine_data[:, machines],
            machine_addresses=self.machine_addresses[:, machines],
            converter_addresses=self.converter_addresses[:, converters],
            terminal_addresses=self.terminal_addresses[:, machines],
        )

    def derated(self, max_mw: Mapping[str, float]) -> Self:
        """With the governors of these machines ending no higher than this."""
        data = self.machine_data.copy()
        for k, name in enumerate(self.machines):
            if name in max_mw and data[1, k] > 0:
                data[2, k] = min(data[2, k], max_mw[name])
        return replace(self, machine_data=data)

    @cached_property
    def addresses(self) -> Ints:
        tables = (self.bus_addresses, self.machine_addresses, self.converter_addresses)
        return np.concatenate([table.ravel() for table in tables])

    def columns_of(self, part: "Readout") -> Ints:
        """Where the addresses of a part of this readout lie among its own."""
        return self._column_of_address[part.addresses]

    @cached_property
    def _column_of_address(self) -> Ints:
        columns = np.zeros(self.addresses.max() + 1, np.int64)
        columns[self.addresses] = np.arange(len(self.addresses))
        return columns

    def trajectory(
        self, trip_time_s: float, time_s: Floats, values: Floats, last: Floats
    ) -> Trajectory:
        """`values` has a column for each of `addresses`. `last` is all the variables at the end."""
        last_active, last_reactive = last[self.terminal_addresses] * self.base_mva
        widths = [len(self.buses)] * 2 + [len(self.machines)] * 5 + [len(self.converters)]
        values = np.asfortranarray(values)  # most measurements run down a column, along time
        frequency, voltage, angle, speed, electrical, mechanical, field, active, reactive = (
            values[:, first:end] for first, end in pairwise([0, *accumulate(widths), None])
        )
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
            inertia_mws=self.machine_data[0],
            governors=Governors(*self.machine_data[1:]),
            field_pu=field,
            converters=self.converters,
            converter_mw=active * self.base_mva,
            converter_mvar=reactive * self.base_mva,
            droops=self.droops,
            last_angle_rad=last[self.angle_addresses],
            last_machine_mva=last_active + 1j * last_reactive,
        )
