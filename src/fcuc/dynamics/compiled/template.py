"""One ANDES system with every plant in it, from which all samples of a study are started."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np

from fcuc.arrays import Bools, Floats, Ints
from fcuc.dynamics.compiled.initialise import Initialiser, Values
from fcuc.dynamics.compiled.kernels import kernel_source
from fcuc.dynamics.compiled.program import Program, translate
from fcuc.dynamics.compiled.rules import UnsupportedModelError
from fcuc.dynamics.headroom import CONVERTER_ROOM, Changes, charging_limits_pu, plant_changes
from fcuc.dynamics.protocol import SimulationSettings
from fcuc.dynamics.readout import Readout
from fcuc.dynamics.reference import all_online
from fcuc.dynamics.stock import quietly, solved_system
from fcuc.dynamics.trial import study_trial
from fcuc.grid.powerflow import PowerFlow
from fcuc.grid.readers.devices import Device, load_devices, plant_devices
from fcuc.grid.readers.records import with_defaults
from fcuc.grid.scenarios import Scenarios
from fcuc.grid.study import Study

ALWAYS_ON = -1
_SAME_START = 1e-4


@dataclass(frozen=True, eq=False)
class ModelPart:
    program: Program
    source: str
    initialiser: Initialiser
    plant: Ints  # of each device: its position in `Template.switchable`, or ALWAYS_ON

    @property
    def addresses(self) -> Ints:
        """A row for each device, a column for each variable."""
        return np.column_stack([self.initialiser.addresses[v] for v in self.program.variables])


@dataclass(frozen=True, eq=False)
class Template:
    study: Study
    system: Any
    parts: tuple[ModelPart, ...]
    readout: Readout
    reference: tuple[Scenarios, PowerFlow]
    switchable: tuple[Device, ...]  # the resources, then the branches and loads that events lose

    def connected(self, scenarios: Scenarios) -> Bools:
        """Which of `switchable` are connected before each row's contingency."""
        others = len(self.switchable) - len(self.study.grid.resources)
        return np.hstack([scenarios.running, np.ones((len(scenarios), others), bool)])

    def surviving(self, scenarios: Scenarios) -> Bools:
        return self.connected(scenarios) & ~self._lost_in[scenarios.lost]

    @cached_property
    def _lost_in(self) -> Bools:
        """A row for each contingency, and a last one for NO_TRIP."""
        lost = [*map(self.study.devices_lost_in, self.study.grid.contingencies), []]
        return np.array([[device in devices for device in self.switchable] for devices in lost])

    def start(self, scenarios: Scenarios, flows: Sequence[PowerFlow]) -> tuple[Floats, Floats]:
        """Each sample's initial variables, and the slots of all its devices."""
        system, base_mva = self.system, self.study.grid.base_mva
        voltage = np.array([flow.voltage_pu for flow in flows])
        xy = np.zeros((len(flows), system.dae.n + system.dae.m))
        xy[:, system.Bus.a.a + system.dae.n] = np.angle(voltage)
        xy[:, system.Bus.v.a + system.dae.n] = np.abs(voltage)

        started = self._static_generators(scenarios, flows, np.abs(voltage))
        started["Bus"] = {"v": np.abs(voltage), "a": np.angle(voltage)}
        loads = {"p0": scenarios.load_p_mw / base_mva, "q0": scenarios.load_q_mvar / base_mva}
        changes = [plant_changes(self.study, scenario) for scenario in scenarios.each]
        with np.errstate(all="ignore"):  # plants that are off start as nonsense, and are not used
            for part in self.parts:
                model = part.initialiser.model
                known = {
                    name: self._linked(service, started, xy)
                    for name, service in model.services_ext.items()
                }
                known |= loads if model is system.PQ else {}
                if self.study.psse_torque and model.group == "SynGen":
                    # D includes the template's own output (`with_psse_torque`): swap in ours.
                    known["D"] = model.D.v + known["p0s"] - model.p0s.v
                if model.group == "RenExciter":
                    known["PMAX"] = self._converter_limits_pu(model, known["p0"])
                known |= _changed(part.initialiser, known, changes)
                started[model.class_name] = part.initialiser.start(xy, known)
            for part in self.parts:
                part.initialiser.finish(xy, started[part.program.name])
        for (name, idx), limit_pu in charging_limits_pu(self.study).items():
            started[name]["Ipmin"][:, system.models[name].idx2uid(idx)] = limit_pu
        slots = [_packed(part.program, started[part.program.name]) for part in self.parts]
        return xy, np.hstack(slots)

    def _converter_limits_pu(self, model: Any, delivered_pu: Floats) -> Floats:
        """As `limit_converters` sets them in a trial."""
        name, rating_pu = model.class_name, np.array(model.Sn.v) / self.study.grid.base_mva
        own = np.array([with_defaults(name, record)["PMAX"] for record in self.study.case[name]])
        return np.minimum(own * rating_pu, delivered_pu + CONVERTER_ROOM * rating_pu)

    def _static_generators(
        self, scenarios: Scenarios, flows: Sequence[PowerFlow], voltage_pu: Floats
    ) -> dict[str, Values]:
        study, grid = self.study, self.study.grid
        units_mva = np.array([flow.p_mw + 1j * flow.q_mvar for flow in flows])
        converters_mva = scenarios.converter_mw + 1j * np.array([f.converter_mvar for f in flows])
        output_pu = np.hstack([units_mva, converters_mva]) / grid.base_mva
        held_pu = voltage_pu[:, grid.resource_bus]
        values = {}
        for model in (self.system.PV, self.system.Slack):
            at = [study.generators.index(idx) for idx in model.idx.v]
            s_pu = output_pu[:, at]
            values[model.class_name] = {"p": s_pu.real, "q": s_pu.imag, "v": held_pu[:, at]}
        return values

    def _linked(self, service: Any, started: dict[str, Values], xy: Floats) -> Floats:
        """A service that copies a value of another device, as that device has it by now."""
        holder = getattr(self.system, service.model)
        columns = np.tile(np.asarray(service.v, float), (len(xy), 1))
        for column, idx in enumerate(service.indexer.v):
            if idx is None or service.attr != "v":
                continue
            model = holder.idx2model(idx) if service.model in self.system.groups else holder
            uid, variable = model.idx2uid(idx), model.cache.all_vars.get(service.src)
            if variable is not None and model.group != "StaticGen":
                offset = self.system.dae.n if variable.v_code == "y" else 0
                columns[:, column] = xy[:, variable.a[uid] + offset]
            elif service.src in started.get(model.class_name, {}):
                columns[:, column] = started[model.class_name][service.src][:, uid]
        return columns


def build_template(study: Study, settings: SimulationSettings) -> Template:
    """Raises UnsupportedModelError if the study needs stock ANDES. Compiles nothing."""
    reference = all_online(study)
    if reference is None:
        raise UnsupportedModelError("no power flow was found with every unit online")
    scenario, flow = reference
    trial = study_trial(study, scenario, flow, settings)
    with quietly():
        system = solved_system(trial.case, trial.config)
        if not system.PFlow.converged:
            raise UnsupportedModelError("ANDES finds no power flow with every unit online")
        models = [m for m in system.exist.tds.values() if m.group != "StaticGen"]
        given = [_given_values(model) for model in models]
        system.TDS.init()

    families = {"StaticGen": plant_devices(trial.case), "StaticLoad": load_devices(trial.case)}
    lost = map(study.devices_lost_in, study.grid.contingencies)
    switchable: tuple[Device, ...] = tuple(dict.fromkeys(chain.from_iterable(lost)))
    plant_of = {
        device: position
        for position, (group, idx) in enumerate(switchable)
        for device in (families[group][idx] if group in families else [(group, idx)])
    }
    parts = []
    for model, values in zip(models, given, strict=True):
        if model.cache.all_vars:
            program = translate(model)
            initialiser = Initialiser(model, program, values, system.dae.n)
            plant = np.array([plant_of.get((model.group, idx), ALWAYS_ON) for idx in model.idx.v])
            parts.append(ModelPart(program, kernel_source(program), initialiser, plant))
    template = Template(
        study, system, tuple(parts), Readout.of(system, trial), reference, switchable
    )

    expected = system.dae.xy.copy()
    [started], _ = template.start(scenario, [flow])
    if len(wrong := np.flatnonzero(~np.isclose(started, expected, _SAME_START, _SAME_START))):
        name = system.dae.xy_name[wrong[0]]
        raise UnsupportedModelError(f"the start of {name} could not be reproduced")
    return template


def _changed(initialiser: Initialiser, known: Values, changes: Sequence[Changes]) -> Values:
    """The parameters of one model that the samples' `changes` touch, on ANDES's bases."""
    model, values = initialiser.model, Values()
    for row, of_sample in enumerate(changes):
        for (name, idx), record in of_sample.items():
            for key, value in record.items() if name == model.class_name else ():
                if key not in values:
                    unchanged = known.get(key, initialiser.given[key])
                    values[key] = unchanged * np.ones((len(changes), 1))
                uid = model.idx2uid(idx)
                values[key][row, uid] = value * model.num_params[key].pu_coeff[uid]
    return values


def _given_values(model: Any) -> Values:
    """Initialisation changes flags and widens limits in place, so copy them first."""
    values = {name: parameter.v for name, parameter in model.num_params.items()}
    for part in model.discrete.values():
        values |= dict(zip(part.get_names(), part.get_values(), strict=True))
    numeric = {name: np.array(v) for name, v in values.items() if np.array(v).dtype.kind in "bif"}
    return {name: value for name, value in numeric.items() if name not in ("u", "ue")}


def _packed(program: Program, values: Values) -> Floats:
    rows = np.empty((*values["u"].shape, program.width))
    for name, slot in program.slots.items():
        rows[:, :, slot] = values[name].real
        if name in program.complex_names:
            rows[:, :, slot + 1] = values[name].imag
    return rows.reshape(len(rows), -1)
