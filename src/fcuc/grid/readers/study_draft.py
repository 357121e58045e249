"""A first study for a case: its own IDs and limits, with placeholders for what it cannot know."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fcuc.arrays import Floats
from fcuc.errors import InputError
from fcuc.grid.case import Case, DeviceId
from fcuc.grid.plants import Unit
from fcuc.grid.readers.devices import group_of, sources_on
from fcuc.grid.readers.dyr_entries import read_entries
from fcuc.grid.readers.dyr_layouts import EVENTS, layouts, nearest_model
from fcuc.grid.readers.faults import listing
from fcuc.grid.readers.matching import Generators
from fcuc.grid.readers.psse_dyr import lacks
from fcuc.grid.readers.records import with_defaults
from fcuc.grid.readers.study_file import BusEntry, FarmEntry, HeldEntry

_MOST_OF_RATING = 1.25  # a maximum beyond this is the file's way of giving none
_CONDENSER_OF_RATING = 0.01
_UNLIMITED_MVAR = 9999.0
# The placeholders. A unit's marginal cost rises with its output as a share of the saved one, so
# that the first schedules stay near the one dispatch that the network is known to carry.
_MINIMUM_SHARE = 0.3
_COST_PER_MWH_FROM_SHARE = {0.0: 20.0, 0.75: 30.0, 0.85: 35.0, 0.95: 40.0, 1.05: 60.0}
_NO_LOAD_COST_PER_MW_H, _STARTUP_COST_PER_MW = 1.0, 30.0
_MINIMUM_TIME_H = 2.0
_USUAL_VOLTAGE_PU, _VOLTAGE_ROOM_PU = (0.9, 1.1), 0.05  # a bus gets this room about its saved one
_DAILY_SWING, _PEAK_HOUR = 0.2, 17


@dataclass(frozen=True, eq=False)
class Draft:
    units: list[Unit]
    farms: list[FarmEntry]
    held: list[HeldEntry]
    voltage_limits: list[BusEntry]
    load_mw: Floats  # for each hour, net of what is held
    farm_mw: list[float]  # the same in every hour
    notes: list[str]


def lacking_models(dyr: Path) -> dict[str, str | None]:
    """The models of a dyr file that we do not have, each with the nearest that we do."""
    named = {entry.model for entry in read_entries(dyr)} - {*layouts(), *EVENTS}
    return {model: nearest_model(model) for model in sorted(named) if lacks(model)}


def draft_study(generators: Generators, base_mva: float) -> Draft:
    """Machines become units, and converter plants farms. Whatever else runs is held as it is."""
    case, units, farms, held, farm_mw = generators.case, [], [], [], []
    load_mw = base_mva * sum(load["p0"] for load in case.get("PQ", []) if load["u"])
    live = {bus["idx"] for bus in case["Bus"] if bus["u"]}
    left_out, widened = [], []
    for idx, record in generators.records.items():
        groups = [group_of(model) for model, _ in sources_on(case, idx)]
        saved_mw, place = record["u"] * record["p0"] * base_mva, _place(generators, idx)
        only_pumps = record["pmin"] < 0 >= record["pmax"] and not saved_mw
        if record["bus"] not in live or (only_pumps and not record["u"]):
            left_out.append(generators.name(idx))
        elif groups == ["SynGen"] and saved_mw >= 0:
            units.append(unit := _unit(generators, idx, base_mva))
            if record["u"] and not record["qmin"] <= record["q0"] <= record["qmax"]:
                widened += [unit.name] * (unit.q_min_mvar is not None)
        elif (
            groups == ["RenGen"] and saved_mw >= 0 and (most := _max_mw(generators, idx, base_mva))
        ):
            farm = {"name": _name("W", generators, idx), "capacity_mw": most}
            farms.append(FarmEntry.model_validate(farm | place))
            farm_mw.append(min(round(saved_mw, 1), most))
        elif record["u"]:
            held.append(HeldEntry.model_validate(place))
            load_mw -= saved_mw
        else:
            left_out.append(generators.name(idx))
    if not units:
        raise InputError(
            f"{generators.path}: no generator has a synchronous machine model; give dyr=FILE"
        )
    if load_mw <= 0:
        raise InputError(f"{generators.path}: the case has no load for its units to serve")
    notes = []
    if left_out:
        notes.append(f"left out machine(s) {listing(left_out)}, which are off and cannot generate")
    if widened:
        notes.append(f"the reactive range of {listing(widened)} is widened to the saved output")
    shape = 1 - _DAILY_SWING * np.sin(np.pi * (np.arange(24) - _PEAK_HOUR) / 24) ** 2
    if limits := _voltage_limits(case):
        notes.append(
            f"{len(limits)} buses are saved within {_VOLTAGE_ROOM_PU:g} pu of the usual voltage "
            "limits, or beyond them, and get `voltage_limits` of their own"
        )
    return Draft(units, farms, held, limits, np.round(load_mw * shape, 1), farm_mw, notes)


def _voltage_limits(case: Case) -> list[BusEntry]:
    """The ends of a series capacitor, say, run well above 1.1 pu."""
    entries, (low_pu, high_pu) = [], _USUAL_VOLTAGE_PU
    for bus in case["Bus"]:
        saved_pu = with_defaults("Bus", bus)["v0"]
        least_pu, most_pu = (round(saved_pu + s * _VOLTAGE_ROOM_PU, 2) for s in (-1, 1))
        if bus["u"] and 0 < least_pu < low_pu:
            entries.append(BusEntry(bus=str(bus["idx"]), v_min_pu=least_pu))
        elif bus["u"] and high_pu < most_pu <= 2:
            entries.append(BusEntry(bus=str(bus["idx"]), v_max_pu=most_pu))
    return entries


def _place(generators: Generators, idx: DeviceId) -> dict[str, str]:
    return {"bus": generators.listed_bus(idx), "id": generators.machine_ids[idx]}


def _name(prefix: str, generators: Generators, idx: DeviceId) -> str:
    """An ID such as `&1` is spelt so that it stays apart from `1` in a table's headings."""
    spelt = re.sub(r"[^\w:]", lambda sign: f"x{ord(sign[0]):x}", generators.name(idx))
    return prefix + spelt.replace(":", "_")


def _max_mw(generators: Generators, idx: DeviceId, base_mva: float) -> float:
    record, [(model, source)] = generators.records[idx], sources_on(generators.case, idx)
    saved_mw, given_mw = record["u"] * record["p0"] * base_mva, record["pmax"] * base_mva
    rating_mva = with_defaults(model, source)["Sn"]
    if saved_mw > rating_mva:  # then that is only a base for the machine's data
        rating_mva = _MOST_OF_RATING * saved_mw
    most_mw = max(given_mw if given_mw <= _MOST_OF_RATING * rating_mva else rating_mva, saved_mw)
    return round(most_mw, 1) if most_mw > _CONDENSER_OF_RATING * rating_mva else 0.0


def _unit(generators: Generators, idx: DeviceId, base_mva: float) -> Unit:
    record, max_mw = generators.records[idx], _max_mw(generators, idx, base_mva)
    saved_mw, min_mw = record["u"] * record["p0"] * base_mva, record["pmin"] * base_mva
    if not 0 < min_mw <= max_mw:
        min_mw = _MINIMUM_SHARE * max_mw
    min_mw = min(round(min(min_mw, saved_mw or min_mw), 1), max_mw)
    steps = [(round(share * saved_mw, 1), cost) for share, cost in _COST_PER_MWH_FROM_SHARE.items()]
    cost_per_mwh = max(cost for from_mw, cost in steps if from_mw <= min_mw)
    segments = {from_mw: cost for from_mw, cost in steps if min_mw < from_mw < max_mw}
    at_minimum = min_mw * (steps[0][1] if saved_mw else cost_per_mwh)
    reactive_pu = [record["qmin"], record["qmax"], *[record["q0"]] * bool(record["u"])]
    low_mvar, high_mvar = (round(pick(reactive_pu) * base_mva, 1) for pick in (min, max))
    limited = record["qmin"] < record["qmax"] and min(-low_mvar, high_mvar) < _UNLIMITED_MVAR
    return Unit(
        name=_name("G", generators, idx),
        bus=generators.listed_bus(idx),
        machine_id=generators.machine_ids[idx],
        p_min_mw=min_mw,
        p_max_mw=max_mw,
        q_min_mvar=low_mvar if limited else None,
        q_max_mvar=high_mvar if limited else None,
        fixed_cost_per_h=round(at_minimum + _NO_LOAD_COST_PER_MW_H * max_mw),
        marginal_cost_per_mwh=cost_per_mwh,
        segments=tuple(segments.items()),
        startup_cost=round(_STARTUP_COST_PER_MW * max_mw),
        ramp_up_mw_per_h=max_mw,
        ramp_down_mw_per_h=max_mw,
        min_up_h=_MINIMUM_TIME_H,
        min_down_h=_MINIMUM_TIME_H,
        unread=(("economics", "placeholder"),),
    )
