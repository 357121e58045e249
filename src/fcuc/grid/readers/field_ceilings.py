"""The highest field voltage that an exciter's data allow, by its published block diagram.

The guard on trajectories holds the simulators to these, so they are taken from the data as the
user gave them, and owe nothing to the corrections.
"""

import math

from scipy.optimize import brentq

from fcuc.grid.case import Case, DeviceId, Record
from fcuc.grid.models import STAND_IN
from fcuc.grid.readers.records import in_group, with_defaults

_NO_CEILING_PU = 1e3


def field_ceilings_pu(case: Case) -> dict[DeviceId, float]:
    """By machine, at a terminal voltage of 1 pu. One with no exciter in service is left out."""
    return {
        record["syn"]: ceiling_pu(model, with_defaults(model, record))
        for model, record in in_group(case, "Exciter")
        if record.get("u", 1)
    }


def ceiling_pu(model: str, data: Record) -> float:
    """The rectifier's drop and the armature's reaction only lower it, and are left out."""
    match model.removeprefix(STAND_IN):
        case "SEXS" | "SCRX":
            return float(data["EMAX"])
        case "EXST1" | "EXAC4" | "ESST1A":
            return float(data["VRMAX"])
        case "ESST3A" | "ESST4B":
            return float(data["VBMAX"] * data["VMMAX"])
        case "IEEET3":
            return float(data["VBMAX"] / data["KE"]) if data["KE"] > 0 else math.inf
        case "EXPIC1":
            return _rotating(data, data["EFDMAX"]) if data["TE"] > 0 else float(data["EFDMAX"])
        case "ESDC2A" if model == "ESDC2A" and data["VRMAX"] == 0:  # ANDES's word for no limit
            return math.inf
        case "ESDC1A" | "ESDC2A" | "EXDC2" | "IEEET1" | "IEEET2" | "IEEEX1":
            return _commutator(data)
        case "ESAC5A" | "EXAC1" | "EXAC2":
            return _rotating(data, data["VRMAX"] or math.inf)
        case "ESAC1A" | "ESAC6A":
            return _rotating(data, min(data["VAMAX"], data["VRMAX"] or math.inf))
        case "AC8B":
            return _rotating(data, min(data["VRMAX"], data["VFEMAX"]))
    raise NotImplementedError(f"the ceiling of {model} is not known")


def _commutator(data: Record) -> float:
    """A `VRMAX` of 0 just reaches `E2`. A `KE` of 0 is set at the start, at worst from `E2`."""
    regulator_max_pu = data["VRMAX"] or (data["SE2"] + max(data["KE"], 0.0)) * data["E2"]
    if data["KE"] == 0 and data["E2"] > 0:
        data = data | {"KE": regulator_max_pu / 10 / data["E2"] - data["SE2"]}
    return _rotating(data, regulator_max_pu)


def _rotating(data: Record, regulator_max_pu: float) -> float:
    """Where `KE E + SE(E) E` meets the regulator's limit, with `SE(E) E = B (E - A)^2`."""
    knee, gain = 0.0, 0.0
    (low, at_low), (high, at_high) = sorted(
        (data[f"E{k}"], math.sqrt(max(data[f"E{k}"] * data[f"SE{k}"], 0.0))) for k in (1, 2)
    )
    if high > low and at_high > at_low:
        slope = (at_high - at_low) / (high - low)
        knee, gain = high - at_high / slope, slope**2

    def surplus(field_pu: float) -> float:
        return float(data["KE"] * field_pu + gain * max(field_pu - knee, 0) ** 2 - regulator_max_pu)

    if not surplus(0.0) < 0 < surplus(_NO_CEILING_PU):
        return math.inf
    return float(brentq(surplus, 0.0, _NO_CEILING_PU))
