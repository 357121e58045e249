"""Loads with a dependence of their own on voltage and frequency: ANDES's `FLoad` and `ZIP`.

Such a device takes the place of its `PQ` record once the run starts. Several may share one load.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import zip_longest
from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, model_validator

from fcuc.errors import InputError
from fcuc.grid.case import Case, DeviceId, Record
from fcuc.grid.network import Load
from fcuc.grid.readers.faults import listing
from fcuc.grid.readers.plant_entries import Strict
from fcuc.grid.readers.records import in_group, with_defaults

VOLTAGE_EXPONENT = {"power": 0, "current": 1, "impedance": 2}  # of active power, by `load_model`
_MODELS = ("ZIP", "FLoad")
_PERCENTAGES = {
    "active": {"FLoad": ("kp",), "ZIP": ("kpz", "kpi", "kpp")},
    "reactive": {"FLoad": ("kq",), "ZIP": ("kqz", "kqi", "kqp")},
}

_Exponent = Annotated[float, Field(ge=-10, le=10)]
_Share = Annotated[float, Field(allow_inf_nan=False)]


class LoadEntry(Strict):
    """How the loads at some buses, or else all of them, follow voltage and frequency."""

    buses: tuple[str, ...] | None = Field(default=None, min_length=1)
    p_voltage_exponent: _Exponent | None = None
    q_voltage_exponent: _Exponent | None = None
    p_zip: tuple[_Share, _Share, _Share] | None = None  # impedance, current and power
    q_zip: tuple[_Share, _Share, _Share] | None = None
    p_frequency_exponent: _Exponent = 0.0
    q_frequency_exponent: _Exponent = 0.0

    @model_validator(mode="after")
    def _has_one_law(self) -> Self:
        for side in "pq":
            shares = getattr(self, f"{side}_zip")
            if shares and getattr(self, f"{side}_voltage_exponent") is not None:
                raise ValueError(f"give {side}_zip or {side}_voltage_exponent, not both")
            if shares and not math.isclose(sum(shares), 1, abs_tol=1e-9):
                raise ValueError(f"the shares of {side}_zip add up to {sum(shares):g}, not to 1")
        return self


def without_idle_loads(case: Case) -> tuple[Case, list[str]]:
    """Without the devices that are out of service, or whose load is."""
    live = {load["idx"] for load in case.get("PQ", []) if load.get("u", 1)}
    idle = [r for _, r in in_group(case, "DynLoad") if not (r["u"] and r["pq"] in live)]
    notes = [f"Left out {len(idle)} FLoad or ZIP devices that are out of service."] * bool(idle)
    return _without(case, idle), notes


def require_whole_loads(case: Case, path: Path) -> None:
    """ANDES takes the whole load away, so any other total would leave the start unbalanced."""
    for power, keys in _PERCENTAGES.items():
        totals: dict[DeviceId, float] = defaultdict(float)
        for model, record in in_group(case, "DynLoad"):
            totals[record["pq"]] += record["u"] * sum(record[key] for key in keys[model])
        for model, record in in_group(case, "DynLoad"):
            if record["u"] and not math.isclose(total := totals[record["pq"]], 100, abs_tol=1e-3):
                raise InputError(
                    f"{path}: {model} {record['idx']}: the percentages of {power} power for load "
                    f"{record['pq']} add up to {total:g}, but must add up to 100"
                )


def beyond_load_model(case: Case) -> str | None:
    """Which loads `load_model` does not reach, if there are any."""
    names = list(dict.fromkeys(str(r["pq"]) for _, r in in_group(case, "DynLoad") if r["u"]))
    if not names:
        return None
    return (
        f"load_model does not apply to load(s) {listing(names)}, "
        "which follow the case's own FLoad or ZIP devices"
    )


def with_load_entries(
    case: Case, loads: Sequence[Load], entries: Sequence[LoadEntry], load_model: str, path: Path
) -> Case:
    """The last entry for a load replaces earlier ones, and the case's own devices."""
    entry_of: dict[DeviceId, LoadEntry] = {}
    consumer_buses = {load.bus for load in loads if not load.fixed}
    for entry in entries:
        if unknown := [bus for bus in entry.buses or () if bus not in consumer_buses]:
            raise InputError(f"{path}: dynamic_loads: there is no load at bus {listing(unknown)}")
        for load, record in zip(loads, case["PQ"], strict=True):
            if not load.fixed and (entry.buses is None or load.bus in entry.buses):
                entry_of[record["idx"]] = entry
    if not entry_of:
        return case
    case = _without(case, [r for _, r in in_group(case, "DynLoad") if r["pq"] in entry_of])
    added = [r for idx, entry in entry_of.items() for r in _devices(idx, entry, load_model)]
    return case | {"FLoad": case.get("FLoad", []) + added}


def at_constant_power(case: Case) -> Case:
    """The devices' active power follows neither voltage nor frequency."""
    changed = {
        "FLoad": [r | {"ap": 0.0, "bp": 0.0} for r in case.get("FLoad", [])],
        "ZIP": [
            r | {"kpp": r["kpp"] + r["kpi"] + r["kpz"], "kpi": 0.0, "kpz": 0.0}
            for r in case.get("ZIP", [])
        ],
    }
    return {model: changed.get(model, records) for model, records in case.items()}


def _devices(load: DeviceId, entry: LoadEntry, load_model: str) -> list[Record]:
    """An `FLoad` for each power of the voltage, since a `ZIP` cannot follow frequency."""
    active = _terms(entry.p_zip, entry.p_voltage_exponent, VOLTAGE_EXPONENT[load_model])
    reactive = _terms(entry.q_zip, entry.q_voltage_exponent, VOLTAGE_EXPONENT["impedance"])
    common = {"pq": load, "bp": entry.p_frequency_exponent, "bq": entry.q_frequency_exponent}
    return [
        with_defaults(
            "FLoad",
            common | {"idx": f"load {load} part {part}", "kp": kp, "ap": ap, "kq": kq, "aq": aq},
        )
        for part, ((kp, ap), (kq, aq)) in enumerate(
            zip_longest(active, reactive, fillvalue=(0.0, 0.0)), 1
        )
    ]


def _terms(
    shares: Sequence[float] | None, exponent: float | None, usual: float
) -> list[tuple[float, float]]:
    """Percentages, and the exponents of the voltage that they go with."""
    if shares is None:
        return [(100.0, float(usual if exponent is None else exponent))]
    return [(100 * s, power) for s, power in zip(shares, (2.0, 1.0, 0.0), strict=True) if s]


def _without(case: Case, gone: list[Record]) -> Case:
    idxs = {record["idx"] for record in gone}
    kept = {model: [r for r in case.get(model, []) if r["idx"] not in idxs] for model in _MODELS}
    return {model: kept.get(model, rs) for model, rs in case.items() if kept.get(model, True)}
