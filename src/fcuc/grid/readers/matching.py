"""Pair the units table and the wind farms with the generators of a case."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from fcuc.errors import InputError
from fcuc.grid.case import Case, DeviceId, Record
from fcuc.grid.readers.devices import group_of, sources_on
from fcuc.grid.readers.faults import listing
from fcuc.grid.readers.records import in_group

_CANDIDATES_SHOWN = 20


@dataclass(frozen=True)
class Generators:
    """A case's static generators, looked up as people name them: by bus and machine ID.

    `listed_buses` has the bus that the file gives for those that we moved behind a step-up
    transformer. Either bus finds them.
    """

    case: Case
    machine_ids: Mapping[DeviceId, str]
    path: Path
    listed_buses: Mapping[DeviceId, DeviceId] = field(default_factory=dict)

    @cached_property
    def records(self) -> dict[DeviceId, Record]:
        return {record["idx"]: record for _, record in in_group(self.case, "StaticGen")}

    def find(self, bus: str, machine_id: str | None, asker: str) -> DeviceId:
        at_bus = [
            idx
            for idx, record in self.records.items()
            if bus in (str(record["bus"]), self.listed_bus(idx))
        ]
        if not at_bus:
            raise InputError(
                f"{asker}: {self.path} has no generator at bus {bus}; {self._candidates()}"
            )
        named = [
            idx
            for idx in at_bus
            if machine_id is None or self.machine_ids[idx].casefold() == machine_id.casefold()
        ]
        if len(named) != 1:
            known = ", ".join(self.machine_ids[idx] for idx in at_bus)
            cause = "give its id" if machine_id is None else f"{machine_id} is not one of them"
            raise InputError(f"{asker}: bus {bus} of {self.path} has the machines {known}; {cause}")
        return named[0]

    def find_source(self, bus: str, machine_id: str | None, group: str, asker: str) -> DeviceId:
        """As `find`, for a generator that has exactly one dynamic model, of this ANDES group."""
        idx = self.find(bus, machine_id, asker)
        if not any(str(record["idx"]) == bus for record in self.case.get("Bus", [])):
            raise InputError(f"{asker}: bus {bus} of {self.path} is out of service")
        models = [model for model, _ in sources_on(self.case, idx)]
        if [group_of(model) for model in models] != [group]:
            wanted = "synchronous machine" if group == "SynGen" else "converter"
            found = ", ".join(models) or "no dynamic model"
            raise InputError(
                f"{asker}: needs one {wanted}, but {self.describe(idx)} has {found}"
                + "; give it one, or hold it under the study's constant_power" * (not models)
            )
        return idx

    def unclaimed(self, claimed: Sequence[DeviceId], asker: str) -> list[DeviceId]:
        """The generators that nothing claims. Only those out of service may be left so."""
        twice = [idx for idx, count in Counter(claimed).items() if count > 1]
        causes = [f"{self.describe(idx)} is listed twice" for idx in twice]
        rest = [idx for idx in self.records if idx not in claimed]
        if running := [self.describe(idx) for idx in rest if self.records[idx].get("u", 1)]:
            causes.append(
                f"neither a unit nor a wind farm: {'; '.join(running)}. "
                "List each, hold it under constant_power, or take it out of service in the case"
            )
        if causes:
            raise InputError(f"{asker}: {'; '.join(causes)}")
        return rest

    def listed_bus(self, idx: DeviceId) -> str:
        return str(self.listed_buses.get(idx, self.records[idx]["bus"]))

    def name(self, idx: DeviceId) -> str:
        return f"{self.listed_bus(idx)}:{self.machine_ids[idx]}"

    def describe(self, idx: DeviceId) -> str:
        return f"generator {self.name(idx)} of {self.path.name}"

    def _candidates(self) -> str:
        running = [idx for idx, record in self.records.items() if record.get("u", 1)]
        running.sort(key=lambda idx: -self.records[idx].get("p0", 0.0))
        names = listing([self.name(idx) for idx in running], _CANDIDATES_SHOWN)
        return f"those that run are, largest output first, {names or 'none'}"
