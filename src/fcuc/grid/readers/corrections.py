"""Mend, in the data where possible, faults of ANDES 2.0.0's models. See docs/corrections.md.

A corrected record no longer shows its fault, so correcting a case twice changes nothing.
"""

from fcuc.errors import InputError
from fcuc.grid.case import Case, copy_case
from fcuc.grid.models import OWN_MODELS, unfit_for
from fcuc.grid.readers.converter_corrections import correct_converters
from fcuc.grid.readers.exciter_corrections import correct_exciters
from fcuc.grid.readers.governor_corrections import correct_governors
from fcuc.grid.readers.records import in_group, with_defaults


def correct_case(case: Case, base_mva: float) -> tuple[Case, tuple[str, ...]]:
    """A corrected copy of `case`, and a note for each kind of correction made."""
    case = copy_case(case)
    notes = (
        *correct_governors(case, base_mva),
        *correct_exciters(case, base_mva),
        *_restore_stabiliser_filters(case),
        *correct_converters(case, base_mva),
        *_centre_voltage_limits(case),
        *_detach_end_shunts(case),
    )
    _refuse_unfit_for_own_models(case)
    return case, notes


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


def _refuse_unfit_for_own_models(case: Case) -> None:
    faults = [
        f"{model} {record['idx']}: {cause}"
        for model in case
        if model in OWN_MODELS
        for record in case[model]
        for cause in unfit_for(model, with_defaults(model, record))
    ]
    if faults:
        raise InputError("\n".join(faults))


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
        if control["VMIN"] > 0 and model not in OWN_MODELS:
            record["VMIN"] = min(control["VMIN"] - 1, 0.0)
            if control["VFLAG"] or model == "REECB1":  # otherwise VMAX does bound a voltage
                record["VMAX"] = max(control["VMAX"] - 1, 0.0)
            count += 1
    cause = "because ANDES applies them to a change of voltage"
    note = f"converter controls: VMIN and VMAX of {count} taken from 1 pu, {cause}"
    return [note] if count else []


def _detach_end_shunts(case: Case) -> list[str]:
    """ANDES puts a line's `g1` and `b1` at both ends, and `g2` and `b2` at neither."""
    bus_kv = {bus["idx"]: with_defaults("Bus", bus)["Vn"] for bus in case.get("Bus", [])}
    count = 0
    for record in case.get("Line", []):
        line = with_defaults("Line", record)
        if (line["g1"], line["b1"]) == (line["g2"], line["b2"]):
            continue
        for end, tap in (("1", line["tap"]), ("2", 1.0)):
            bus = line[f"bus{end}"]
            shunt = {"idx": f"line {line['idx']} end {end}", "bus": bus, "u": line["u"]}
            shunt |= {"Sn": line["Sn"], "Vn": bus_kv[bus] * line["Vn1"] / bus_kv[line["bus1"]]}
            shunt |= {"g": line[f"g{end}"] / tap**2, "b": line[f"b{end}"] / tap**2}
            case.setdefault("Shunt", []).append(with_defaults("Shunt", shunt))
        record.update(g1=0.0, b1=0.0, g2=0.0, b2=0.0)
        count += 1
    cause = "because ANDES puts the first end's shunt at both ends"
    return [f"Line: the end shunts of {count} moved to their buses, {cause}"] if count else []
