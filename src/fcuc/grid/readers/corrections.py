"""Mend, in the data alone, the faults of ANDES 2.0.0's governors. See docs/corrections.md.

Each faulty governor is restated on the system base, with its rating `Tn` set to that base. There
ANDES's conversions do nothing, right or wrong, and so does correcting the case a second time.
"""

from collections import Counter

from fcuc.errors import InputError
from fcuc.grid.case import Case, Record, copy_case
from fcuc.grid.readers.records import in_group, with_defaults

# Parameters that grow (1) or shrink (-1) with the plant's size, when put on a fixed power base.
_SIZE_EXPONENTS = {
    "IEESGO": {"K1": 1, "PMAX": 1, "PMIN": 1},
    "IEEEG1": {"K": 1, "UO": 1, "UC": 1, "PMAX": 1, "PMIN": 1},
    "HYGOV4": {"UO": 1, "UC": 1, "PMAX": 1, "PMIN": 1, "qNL": 1}
    | {"Rperm": -1, "Rtemp": -1, "Tg": -1, "Tw": -1},
}
_BASE_FAULT = {
    "IEESGO": "ANDES does not convert the gain K1",
    "IEEEG1": "ANDES does not convert the valve rates UO and UC",
    "HYGOV4": "ANDES converts the head, the water column and the servo wrongly",
}
_POSITIVE = {
    "HYGOV": ("R", "r", "Tr", "Tw", "At"),
    "HYGOVDB": ("R", "r", "Tr", "Tw", "At"),
    "HYGOV4": ("Rperm", "Tg", "Tw", "At", "Hdam"),
    "IEEEG1": ("T3",),
}


def correct_case(case: Case, base_mva: float) -> tuple[Case, tuple[str, ...]]:
    """A corrected copy of `case`, and a note for each kind of correction made."""
    case = copy_case(case)
    for model, record in in_group(case, "TurbineGov"):
        _refuse_unfit(model, with_defaults(model, record))
    notes = _replace_hygov(case) + _restate_on_system_base(case, base_mva)
    return case, tuple(notes)


def _refuse_unfit(model: str, governor: Record) -> None:
    subject = f"{model} {governor['idx']}"
    for key in _POSITIVE.get(model, ("R",) if "R" in governor else ()):
        if governor[key] <= 0:
            raise InputError(f"{subject}: {key} is {governor[key]:g}, but must be positive")
    if governor.get("syn2") is not None:
        raise InputError(f"{subject}: cross-compound units are not supported")
    if model == "HYGOVDB" and (governor["dbL"] or governor["dbU"]):
        raise InputError(
            f"{subject}: ANDES's gate limits are wrong in this model, "
            "and no sound hydro model has a dead band; set dbL and dbU to 0"
        )


def _replace_hygov(case: Case) -> list[str]:
    replaced = Counter[str]()
    for model in ("HYGOV", "HYGOVDB"):
        for record in case.pop(model, []):
            case.setdefault("HYGOV4", []).append(_as_hygov4(with_defaults(model, record)))
            replaced[model] += 1
    return [
        f"{model}: {count} replaced by the equivalent HYGOV4, because ANDES's {model} "
        "ignores Tr and can close the gate while frequency falls"
        for model, count in replaced.items()
    ]


def _as_hygov4(hygov: Record) -> Record:
    """Match the two transfer functions from speed to gate, coefficient by coefficient.

    HYGOV:   (1 + Tr s) / ((1 + Tg s) (r Tr s (1 + Tf s) + R (1 + Tr s)))
    HYGOV4:  (1 + Tr s) / ((Tg s (1 + Tp s) + Rperm) (1 + Tr s) + Rtemp Tr s)
    """
    droop, temporary_droop = hygov["R"], hygov["r"]
    reset_s, filter_s, gate_s = hygov["Tr"], hygov["Tf"], hygov["Tg"]
    servo_s = gate_s * (droop + temporary_droop) + temporary_droop * filter_s * (
        1 - gate_s / reset_s
    )
    if servo_s <= 0:
        raise InputError(f"HYGOV {hygov['idx']}: Tg must be positive, and Tf below Tr")
    kept = ("idx", "u", "name", "syn", "Tn", "wref0", "Tr", "Tw", "At", "qNL")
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


def _restate_on_system_base(case: Case, base_mva: float) -> list[str]:
    machine_mva = {
        record["idx"]: with_defaults(model, record)["Sn"]
        for model, record in in_group(case, "SynGen")
    }
    restated = Counter[str]()
    for model, exponents in _SIZE_EXPONENTS.items():
        for record in case.get(model, []):
            governor = with_defaults(model, record)
            size = (governor["Tn"] or machine_mva[governor["syn"]]) / base_mva
            if size != 1:
                record.update(
                    {key: governor[key] * size**power for key, power in exponents.items()}
                )
                record["Tn"] = base_mva
                restated[model] += 1
    return [
        f"{model}: {count} restated on the system base, because {_BASE_FAULT[model]}"
        for model, count in restated.items()
    ]
