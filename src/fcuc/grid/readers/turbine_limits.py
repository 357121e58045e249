"""End each governor's response at the power that the units table allows."""

import math
from collections.abc import Mapping

from fcuc.errors import InputError
from fcuc.grid.case import Case, DeviceId, Record, copy_case
from fcuc.grid.readers.own_governors import own_limited
from fcuc.grid.readers.records import in_group, with_defaults

_DEEPEST_FALL_PU = 0.1  # of speed; a run that falls further has collapsed


def limit_turbines(case: Case, max_mw: Mapping[DeviceId, float]) -> tuple[Case, list[str]]:
    """A copy of a corrected case, and notes. `max_mw` is by static generator."""
    case, changes = copy_case(case), turbine_changes(case, max_mw)
    for model, record in in_group(case, "TurbineGov"):
        record.update(changes[model, record["idx"]])
    undamped = sum(bool(changed.keys() & {"Dt", "Dturb", "Dm"}) for changed in changes.values())
    cause = "because it would add power beyond p_max_mw"
    return case, [f"governors: turbine damping of {undamped} taken out, {cause}"] * bool(undamped)


def turbine_changes(
    case: Case, max_mw: Mapping[DeviceId, float]
) -> dict[tuple[str, DeviceId], Record]:
    """By model and idx, for the governors of the static generators in `max_mw`."""
    machines = {r["idx"]: (m, r) for m, r in in_group(case, "SynGen") if r["gen"] in max_mw}
    changes = {}
    for model, record in in_group(case, "TurbineGov"):
        if record["syn"] in machines:
            governor = with_defaults(model, record)
            machine = with_defaults(*machines[record["syn"]])
            max_pu = max_mw[machine["gen"]] / (governor["Tn"] or machine["Sn"])
            changes[model, record["idx"]] = _limited(model, governor, max_pu)
    return changes


def _limited(model: str, governor: Record, max_pu: float) -> Record:
    """The parameters to change. A turbine's damping acts behind its valve, past any limit."""
    match model:
        case "TGOV1" | "TGOV1N" | "TGOV1DB" | "TGOV1NDB" | "GAST":
            changes = _lowered(governor, "VMIN", "VMAX", max_pu)
            damping = governor["Dt"]
            if damping > 0 and changes["VMAX"] + damping * _DEEPEST_FALL_PU > max_pu:
                changes |= {"Dt": 0.0, "R": 1 / (1 / governor["R"] + damping)}  # the same droop
            return changes
        case "IEEEG1" | "IEESGO":
            return _lowered(governor, "PMIN", "PMAX", max_pu)
        case "HYGOV4":
            head, damping = governor["Hdam"], governor["Dturb"]

            def gate_at(power_pu: float) -> float:
                return (power_pu / (governor["At"] * head) + governor["qNL"]) / math.sqrt(head)

            changes = _lowered(governor, "PMIN", "PMAX", gate_at(max_pu))
            added_pu = damping * _DEEPEST_FALL_PU * changes["PMAX"]
            if damping > 0 and changes["PMAX"] > gate_at(max_pu - added_pu):
                changes["Dturb"] = 0.0
            return changes
        case "GGOV1" | "WSIEG1":
            return own_limited(model, governor, max_pu)
    raise InputError(f"{model} {governor['idx']}: its response cannot be ended at p_max_mw")


def _lowered(governor: Record, lower: str, upper: str, limit: float) -> Record:
    return {lower: min(governor[lower], limit), upper: min(governor[upper], limit)}
