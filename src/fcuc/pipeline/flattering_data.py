"""Find dynamic data that promise more than real plants give. The optimiser would count on it.

Everything is taken on the turbine's MW, since a case's MVA base may be far larger.
"""

import math
from collections.abc import Iterator

from fcuc.grid.case import Record
from fcuc.grid.readers.faults import listing
from fcuc.grid.readers.records import in_group, with_defaults
from fcuc.grid.study import Study

_LEAST_DROOP = 0.035
_MOST_INERTIA_S = 10.0
_FASTEST_OPENING_PU_S = 1.0


def flattering_data(study: Study) -> list[str]:
    """A warning for each kind of fault, with the units that have it."""
    grid, stiff, heavy = study.grid, [], []
    for unit, machine in zip(grid.units, grid.machines, strict=True):
        if not unit.p_max_mw:
            continue
        gain_pu = machine.droop_mw_per_hz * grid.frequency_hz / unit.p_max_mw
        if gain_pu > 1 / _LEAST_DROOP:
            stiff.append(f"{unit.name} ({1 / gain_pu:.1%})")
        inertia_s = machine.inertia_s * machine.rating_mva / unit.p_max_mw
        if inertia_s > _MOST_INERTIA_S:
            heavy.append(f"{unit.name} ({inertia_s:.1f} s)")
    valves = list(_valves(study))
    quick = [name for name, rate_pu_s, _ in valves if rate_pu_s >= _FASTEST_OPENING_PU_S]
    keen = [name for name, _, has_dead_band in valves if not has_dead_band]
    findings = (
        (stiff, "droop on p_max_mw is far below the usual 4 to 5 %"),
        (heavy, "inertia on p_max_mw is far above the usual 2 to 7 s"),
        (quick, "the valve has no rate limit, or opens fully within a second"),
        (keen, "the governor has no dead band"),
    )
    return [
        f"Nadirs may be flattered: {fault} for {listing(units)}."
        for units, fault in findings
        if units
    ]


def _valves(study: Study) -> Iterator[tuple[str, float, bool]]:
    """For each unit that responds: its name, its opening rate, and whether it has a dead band."""
    case, grid = study.case, study.grid
    machines = {r["gen"]: with_defaults(model, r) for model, r in in_group(case, "SynGen")}
    governors = {r["syn"]: (model, r) for model, r in in_group(case, "TurbineGov") if r.get("u", 1)}
    for unit, summary, idx in zip(grid.units, grid.machines, study.unit_generators, strict=True):
        if unit.p_max_mw and summary.droop_mw_per_hz:
            model, record = governors[machines[idx]["idx"]]
            governor = with_defaults(model, record)
            rating_mw = governor["Tn"] or machines[idx]["Sn"]
            rate_pu_s = _opening_pu_s(model, governor) * rating_mw / unit.p_max_mw
            yield unit.name, rate_pu_s, any(governor.get(key) for key in ("db", "db1", "dbL"))


def _opening_pu_s(model: str, governor: Record) -> float:
    """Of power, on the governor's rating."""
    match model:
        case "IEEEG1" | "WSIEG1":
            return float(governor["UO"])
        case "HYGOV4":
            return float(governor["UO"] * governor["At"])
        case "GGOV1":
            return float(governor["Ropen"] * governor["Kturb"])
    return math.inf
