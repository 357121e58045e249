"""Studies and trips with one uncertain assumption changed for the worse."""

from dataclasses import replace

import numpy as np

from fcuc.arrays import Floats, Ints
from fcuc.errors import InputError
from fcuc.grid.case import copy_case
from fcuc.grid.readers.devices import group_of
from fcuc.grid.readers.dynamic_loads import at_constant_power
from fcuc.grid.readers.governors import governor_response
from fcuc.grid.readers.records import in_group, with_defaults
from fcuc.grid.scenarios import Scenarios
from fcuc.grid.study import Study

# By model: the gains and opening rates, then the droops, which are the inverse of a gain.
_STRENGTH = {
    **dict.fromkeys(("TGOV1", "TGOV1N", "TGOV1DB", "TGOV1NDB", "GAST"), (("Dt",), ("R",))),
    **dict.fromkeys(("IEEEG1", "WSIEG1"), (("K", "UO"), ())),
    "IEESGO": (("K1",), ()),
    "HYGOV4": (("UO",), ("Rperm", "Rtemp")),
    "GGOV1": (("Kpgov", "Kigov", "Kdgov", "Ropen"), ("R",)),
}


def with_constant_power_load(study: Study) -> Study:
    case = at_constant_power(study.case)
    is_already = study.load_model == "power" and case == study.case
    return study if is_already else replace(study, case=case, load_model="power")


def without_stabilisers(study: Study) -> Study:
    case = {model: records for model, records in study.case.items() if group_of(model) != "PSS"}
    return study if len(case) == len(study.case) else replace(study, case=case)


def with_weaker_governors(study: Study, share: float) -> Study:
    """Every governor has this share less gain, and opens its valve that much more slowly."""
    case = copy_case(study.case)
    for model, governor in in_group(case, "TurbineGov"):
        if model not in _STRENGTH:
            raise InputError(f"fcuc cannot weaken a governor of the model {model}")
        given, (gains, droops) = with_defaults(model, governor), _STRENGTH[model]
        governor.update({key: given[key] * (1 - share) for key in gains})
        governor.update({key: given[key] / (1 - share) for key in droops})
    return replace(study, case=case)


def largest_responders(study: Study, trips: Scenarios, drop_hz: float, count: int) -> Ints:
    """For each trip, the surviving units whose droop and headroom give most at that drop."""
    grid = study.grid
    machines = {machine["gen"]: machine for _, machine in in_group(study.case, "SynGen")}
    droop_mw_per_hz = np.array(
        [
            governor_response(
                study.case, machines[idx], grid.frequency_hz, grid.base_mva
            ).droop_mw_per_hz
            for idx in study.unit_generators
        ]
    )
    response_mw = np.minimum(droop_mw_per_hz * drop_hz, _room_mw(study, trips)) * trips.survivors
    return np.argsort(-response_mw, axis=1, kind="stable")[:, :count]


def with_governor_blocked(study: Study, trips: Scenarios, units: Ints) -> Scenarios:
    """In each trip, that unit is derated to its output. It keeps its inertia."""
    is_blocked = trips.survivors & (np.arange(len(study.grid.units)) == units[:, None])
    return replace(trips, derating_mw=trips.derating_mw + is_blocked * _room_mw(study, trips))


def _room_mw(study: Study, trips: Scenarios) -> Floats:
    most_mw = study.grid.p_max_mw + [unit.overload_mw for unit in study.grid.units]
    return np.maximum(most_mw - trips.derating_mw - trips.p_mw, 0.0)
