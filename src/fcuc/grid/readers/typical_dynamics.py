"""Give units the typical dynamics of their `kind`, where they have none or the study asks."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from fcuc.errors import InputError
from fcuc.grid.case import Case, DeviceId, Record, copy_case
from fcuc.grid.plants import Unit
from fcuc.grid.readers.devices import group_of, sources_on
from fcuc.grid.readers.faults import listing
from fcuc.grid.readers.matching import Generators
from fcuc.grid.readers.records import in_group, with_defaults
from fcuc.grid.readers.study_file import TypicalEntry
from fcuc.grid.readers.table import column_key, name_key
from fcuc.grid.readers.typical_values import DEAD_BAND_HZ, DROOP, EXCITER, TECHNOLOGIES, Technology

_ALL_PARTS = ("machine", "exciter", "governor")
_STATOR_REACTANCES = ("xd", "xq", "xd1", "xq1", "xd2", "xq2", "xl")
_KEPT_OF_A_MACHINE = ("idx", "name", "bus", "gen", "Sn", "Vn", "M", "gammap", "gammaq")


def with_typical_dynamics(
    generators: Generators,
    units: Sequence[Unit],
    entries: Sequence[TypicalEntry],
    frequency_hz: float,
    path: Path,
) -> tuple[Case, tuple[str, ...]]:
    """A copy of the generators' case, and the names of the units that got any typical part."""
    case, given = copy_case(generators.case), []
    for unit, entry in zip(units, _entry_of_each(units, entries, path), strict=True):
        generator = None
        with suppress(InputError):  # reported with the other mismatches, by `claim_generators`
            generator = generators.find(unit.bus, unit.machine_id, unit.name)
        if generator is None:
            continue
        plant = _Plant(case, unit, entry, generators.records[generator], frequency_hz, path)
        sources = sources_on(case, generator)
        if not sources and (entry.kind or unit.kind):
            plant.fit(_ALL_PARTS, plant.bare_machine())
        elif entry.replace and [group_of(model) for model, _ in sources] == ["SynGen"]:
            plant.fit(entry.replace, sources[0][1])
        elif sources and entry.describes_machine:
            raise plant.error("it has a machine model; add `replace: [machine]`, or use `edits`")
        else:
            continue
        given.append(unit.name)
    return {model: records for model, records in case.items() if records}, tuple(given)


def _entry_of_each(
    units: Sequence[Unit], entries: Sequence[TypicalEntry], path: Path
) -> list[TypicalEntry]:
    """Where several entries name a unit, a later one's keys replace an earlier one's."""
    merged = {name_key(unit.name): TypicalEntry() for unit in units}
    for number, entry in enumerate(entries):
        if unknown := [name for name in entry.units or () if name_key(name) not in merged]:
            file, position = entry.origin(path, number)
            raise InputError(
                f"{file}: typical_dynamics.{position}: the units table has no {listing(unknown)}"
            )
        for key in map(name_key, entry.units or list(merged)):
            merged[key] = merged[key].model_copy(update=entry.model_dump(exclude_unset=True))
    return list(merged.values())


@dataclass(frozen=True, eq=False)
class _Plant:
    """`fit` changes `case`."""

    case: Case
    unit: Unit
    entry: TypicalEntry
    generator: Record
    frequency_hz: float
    path: Path

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.path}: typical dynamics of unit {self.unit.name}: {cause}")

    @property
    def technology(self) -> Technology:
        kind = self.entry.kind or self.unit.kind
        if kind is None or column_key(kind) not in TECHNOLOGIES:
            found = f"its kind is {kind!r}" if kind else "it has no kind"
            raise self.error(f"{found}; those with typical data are {', '.join(TECHNOLOGIES)}")
        return TECHNOLOGIES[column_key(kind)]

    def bare_machine(self) -> Record:
        rated = {key: self.generator[key] for key in ("bus", "Sn", "Vn")}
        if (rating_mva := self.entry.rating_mva or rated["Sn"]) < self.unit.p_max_mw:
            raise self.error(
                f"its generator is rated {rating_mva:g} MVA, below its p_max_mw, so its inertia is "
                "unknown; give rating_mva under typical_dynamics"
            )
        links = {"idx": self._own_idx, "gen": self.generator["idx"]}
        return rated | links | {"M": 2 * self.technology.inertia_s}

    def fit(self, parts: Sequence[str], machine: Record) -> None:
        if "machine" in parts:
            self._remove("SynGen", "idx", {machine["idx"]})
            self._add("GENROU", self._machine(machine))
        elif self.entry.describes_machine:
            raise self.error("it keeps its machine model; add machine to `replace`, or use `edits`")
        controller = {"idx": self._own_idx, "syn": machine["idx"]}
        if "exciter" in parts:
            if any(r["idx"] == machine["idx"] for r in self.case.get("GENCLS", [])):
                raise self.error("GENCLS has no field for an exciter; add machine to `replace`")
            self._remove("PSS", "avr", exciters := self._remove("Exciter", "syn", {machine["idx"]}))
            self._remove("VoltComp", "avr", exciters)
            self._add("SEXS", controller | EXCITER)
        if "governor" in parts:
            self._remove("TurbineGov", "syn", {machine["idx"]})
            if (turbine := self.technology.governor) and self.unit.p_max_mw:
                self._add("WSIEG1", controller | turbine | self._speed_control())

    @property
    def _own_idx(self) -> str:
        return f"typical_{self.unit.name}"

    def _machine(self, old: Record) -> Record:
        """A step-up in series with the stator is so much more leakage: no time constant changes."""
        entry, machine = self.entry, self.technology.machine | {"fn": self.frequency_hz}
        machine |= {key: old[key] for key in _KEPT_OF_A_MACHINE if key in old}
        machine["Sn"] = entry.rating_mva or machine["Sn"]
        machine["M"] = 2 * entry.inertia_s if entry.inertia_s else machine["M"]
        machine["xd1"] = entry.transient_reactance_pu or machine["xd1"]
        if not machine["xd2"] < machine["xd1"] < machine["xd"]:
            raise self.error(
                f"transient_reactance_pu is {machine['xd1']:g}, but must lie between the typical "
                f"subtransient {machine['xd2']:g} and synchronous {machine['xd']:g}"
            )
        return machine | {key: machine[key] + entry.step_up_pu for key in _STATOR_REACTANCES}

    def _speed_control(self) -> Record:
        return {
            "Tn": self.unit.p_max_mw,
            "K": 1 / DROOP,
            "db1": DEAD_BAND_HZ / self.frequency_hz,
            "PMAX": 1 + self.unit.overload_mw / self.unit.p_max_mw,
        }

    def _add(self, model: str, record: Record) -> None:
        self.case.setdefault(model, []).append(with_defaults(model, record))

    def _remove(self, group: str, key: str, values: set[DeviceId]) -> set[DeviceId]:
        """Gives the idx of what went."""
        gone = [(model, r) for model, r in in_group(self.case, group) if r[key] in values]
        for model, record in gone:
            self.case[model].remove(record)
        return {record["idx"] for _, record in gone}
