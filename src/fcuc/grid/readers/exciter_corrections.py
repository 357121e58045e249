"""Mend the faults of ANDES 2.0.0's exciters: in their data, or else by a model of our own."""

from fcuc.grid.case import Case, Record
from fcuc.grid.models import STAND_IN
from fcuc.grid.readers.records import in_group, with_defaults

_OUT_OF_REACH_PU = 999.0
_BEYOND_DATA = {
    "ESAC1A": "ignores VRMAX and the rate feedback",
    "AC8B": "ignores VFEMAX and VEMIN",
    "ESDC1A": "cannot start",
    "EXAC2": "cannot start",
}
# What multiplies the stator current, which ANDES has on the system base.
_CURRENT_GAINS = {"IEEET3": ("KI",), "ESST3A": ("KI", "XL"), "ESST4B": ("KI", "XL")}
_RESTATED = " (on the system base)"  # an exciter has no rating of its own, so its name says it


def correct_exciters(case: Case, base_mva: float) -> list[str]:
    """Change `case` in place, and give a note for each kind of correction made."""
    return _limit_exst1(case) + _use_own_models(case) + _restate_current_gains(case, base_mva)


def _limit_exst1(case: Case) -> list[str]:
    """ESST1A is the same diagram, once its second lead-lag and its other limiters are idle."""
    kept: list[Record] = []
    replaced: list[Record] = []
    for record in case.pop("EXST1", []):
        exciter = with_defaults("EXST1", record)
        if min(exciter["VRMAX"], -exciter["VRMIN"]) >= _OUT_OF_REACH_PU:
            kept.append(record)
            continue
        idle = {"TB1": 0.0, "TC1": 0.0, "KLR": 0.0, "VAMAX": 1e8, "VAMIN": -1e8}
        replaced.append(with_defaults("ESST1A", exciter | idle))
    if kept:
        case["EXST1"] = kept
    if not replaced:
        return []
    case.setdefault("ESST1A", []).extend(replaced)
    cause = "because ANDES's EXST1 does not limit its output"
    return [f"EXST1: {len(replaced)} replaced by the equivalent ESST1A, {cause}"]


def _use_own_models(case: Case) -> list[str]:
    notes = []
    for model, fault in _BEYOND_DATA.items():
        if records := case.pop(model, []):
            case.setdefault(STAND_IN + model, []).extend(records)
            notes.append(
                f"{model}: {len(records)} simulated by fcuc's own {STAND_IN}{model}, "
                f"because ANDES's {fault}"
            )
    return notes


def _restate_current_gains(case: Case, base_mva: float) -> list[str]:
    machine_mva = {r["idx"]: with_defaults(model, r)["Sn"] for model, r in in_group(case, "SynGen")}
    notes = []
    for model, keys in _CURRENT_GAINS.items():
        count = 0
        for record in case.get(model, []):
            exciter = with_defaults(model, record)
            size, name = machine_mva[exciter["syn"]] / base_mva, str(exciter["name"] or model)
            if size != 1 and any(exciter[key] for key in keys) and not name.endswith(_RESTATED):
                record.update({key: exciter[key] / size for key in keys}, name=name + _RESTATED)
                count += 1
        if count:
            cause = f"because ANDES does not convert {' and '.join(keys)}"
            notes.append(f"{model}: {count} restated on the system base, {cause}")
    return notes
