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
    case, undamped = copy_case(case), 0
    machines = {r["idx"]: with_defaults(model, r) for model, r in in_group(case, "SynGen")}
    for model, record in in_group(case, "TurbineGov"):
        governor, machine = with_defaults(model, record), machines[record["syn"]]
        changes = _limited(
            model, governor, max_mw[machine["gen"]] / (governor["Tn"] or machine["Sn"])
        )
        undamped += bool(changes.keys() & {"Dt", "Dturb", "Dm"})
        record.update(changes)
    cause = "because it would add power beyond p_max_mw"
    return case, [f"governors: turbine damping of {undamped} taken out, {cause}"] * bool(undamped)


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
