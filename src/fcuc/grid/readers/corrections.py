"""Mend, in the data alone, faults of ANDES 2.0.0's models. See docs/corrections.md.

A corrected record no longer shows its fault, so correcting a case twice changes nothing. For a
governor the mark is a rating `Tn` equal to the system base, where every conversion is by 1.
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
_COMMON = ("idx", "u", "name", "syn", "Tn", "wref0")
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
    notes = _replace_unsound_models(case) + _restate_on_system_base(case, base_mva)
    notes += _restore_stabiliser_filters(case) + _centre_voltage_limits(case)
    return case, tuple(notes)


def with_psse_torque(case: Case, base_mva: float) -> Case:
    """A copy whose machines divide turbine power by speed, as PSS/E's do and ANDES's do not.

    To first order `P / w = P - P0 (w - 1)`: a damping equal to the output `P0`. So this holds
    for the dispatch in `case` only, and is to be applied once, after the dispatch is set.
    """
    case = copy_case(case)
    output_pu = {record["idx"]: record["p0"] for _, record in in_group(case, "StaticGen")}
    for model, record in in_group(case, "SynGen"):
        machine = with_defaults(model, record)
        output_mw = output_pu[machine["gen"]] * machine["gammap"] * base_mva
        record["D"] = machine["D"] + output_mw / machine["Sn"]
    return case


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
    servo_s = gate_s * (droop + temporary_droop) + temporary_droop * filter_s * (
        1 - gate_s / reset_s
    )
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


def _restore_stabiliser_filters(case: Case) -> list[str]:
    """IEEEST filters by `(1 + A5 s + A6 s^2) / ((1 + A1 s + A2 s^2) (1 + A3 s + A4 s^2))`.

    With `A4 = 0` ANDES skips A3, A5 and A6. The same filter can be written so that it does not.
    """
    count = 0
    for record in case.get("IEEEST", []):
        a1, a2, a3, a4, a5, a6 = (with_defaults("IEEEST", record)[f"A{i}"] for i in range(1, 7))
        if a4 > 0 or (a3 == a5 and a6 == 0):
            continue
        lag = a1 + a3
        if a2 > 0:
            record.update(A1=a3, A2=0.0, A3=a1, A4=a2)
        elif a1 * a3 > 0:
            record.update(A1=0.0, A3=lag, A4=a1 * a3)
        elif lag > 0 and a6 == 0:  # first order: multiply above and below by the lag
            record.update(A1=0.0, A3=2 * lag, A4=lag**2, A5=a5 + lag, A6=a5 * lag)
        else:
            raise InputError(f"IEEEST {record['idx']}: A1 to A6 give more zeros than poles")
        count += 1
    cause = "because ANDES skips the filter's numerator when A4 is 0"
    return [f"IEEEST: {count} rewritten with the same filter, {cause}"] if count else []


def _centre_voltage_limits(case: Case) -> list[str]:
    """ANDES applies VMIN and VMAX to a signal that starts at 0, so 0.9 fails to initialise."""
    count = 0
    for model, record in in_group(case, "RenExciter"):
        control = with_defaults(model, record)
        if control["VMIN"] > 0:
            record["VMIN"] = min(control["VMIN"] - 1, 0.0)
            if control["VFLAG"] or model == "REECB1":  # otherwise VMAX does bound a voltage
                record["VMAX"] = max(control["VMAX"] - 1, 0.0)
            count += 1
    cause = "because ANDES applies them to a change of voltage"
    return (
        [f"converter controls: VMIN and VMAX of {count} taken from 1 pu, {cause}"] if count else []
    )
