"""Give a converter plant our own models wherever ANDES's would not follow WECC's diagrams.

The plants that a study adds are set up for ANDES's models, and none of these tests catches them,
so an exported case reads back as it was.
"""

from collections import Counter
from itertools import pairwise

from fcuc.errors import InputError
from fcuc.grid.case import Case, DeviceId, Record
from fcuc.grid.models import STAND_IN
from fcuc.grid.readers.records import in_group, with_defaults

# ANDES's REPCA1 has no parameter for the direction of the monitored flow, so its name says it.
FLOW_FROM = ", flow from bus "
# Of REPCA1, the settings that ANDES has on the system base.
PLANT_POWERS = ("Ddn", "Dup", "femax", "femin", "Pmax", "Pmin")
_UNLIMITED = 999.0
_FAST_PER_S = 5.0  # of the rating: the whole current within 0.2 s
_POINTS = range(1, 5)
_PLANT_FAULT = "limits only the change of its orders, and misreads the flow"


def correct_converters(case: Case, base_mva: float) -> list[str]:
    """Change `case` in place, and give a note for each kind of correction made."""
    converters = {r["idx"]: with_defaults(model, r) for model, r in in_group(case, "RenGen")}
    plants = {r["ree"]: with_defaults("REPCA1", r) for r in case.get("REPCA1", [])}
    driven = {record["ree"] for _, record in in_group(case, "RenGovernor")}
    with_torque = _under_torque_control(case)
    replaced = Counter[tuple[str, str]]()
    remote = 0
    for model, record in list(in_group(case, "RenExciter")):
        control = with_defaults(model, record)
        idx, converter = control["idx"], converters[control["reg"]]
        plant = plants.get(idx)
        if fault := _fault_of(model, control, plant, idx in driven):
            if model == "REECA1":
                control |= _filled_tables(control) | {"torque": float(idx in with_torque)}
            _replace(case, model, control)
            replaced[model, fault] += 1
            remote += bool(control["QFLAG"]) and control["busr"] not in (None, converter["bus"])
        if plant and plant["PLflag"]:
            own = _on_own_base(plant, control, converter["Sn"] / base_mva)
            _replace(case, "REPCA1", own | _measuring_points(case, plant, converter))
            replaced["REPCA1", _PLANT_FAULT] += 1
    set_up_for_andes = {
        control["reg"]
        for _, control in in_group(case, "RenExciter")
        if control["idx"] in plants and not plants[control["idx"]]["PLflag"]
    }
    for converter in [converters[record["idx"]] for record in case.get("REGCA1", [])]:
        if converter["idx"] not in set_up_for_andes and _meets_limits(converter, base_mva):
            _replace(case, "REGCA1", converter)
            replaced["REGCA1", "does not keep to the limits on its current and its rates"] += 1
    notes = [
        f"{model}: {count} simulated by fcuc's own {STAND_IN}{model}, because ANDES's {fault}"
        for (model, fault), count in replaced.items()
    ]
    if remote:
        notes.append(f"converter controls: {remote} name a remote bus, but regulate their own")
    return notes


def _meets_limits(converter: Record, base_mva: float) -> bool:
    """Whether a run could reach a limit on the converter's active current, or on either rate."""
    active_per_s = converter["Rrpwr"] * base_mva / converter["Sn"]
    slowest_per_s = min(active_per_s, converter["Iqrmax"], -converter["Iqrmin"])
    return bool(converter["Lvplsw"] or slowest_per_s < _FAST_PER_S)


def _fault_of(model: str, control: Record, plant: Record | None, is_driven: bool) -> str | None:
    """What ANDES's electrical control would get wrong with these data."""
    if model not in ("REECA1", "REECB1"):
        if control["QFLAG"] and control["VFLAG"] and not model.startswith(STAND_IN):
            raise InputError(
                f"{model} {control['idx']}: with QFLAG and VFLAG both 1, ANDES leaves the measured "
                "voltage out of the loop; set one of them to 0, or use REECA1"
            )
        return None
    if control["QFLAG"]:
        return "has a faulty voltage regulator"
    if plant and not plant["PLflag"]:  # only ANDES has that switch, so the data were made for it
        return None
    if model == "REECA1" and not _has_idle_tables(control):
        return "misreads the VDL tables"
    if control["Kqv"] or control.get("Thld") or control.get("Thld2"):
        return "injects the wrong current in a dip"
    if plant or is_driven:
        return "does not keep to the limits of its power order"
    return None


def _has_idle_tables(control: Record) -> bool:
    """Flat and just below `Imax`, which is the only way to tell ANDES that they limit nothing."""
    currents = [control[f"I{axis}{k}"] for axis in "pq" for k in _POINTS]
    voltages = [[control[f"V{axis}{k}"] for k in _POINTS] for axis in "pq"]
    rising = all(low < high for table in voltages for low, high in pairwise(table))
    return rising and len(set(currents)) == 1 and 0 < control["Imax"] - currents[0] < 1e-3


def _filled_tables(control: Record) -> Record:
    """Zeros at a table's end are points that are not used, and an empty table limits nothing."""
    filled = {}
    for axis, name in (("q", "VDL1"), ("p", "VDL2")):
        points = [(control[f"V{axis}{k}"], control[f"I{axis}{k}"]) for k in _POINTS]
        while points and points[-1] == (0, 0):
            points.pop()
        if any(high < low for (low, _), (high, _) in pairwise(points)):
            raise InputError(f"REECA1 {control['idx']}: the voltages of {name} must not fall")
        points = points or [(0.0, _UNLIMITED)]
        for k in _POINTS:
            filled[f"V{axis}{k}"], filled[f"I{axis}{k}"] = points[min(k, len(points)) - 1]
    return filled


def _under_torque_control(case: Case) -> set[DeviceId]:
    """The electrical controls that a torque control reaches, through the turbine's other parts."""
    found = {record["rep"] for _, record in in_group(case, "RenTorque")}
    for group, link in (("RenPitch", "rea"), ("RenAerodynamics", "rego"), ("RenGovernor", "ree")):
        found = {record[link] for _, record in in_group(case, group) if record["idx"] in found}
    return found


def _replace(case: Case, model: str, record: Record) -> None:
    case[model] = [other for other in case[model] if other["idx"] != record["idx"]]
    if not case[model]:
        del case[model]
    case.setdefault(STAND_IN + model, []).append(with_defaults(STAND_IN + model, record))


def _on_own_base(plant: Record, control: Record, size: float) -> Record:
    """`size` is the converter's rating over the system base."""
    own = plant | {key: plant[key] / size for key in PLANT_POWERS}
    own |= {"Ptotal_max": own["Pmax"], "Ptotal_min": own["Pmin"]}
    own |= {"Pmax": _UNLIMITED, "Pmin": -_UNLIMITED}
    # The order is then a voltage less a bias, and limits around 1 pu are meant for the voltage.
    if control["QFLAG"] and not control["VFLAG"] and plant["Qmax"] + plant["Qmin"] > 1:
        own |= {key: plant[key] - (control.get("Vref1") or 1.0) for key in ("Qmax", "Qmin")}
    return own


def _measuring_points(case: Case, plant: Record, converter: Record) -> Record:
    bus = converter["bus"]
    lines = (with_defaults("Line", r) for r in case.get("Line", []) if r["idx"] == plant["line"])
    line = next((line for line in lines if line["u"]), None)
    points = {"busr": bus if plant["busr"] is None else plant["busr"]}
    if line is None:
        if plant["line"] is not None and converter["u"]:
            raise InputError(
                f"REPCA1 {plant['idx']}: the branch that it monitors, {plant['line']}, "
                "is not in service"
            )
        points |= {"line": None, "bus1": bus, "bus2": bus}
        impedance = {"Rc": 0.0, "Xc": 0.0}
    else:
        _, is_given, first = str(plant["name"]).rpartition(FLOW_FROM)
        backwards = str(line["bus2"]) == (first if is_given else str(bus))
        ends = (line["bus2"], line["bus1"]) if backwards else (line["bus1"], line["bus2"])
        points |= {"bus1": ends[0], "bus2": ends[1], "backwards": float(backwards)}
        ratio = converter["Sn"] / line["Sn"]
        impedance = {"Rc": line["r"] * ratio, "Xc": line["x"] * ratio}
    return points | {key: value for key, value in impedance.items() if plant[key] is None}
