"""A complete ANDES case for one trip: operating point, meters, event and settings."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fcuc.dynamics.headroom import (
    CONVERTER_ROOM,
    charging_limits_pu,
    converter_droops,
    plant_changes,
)
from fcuc.dynamics.outcome import ConverterDroop
from fcuc.dynamics.protocol import SimulationSettings
from fcuc.grid.case import Case, DeviceId, Record, copy_case
from fcuc.grid.models import notice_of_own_models
from fcuc.grid.powerflow import PowerFlow
from fcuc.grid.readers.corrections import with_psse_torque
from fcuc.grid.readers.devices import Device, group_of, sources_on, without_plants
from fcuc.grid.readers.records import in_group, with_defaults
from fcuc.grid.scenarios import NO_TRIP, Scenarios
from fcuc.grid.study import Study

TRIP_TIME_S = 0.1
_METER_TIME_CONSTANT_S = 0.025  # at half the step, the trapezoidal rule does not ring
_LOAD_SHARES = {"power": (1, 0, 0), "current": (0, 1, 0), "impedance": (0, 0, 1)}
# ANDES's dynamic loads read their status only at the start. These constants hold their power.
_LOAD_CONSTANTS = {"FLoad": ("pv0", "qv0"), "ZIP": ("pp0", "pi0", "pz0", "qp0", "qi0", "qz0")}

Config = dict[str, dict[str, Any]]


@dataclass(frozen=True, eq=False)
class Trial:
    """The dictionaries give names by ANDES idx, of the devices that stay connected."""

    case: Case
    config: Config
    buses: dict[DeviceId, str]
    meters: tuple[DeviceId, ...]  # the BusFreq of each bus
    machines: dict[DeviceId, str]
    converters: dict[DeviceId, str]
    trip_time_s: float
    droops: tuple[ConverterDroop, ...] = ()

    def to_json(self, end_time_s: float = 0.0) -> str:
        """A file for `andes run -r tds`, running to `end_time_s` if the run was extended."""
        tds = self.config["TDS"] | {"tf": max(self.config["TDS"]["tf"], end_time_s)}
        rows = [
            {"section": section, "key": key, "value": value}
            for section, values in (self.config | {"TDS": tds}).items()
            for key, value in values.items()
        ]
        return json.dumps(
            {"_config": rows} | notice_of_own_models(self.case) | self.case, allow_nan=False
        )


def make_trial(
    case: Case,
    lost: Sequence[Device],
    names: dict[DeviceId, str],
    settings: SimulationSettings,
    *,
    base_mva: float,
    frequency_hz: float,
    load_model: str,
    trip_time_s: float = TRIP_TIME_S,
) -> Trial:
    """Switch off static generators, branches and loads of a case as it stands.

    `names` are by static generator.
    """
    case = copy_case(case)
    _widen_ieesgo_limits(case, base_mva)
    meter = {"Tf": _METER_TIME_CONSTANT_S, "Tw": _METER_TIME_CONSTANT_S, "fn": frequency_hz}
    ours = {f"meter_{bus['idx']}": bus["idx"] for bus in case["Bus"]}
    case["BusFreq"] = [record for record in case.get("BusFreq", []) if record["idx"] not in ours]
    case["BusFreq"] += [{"idx": idx, "bus": bus, **meter} for idx, bus in ours.items()]
    for model, record in [pair for device in lost for pair in _switched_with(case, device)]:
        event = {"model": model, "dev": record["idx"], "t": trip_time_s}
        if model in _LOAD_CONSTANTS:
            event |= {"attr": "v", "method": "=", "amount": 0.0}
            case.setdefault("Alter", []).extend(event | {"src": c} for c in _LOAD_CONSTANTS[model])
        else:
            case.setdefault("Toggle", []).append(event)

    # ANDES can widen a limit that the initial point lies beyond. That is right only for a governor,
    # which is then left with no room in that direction.
    config: Config = {}
    for model in case:
        if group_of(model) == "TurbineGov":
            config[model] = {"adjust_lower": 1, "adjust_upper": 1}
        elif group_of(model) in ("Exciter", "PSS", "RenGen", "RenExciter", "RenPlant"):
            config[model] = {"allow_adjust": 0}
    power, current, impedance = _LOAD_SHARES[load_model]
    config["System"] = {"mva": base_mva, "freq": frequency_hz}
    config["PQ"] = {"pq2z": 0, "p2p": power, "p2i": current, "p2z": impedance}
    config["TDS"] = {
        "tf": trip_time_s + settings.horizon_s,
        "tstep": settings.step_s,
        "tol": settings.tolerance,
        "linesearch": 0,
        "criteria": 0,  # ANDES's angle test counts the tripped machine, and stops sound runs
        "no_tqdm": 1,
    }
    machines, converters = (
        {
            record["idx"]: names[record["gen"]]
            for _, record in in_group(case, group)
            if ("StaticGen", record["gen"]) not in lost and record.get("u", 1)
        }
        for group in ("SynGen", "RenGen")
    )
    buses = {idx: str(idx) for idx in ours.values()}
    return Trial(case, config, buses, tuple(ours), machines, converters, trip_time_s)


def _switched_with(case: Case, device: Device) -> list[tuple[str, Record]]:
    group, idx = device
    if group == "StaticGen":
        return sources_on(case, idx)
    if group == "StaticLoad":
        in_its_place = [(m, r) for m, r in in_group(case, "DynLoad") if r["pq"] == idx and r["u"]]
        if in_its_place:
            return in_its_place
    return [(model, record) for model, record in in_group(case, str(group)) if record["idx"] == idx]


def study_trial(
    study: Study, scenario: Scenarios, flow: PowerFlow, settings: SimulationSettings
) -> Trial:
    """The trial of a scenario's first row, whose power flow is `flow`."""
    grid, lost = study.grid, int(scenario.lost[0])
    trial = make_trial(
        _at_operating_point(study, scenario, flow),
        [] if lost == NO_TRIP else study.devices_lost_in(grid.contingencies[lost]),
        dict(zip(study.generators, (resource.name for resource in grid.resources), strict=True)),
        settings,
        base_mva=grid.base_mva,
        frequency_hz=grid.frequency_hz,
        load_model=study.load_model,
    )
    trial = able_to_charge(trial, charging_limits_pu(study))
    return replace(trial, droops=converter_droops(grid, scenario))


def able_to_charge(trial: Trial, limits_pu: Mapping[tuple[str, DeviceId], float]) -> Trial:
    """Give these converter controls a least active current below 0, on the system base.

    ANDES fixes that limit at 0, and has no parameter for it. So we let ANDES widen it to the
    starting point, and an event sets it at the trip.
    """
    if not limits_pu:
        return trial
    event = {"t": trial.trip_time_s, "src": "Ipmin", "attr": "v", "method": "="}
    events = [
        event | {"idx": idx, "model": m, "dev": idx, "amount": pu}
        for (m, idx), pu in limits_pu.items()
    ]
    widened = {model: {"adjust_lower": 1, "adjust_upper": 0} for model, _ in limits_pu}
    case = trial.case | {"Alter": events + trial.case.get("Alter", [])}
    return replace(trial, case=case, config=trial.config | widened)


def saved_charging_limits_pu(case: Case, base_mva: float) -> dict[tuple[str, DeviceId], float]:
    """For `able_to_charge`: the current limit of each converter that a case saved as charging."""
    converters = {r["idx"]: with_defaults(model, r) for model, r in in_group(case, "RenGen")}
    charging = {r["idx"] for _, r in in_group(case, "StaticGen") if r.get("p0", 0) < 0}
    return {
        (model, control["idx"]): -with_defaults(model, control)["Imax"] * converter["Sn"] / base_mva
        for model, control in in_group(case, "RenExciter")
        if (converter := converters[control["reg"]])["gen"] in charging
    }


def _at_operating_point(study: Study, scenario: Scenarios, flow: PowerFlow) -> Case:
    """Offline plants are left out, and the solved state is ANDES's starting guess."""
    grid, running = study.grid, scenario.running[0]
    generators = study.generators
    case = without_plants(study.case, (g for g, on in zip(generators, running) if not on))  # noqa: B905
    voltage, angle = np.abs(flow.voltage_pu).tolist(), np.angle(flow.voltage_pu).tolist()
    for bus, v_pu, angle_rad in zip(case["Bus"], voltage, angle, strict=True):
        bus.update(v0=v_pu, a0=angle_rad)
    loads_pu = (scenario.load_p_mw[0] + 1j * scenario.load_q_mvar[0]) / grid.base_mva
    for load, s_pu in zip(case["PQ"], loads_pu.tolist(), strict=True):
        load.update(p0=s_pu.real, q0=s_pu.imag)

    records = {record["idx"]: record for record in case.pop("PV", []) + case.pop("Slack", [])}
    converter_mva = scenario.converter_mw[0] + 1j * flow.converter_mvar
    output_pu = np.append(flow.p_mw + 1j * flow.q_mvar, converter_mva) / grid.base_mva
    buses = grid.resource_bus
    static: list[Record] = []
    for plant in np.flatnonzero(running):
        record, s_pu = records[generators[plant]], complex(output_pu[plant])
        record.pop("a0", None)
        # A converter holds the voltage at which it gives the reactive power asked of it.
        static.append(record | {"p0": s_pu.real, "q0": s_pu.imag, "v0": voltage[buses[plant]]})
    case["Slack"] = [static[0] | {"a0": angle[buses[running.argmax()]]}]
    case["PV"] = static[1:]
    limit_converters(case, grid.base_mva)
    for (model, idx), changes in plant_changes(study, scenario).items():
        for record in case.get(model, []):
            record.update(changes if record["idx"] == idx else {})
    return with_psse_torque(case, grid.base_mva) if study.psse_torque else case


def limit_converters(case: Case, base_mva: float) -> None:
    """Hold each farm's power order at what it delivers: no more wind is known to be there."""
    converters = {r["idx"]: with_defaults(model, r) for model, r in in_group(case, "RenGen")}
    output_pu = {record["idx"]: record["p0"] for _, record in in_group(case, "StaticGen")}
    for model, control in in_group(case, "RenExciter"):
        converter = converters[control["reg"]]
        delivered = output_pu[converter["gen"]] * base_mva / converter["Sn"]
        control["PMAX"] = min(with_defaults(model, control)["PMAX"], delivered + CONVERTER_ROOM)
    # ANDES lets a large command jump past PMAX, so the plant control's addition is cut off first.
    for model, plant in in_group(case, "RenPlant"):
        plant["Pmax"] = min(with_defaults(model, plant)["Pmax"], CONVERTER_ROOM / 2)


def _widen_ieesgo_limits(case: Case, base_mva: float) -> None:
    """A unit at full output also covers its stator loss, a little beyond its governor's limit.

    ANDES then raises the limit to that point, but for IEESGO too late to start from it.
    """
    if not case.get("IEESGO"):
        return
    buses = {bus["idx"]: with_defaults("Bus", bus) for bus in case["Bus"]}
    machines = {r["idx"]: with_defaults(model, r) for model, r in in_group(case, "SynGen")}
    generators = {record["idx"]: record for _, record in in_group(case, "StaticGen")}
    for governor in case["IEESGO"]:
        machine = machines[governor["syn"]]
        point, bus = generators[machine["gen"]], buses[machine["bus"]]
        ra_pu = machine["ra"] * base_mva / machine["Sn"] * (machine["Vn"] / bus["Vn"]) ** 2
        torque_pu = point["p0"] + ra_pu * (point["p0"] ** 2 + point["q0"] ** 2) / bus["v0"] ** 2
        limits = with_defaults("IEESGO", governor)
        governor.update(PMIN=min(limits["PMIN"], torque_pu), PMAX=max(limits["PMAX"], torque_pu))
