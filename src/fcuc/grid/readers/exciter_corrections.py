"""Mend the faults of ANDES 2.0.0's exciters: in their data, or else by a model of our own."""

from collections.abc import Callable
from functools import partial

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
# Our model with the same diagram, and what it calls the parameters whose names differ.
_DC_EXCITERS = {
    "IEEET1": ("ESDC1A", {"TF": "TF1"}),
    "IEEEX1": ("ESDC1A", {"KF1": "KF"}),
    "EXDC2": ("ESDC2A", {"KF1": "KF"}),
    "ESDC2A": ("ESDC2A", {}),
}
# What multiplies the stator current, which ANDES has on the system base.
_CURRENT_GAINS = {"IEEET3": ("KI",), "ESST3A": ("KI", "XL"), "ESST4B": ("KI", "XL")}
_RESTATED = " (on the system base)"  # an exciter has no rating of its own, so its name says it


def correct_exciters(case: Case, base_mva: float) -> list[str]:
    """Change `case` in place, and give a note for each kind of correction made."""
    return [
        *_limit_exst1(case),
        *_use_own_models(case),
        *_set_rheostats(case),
        *_restate_current_gains(case, base_mva),
    ]


def _take(case: Case, model: str, is_faulty: Callable[[Record], bool]) -> list[Record]:
    """Remove the faulty devices of a model, and give them with their defaults."""
    taken = [r for r in case.get(model, []) if is_faulty(with_defaults(model, r))]
    if taken:
        case[model] = [record for record in case[model] if record not in taken]
        if not case[model]:
            del case[model]
    return [with_defaults(model, record) for record in taken]


def _limit_exst1(case: Case) -> list[str]:
    """ESST1A is the same diagram, once its second lead-lag and its other limiters are idle."""
    limited = _take(case, "EXST1", lambda r: min(r["VRMAX"], -r["VRMIN"]) < _OUT_OF_REACH_PU)
    idle = {"TB1": 0.0, "TC1": 0.0, "KLR": 0.0, "VAMAX": 1e8, "VAMIN": -1e8}
    for exciter in limited:
        case.setdefault("ESST1A", []).append(with_defaults("ESST1A", exciter | idle))
    cause = "because ANDES's EXST1 does not limit its output"
    return [f"EXST1: {len(limited)} replaced by the equivalent ESST1A, {cause}"] * bool(limited)


def _set_rheostats(case: Case) -> list[str]:
    """Our DC exciters work out a KE or VRMAX that is left at 0."""
    notes = []
    for model, (stand_in, renamed) in _DC_EXCITERS.items():
        own, unset = STAND_IN + stand_in, _take(case, model, partial(_leaves_unset, model))
        for exciter in unset:
            values = {"TB": 0.0, "TC": 0.0} | {renamed.get(k, k): v for k, v in exciter.items()}
            case.setdefault(own, []).append(with_defaults(own, values))
        if unset:
            cause = "because ANDES does not work out a KE or VRMAX of 0"
            notes.append(f"{model}: {len(unset)} simulated by fcuc's own {own}, {cause}")
    return notes


def _leaves_unset(model: str, exciter: Record) -> bool:
    """In ANDES's own formats, an ESDC2A's VRMAX of 0 means no limit. A dyr file's is set by now."""
    if model == "ESDC2A" and exciter["VRMAX"] == 0:
        return False
    return bool(exciter["KE"] * exciter["VRMAX"] == 0)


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
