"""Mend the faults of ANDES 2.0.0's governors, in their data alone.

A corrected governor has a rating `Tn` equal to the system base. There each of ANDES's
conversions, right or wrong, is by 1, and so is a second correction.
"""

from collections import Counter

from fcuc.errors import InputError
from fcuc.grid.case import Case, Record
from fcuc.grid.models.diagram import TRACKING_S
from fcuc.grid.readers.records import in_group, with_defaults

# What grows with the plant's size when powers are put on the system base.
_SCALED = {
    "IEESGO": ("K1", "PMAX", "PMIN"),
    "IEEEG1": ("K", "UO", "UC", "PMAX", "PMIN"),
    "HYGOV4": ("At", "Dturb"),  # gate, flow and head stay per unit of the plant's own
}
_BASE_FAULT = {
    "IEESGO": "ANDES does not convert the gain K1",
    "IEEEG1": "ANDES does not convert the valve rates UO and UC",
    "HYGOV4": "ANDES converts the head, the water column and the servo wrongly",
}
_FRACTIONS = ("K1", "K3", "K5", "K7")
_SECOND_SHAFT = ("K2", "K4", "K6", "K8")  # these drive another machine, which is refused
_COMMON = ("idx", "u", "name", "syn", "Tn", "wref0")
_POSITIVE = {
    "HYGOV": ("R", "r", "Tr", "Tw", "At"),
    "HYGOVDB": ("R", "r", "Tr", "Tw", "At"),
    "HYGOV4": ("Rperm", "Tg", "Tw", "At", "Hdam"),
    "IEEEG1": ("T3",),
}


def correct_governors(case: Case, base_mva: float) -> list[str]:
    """Change `case` in place, and give a note for each kind of correction made."""
    for model, record in in_group(case, "TurbineGov"):
        _refuse_unfit(model, with_defaults(model, record))
    return [
        *_replace_unsound_models(case),
        *_apply_turbine_fractions(case),
        *_restate_on_system_base(case, base_mva),
        *_keep_integral_load_limiters(case),
    ]


def _refuse_unfit(model: str, governor: Record) -> None:
    subject = f"{model} {governor['idx']}"
    for key in _POSITIVE.get(model, ("R",) if "R" in governor else ()):
        if governor[key] <= 0:
            raise InputError(f"{subject}: {key} is {governor[key]:g}, but must be positive")
    gain = {"IEESGO": "K1", "IEEEG1": "K"}.get(model)
    if gain and governor[gain] < 0:
        raise InputError(f"{subject}: {gain} is {governor[gain]:g}, but must not be negative")
    if governor.get("syn2") is not None:
        raise InputError(f"{subject}: cross-compound units are not supported")
    if model == "HYGOVDB" and (governor["dbL"] or governor["dbU"]):
        raise InputError(
            f"{subject}: ANDES's gate limits are wrong in this model, "
            "and no sound hydro model has a dead band; set dbL and dbU to 0"
        )


def _keep_integral_load_limiters(case: Case) -> list[str]:
    """GGOV1's load limiter follows the fuel demand with a lag of `Kpload / Kiload`.

    As `Kpload` goes to 0 that leaves a pure integrator, for which a short lag can stand.
    """
    count = 0
    for record in case.get("GGOV1", []):
        governor = with_defaults("GGOV1", record)
        if governor["Kpload"] == 0 and governor["Kiload"] > 0:
            record["Kpload"] = governor["Kiload"] * TRACKING_S
            count += 1
    note = f"GGOV1: a Kpload of 0 in {count} raised to {TRACKING_S} Kiload, to keep the load limit"
    return [note] if count else []


def _replace_unsound_models(case: Case) -> list[str]:
    hydro = ("HYGOV4", _as_hygov4, "ignores Tr and can close the gate while frequency falls")
    replacements = {
        "HYGOV": hydro,
        "HYGOVDB": hydro,
        "TG2": ("IEESGO", _as_ieesgo, "does not respond to frequency"),
    }
    notes = []
    for model, (sound, convert, fault) in replacements.items():
        if records := case.pop(model, []):
            case.setdefault(sound, []).extend(convert(with_defaults(model, r)) for r in records)
            notes.append(
                f"{model}: {len(records)} replaced by the equivalent {sound}, "
                f"because ANDES's {model} {fault}"
            )
    return notes


def _as_ieesgo(tg2: Record) -> Record:
    """A gain, a lead-lag and an output limit: IEESGO with its other lags taken out."""
    return {key: tg2[key] for key in _COMMON} | {
        "K1": 1 / tg2["R"],
        "T2": tg2["T1"],
        "T3": tg2["T2"],
        "PMAX": tg2["pmax"],
        "PMIN": tg2["pmin"],
        "T1": 0.0,
        "T4": 0.0,
        "K2": 0.0,
        "K3": 0.0,
        "T5": 1.0,
        "T6": 1.0,
    }


def _as_hygov4(hygov: Record) -> Record:
    """Match the two transfer functions from speed to gate, coefficient by coefficient.

    HYGOV:   (1 + Tr s) / ((1 + Tg s) (r Tr s (1 + Tf s) + R (1 + Tr s)))
    HYGOV4:  (1 + Tr s) / ((Tg s (1 + Tp s) + Rperm) (1 + Tr s) + Rtemp Tr s)
    """
    droop, temporary_droop = hygov["R"], hygov["r"]
    reset_s, filter_s, gate_s = hygov["Tr"], hygov["Tf"], hygov["Tg"]
    servo_s = gate_s * (droop + temporary_droop)
    servo_s += temporary_droop * filter_s * (1 - gate_s / reset_s)
    if servo_s <= 0:
        raise InputError(f"HYGOV {hygov['idx']}: Tg must be positive, and Tf below Tr")
    kept = (*_COMMON, "Tr", "Tw", "At", "qNL")
    return {key: hygov[key] for key in kept} | {
        "Rperm": droop,
        "Rtemp": temporary_droop * (1 - filter_s / reset_s) * (1 - gate_s / reset_s),
        "Tg": servo_s,
        "Tp": temporary_droop * filter_s * gate_s / servo_s,
        "UO": hygov["VELM"],
        "UC": -hygov["VELM"],
        "PMAX": hygov["GMAX"],
        "PMIN": hygov["GMIN"],
        "Dturb": hygov["Dt"],
        "Hdam": 1.0,
    }


def _apply_turbine_fractions(case: Case) -> list[str]:
    """IEEEG1 gives its valve position times the sum of its fractions, which ANDES takes as 1."""
    count = 0
    for record in case.get("IEEEG1", []):
        governor = with_defaults("IEEEG1", record)
        total = sum(governor[key] for key in _FRACTIONS)
        if total <= 0:
            raise InputError(f"IEEEG1 {governor['idx']}: K1, K3, K5 and K7 add up to no power")
        if abs(total - 1) > 1e-9 or any(governor[key] for key in _SECOND_SHAFT):
            record.update({key: governor[key] * total for key in _SCALED["IEEEG1"]})
            record.update({key: governor[key] / total for key in _FRACTIONS})
            record.update(dict.fromkeys(_SECOND_SHAFT, 0.0))
            count += 1
    cause = "because ANDES takes the turbine's fractions to add up to 1"
    return [f"IEEEG1: gain and limits of {count} scaled, {cause}"] if count else []


def _restate_on_system_base(case: Case, base_mva: float) -> list[str]:
    machine_mva = {
        record["idx"]: with_defaults(model, record)["Sn"]
        for model, record in in_group(case, "SynGen")
    }
    restated = Counter[str]()
    for model, keys in _SCALED.items():
        for record in case.get(model, []):
            governor = with_defaults(model, record)
            size = (governor["Tn"] or machine_mva[governor["syn"]]) / base_mva
            if size != 1:
                record.update({key: governor[key] * size for key in keys})
                record["Tn"] = base_mva
                restated[model] += 1
    return [
        f"{model}: {count} restated on the system base, because {_BASE_FAULT[model]}"
        for model, count in restated.items()
    ]
