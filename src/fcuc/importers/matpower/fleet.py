"""The generators of a MATPOWER case, as units, farms and plants at constant power."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

from fcuc.errors import InputError
from fcuc.grid.plants import Unit
from fcuc.importers.matpower.case_file import CaseFile, MatrixRow
from fcuc.importers.matpower.costs import with_costs
from fcuc.importers.technology import (
    SOLAR,
    STORAGE,
    UNKNOWN_MACHINE,
    WIND,
    said_of,
    technology_of,
    usual_rating_mva,
)

_TYPES_OF = {
    WIND: "WT WS W1 W2 W3 W4",
    SOLAR: "PV",
    STORAGE: "BA ES FW DL DC",
    "condenser": "SC",
    "nuclear": "NB NG NH NP",
    "hydro": "HY PS HA HB HK",
    "combined_cycle": "CA CT CS CC",
    "steam": "ST BT",
    "combustion_turbine": "GT IC JE",
}
_MINUTES_OF_RAMP = {"RAMP_30": 30, "RAMP_10": 10, "RAMP_AGC": 1}
_PLACEHOLDER_COST_PER_MWH = 30.0
_MOST_MVA_PER_MW = 1.5  # a larger MBASE is only a base, and would flatter the inertia
_REACTIVE_OF_RATING = 0.9
_UNLIMITED_MVAR = 9999.0


@dataclass(frozen=True, eq=False)
class CaseGenerator:
    row: MatrixRow
    unit: Unit  # whose `kind` may also be wind, solar or storage
    kind_is_known: bool
    cost_is_exact: bool

    @property
    def bus(self) -> int:
        return self.row.whole("GEN_BUS")

    @property
    def is_on(self) -> bool:
        return self.row["GEN_STATUS"] > 0

    @property
    def saved_mw(self) -> float:
        return self.row["PG"] * self.is_on

    @property
    def is_farm(self) -> bool:
        return self.unit.kind in (WIND, SOLAR) and self.unit.p_max_mw > 0

    @property
    def is_machine(self) -> bool:
        return self.unit.kind not in (WIND, SOLAR, STORAGE)

    @property
    def reactive_mvar(self) -> tuple[float, float]:
        return max(self.row["QMIN"], -_UNLIMITED_MVAR), min(self.row["QMAX"], _UNLIMITED_MVAR)

    @property
    def rating_mva(self) -> float:
        p_max_mw, base_mva = self.unit.p_max_mw, self.row["MBASE"]
        if p_max_mw:
            is_nameplate = p_max_mw <= base_mva <= _MOST_MVA_PER_MW * p_max_mw
            return base_mva if is_nameplate else usual_rating_mva(p_max_mw)
        most_mvar = max(map(abs, self.reactive_mvar))
        return (
            round(most_mvar / _REACTIVE_OF_RATING, 3) if most_mvar < _UNLIMITED_MVAR else base_mva
        )


def generators(file: CaseFile) -> list[CaseGenerator]:
    """MATPOWER has no machine IDs, so those at a bus are numbered in order."""
    rows, costs = file.tables["gen"], file.tables["gencost"]
    if len(costs) not in (0, len(rows), 2 * len(rows)):
        raise InputError(f"{file.path}: mpc.gencost has {len(costs)} rows, but mpc.gen {len(rows)}")
    found, at_bus = [], Counter[int]()
    for k, row in enumerate(rows):
        at_bus[bus := row.whole("GEN_BUS")] += 1
        kind = _kind(row, file.labels["gentype"][k], file.labels["genfuel"][k])
        unit = _unit(row, at_bus[bus], kind or UNKNOWN_MACHINE)
        unit, is_exact = with_costs(unit, costs[k]) if costs else (_with_placeholder(unit), True)
        found.append(CaseGenerator(row, unit, kind is not None, is_exact))
    return found


def cost_assumptions(file: CaseFile, machines: list[CaseGenerator]) -> Iterator[str]:
    yield (
        "MATPOWER has no minimum times or initial states. Any unit, even one saved as off, may "
        "start or stop in any hour, at any output."
    )
    if not file.tables["gencost"]:
        yield f"With no mpc.gencost, costs are a PLACEHOLDER: {_PLACEHOLDER_COST_PER_MWH:g} a MWh."
    if len(file.tables["gencost"]) > len(file.tables["gen"]):
        yield "The costs of reactive power are left out."
    yield from said_of(
        [g.unit.name for g in machines if _ramp_mw_per_h(g.row) is None],
        "No ramp is given, so none binds",
    )
    yield from said_of(
        [g.unit.name for g in machines if not g.cost_is_exact],
        "Costs that are concave or above quadratic became convex segments under the curve",
    )


def _kind(row: MatrixRow, unit_type: str, fuel: str) -> str | None:
    if row["PMAX"] <= 0 and min(row["PMIN"], row["PMAX"]) < 0:  # a pump, or a dispatchable load
        return STORAGE
    of_type = (kind for kind, types in _TYPES_OF.items() if unit_type.upper() in types.split())
    by_type, by_fuel = next(of_type, None), technology_of(fuel)
    kind = by_fuel if by_fuel in (WIND, SOLAR, "nuclear") else by_type or by_fuel
    if row["PMAX"] == 0 and kind not in (WIND, SOLAR):
        has_mvar = row["QMIN"] < row["QMAX"]
        return "condenser" if has_mvar else STORAGE
    return kind


def _ramp_mw_per_h(row: MatrixRow) -> float | None:
    rates = (row[column] * 60 / minutes for column, minutes in _MINUTES_OF_RAMP.items())
    return next((round(rate, 6) for rate in rates if 0 < rate < float("inf")), None)


def _unit(row: MatrixRow, number: int, kind: str) -> Unit:
    for low, high in (("PMIN", "PMAX"), ("QMIN", "QMAX")):
        if row[low] > row[high]:
            raise row.error(f"{low} {row[low]:g} is above {high} {row[high]:g}")
    bus, p_max_mw = row.whole("GEN_BUS"), max(row["PMAX"], 0.0)
    ramp_mw_per_h = _ramp_mw_per_h(row) or p_max_mw
    return Unit(
        name={WIND: "W", SOLAR: "S"}.get(kind, "G") + f"{bus}_{number}",
        bus=str(bus),
        machine_id=str(number),
        kind=kind,
        p_min_mw=max(row["PMIN"], 0.0),
        p_max_mw=p_max_mw,
        fixed_cost_per_h=0.0,
        marginal_cost_per_mwh=0.0,
        startup_cost=0.0,
        ramp_up_mw_per_h=ramp_mw_per_h,
        ramp_down_mw_per_h=ramp_mw_per_h,
        startup_limit_mw=p_max_mw,
        shutdown_limit_mw=p_max_mw,
        min_up_h=1.0,
        min_down_h=1.0,
    )


def _with_placeholder(unit: Unit) -> Unit:
    return replace(
        unit,
        fixed_cost_per_h=_PLACEHOLDER_COST_PER_MWH * unit.p_min_mw,
        marginal_cost_per_mwh=_PLACEHOLDER_COST_PER_MWH,
        unread=(("economics", "placeholder"),),
    )
