"""What a machine's governor data say about its sustained response."""

import math
from dataclasses import dataclass

from fcuc.errors import InputError
from fcuc.grid.case import Case, Record
from fcuc.grid.readers.own_governors import own_steady_state_pu
from fcuc.grid.readers.records import in_group, with_defaults


@dataclass(frozen=True)
class GovernorResponse:
    droop_mw_per_hz: float  # added output, beyond any dead band; 0 with no governor
    max_mw: float  # the output at which the response ends; the rating with no governor


def governor_response(
    case: Case, machine: Record, frequency_hz: float, base_mva: float
) -> GovernorResponse:
    """The response of a `SynGen` record of a corrected case."""
    for model, record in in_group(case, "TurbineGov"):
        if record["syn"] == machine["idx"] and record.get("u", 1):
            governor = with_defaults(model, record)
            rating_mva = governor["Tn"] or machine.get("Sn", base_mva)
            gain_pu, max_pu = _steady_state_pu(model, governor)
            return GovernorResponse(gain_pu * rating_mva / frequency_hz, max_pu * rating_mva)
    return GovernorResponse(0.0, machine.get("Sn", base_mva))


def _steady_state_pu(model: str, governor: Record) -> tuple[float, float]:
    """Power for each per unit of speed, and the largest power, on the governor's rating."""
    match model:
        case "TGOV1" | "TGOV1N" | "TGOV1DB" | "TGOV1NDB":
            return 1 / governor["R"] + governor["Dt"], governor["VMAX"]
        case "GAST":  # the temperature limiter settles at the ambient load limit
            return 1 / governor["R"] + governor["Dt"], min(governor["VMAX"], governor["AT"])
        case "IEEEG1":
            return governor["K"], governor["PMAX"]
        case "IEESGO":
            return governor["K1"], governor["PMAX"]
        case "HYGOV4":  # Dturb's part depends on the gate, and is left out
            head, turbine_gain = governor["Hdam"], governor["At"] * governor["Hdam"]
            max_pu = turbine_gain * (governor["PMAX"] * math.sqrt(head) - governor["qNL"])
            return turbine_gain * math.sqrt(head) / governor["Rperm"], max_pu
        case "GGOV1" | "WSIEG1":
            return own_steady_state_pu(model, governor)
    raise InputError(f"{model} {governor['idx']}: the case has not been through correct_case")
