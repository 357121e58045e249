"""The steady-state grid of a case, on the per-unit bases that ANDES itself arrives at."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from fcuc.errors import InputError
from fcuc.grid.case import Case, DeviceId
from fcuc.grid.network import Branch, Grid, Load
from fcuc.grid.plants import Farm, Machine, Unit
from fcuc.grid.readers.andes_system import bare_system
from fcuc.grid.readers.devices import sources_on
from fcuc.grid.readers.governors import governor_response
from fcuc.grid.readers.records import INFINITE_M_S

MAX_BUSES = 2000
_UNDERSTOOD = {"Bus", "Area", "Line", "PQ", "PV", "Slack", "Shunt"}
_PLAUSIBLE_LOADING = 1.25  # above it, the MVA base is no nameplate rating
_ANDES_IMPEDANCE_OFFSET_PU = 1e-8 + 1e-8j


def build_grid(
    case: Case,
    path: Path,
    base_mva: float,
    frequency_hz: float,
    units: tuple[Unit, ...],
    unit_generators: Sequence[DeviceId],
    farms: tuple[Farm, ...],
    field_ceilings_pu: Mapping[DeviceId, float],
) -> Grid:
    if len(case["Bus"]) > MAX_BUSES:
        raise InputError(f"{path}: {len(case['Bus'])} buses; the limit is {MAX_BUSES}")
    system = _set_up(case, path, base_mva, frequency_hz)
    if others := sorted(system.exist.pflow.keys() - _UNDERSTOOD):
        raise InputError(f"{path}: scheduling has no steady-state model of {', '.join(others)}")
    if not system.PQ.p0.v.sum() > 0:
        raise InputError(f"{path}: the case has no load to share the forecast among")

    shunt_pu = np.zeros(system.Bus.n, complex)
    if system.Shunt.n:
        at = system.Bus.idx2uid(system.Shunt.bus.v)
        np.add.at(shunt_pu, at, system.Shunt.g.v + 1j * system.Shunt.b.v)
    loads = zip(system.PQ.idx.v, system.PQ.bus.v, system.PQ.p0.v, system.PQ.q0.v, strict=True)
    area_of = {bus["idx"]: _area(bus.get("area")) for bus in case["Bus"]}
    grid = Grid(
        base_mva=base_mva,
        frequency_hz=frequency_hz,
        buses=tuple(map(str, system.Bus.idx.v)),
        branches=tuple(_branch(system, row) for row in range(system.Line.n)),
        shunt_pu=shunt_pu,
        loads=tuple(
            Load(str(i), str(b), p * base_mva, q * base_mva, area=area_of[b])
            for i, b, p, q in loads
        ),
        units=units,
        machines=tuple(
            _machine(case, system, unit, idx, field_ceilings_pu)
            for unit, idx in zip(units, unit_generators, strict=True)
        ),
        farms=farms,
        start_voltage_pu=system.Bus.v0.v * np.exp(1j * system.Bus.a0.v),
    )
    islands, island_of = connected_components(grid.admittance_pu != 0, directed=False)
    if islands > 1:
        bus = grid.buses[np.argmax(island_of == np.bincount(island_of).argmin())]
        raise InputError(f"{path}: bus {bus} is cut off from the rest; a study is one island")
    return grid


def _area(idx: object) -> str | None:
    return None if idx is None else str(idx).removesuffix(".0")


def _set_up(case: Case, path: Path, base_mva: float, frequency_hz: float) -> Any:
    system = bare_system({"System": {"mva": base_mva, "freq": frequency_hz}})
    try:
        for model, records in case.items():
            for record in records:
                system.add(model, dict(record))
        system.collect_ref()
        system._list2array()
        linked = system.link_ext_param()
        system.calc_pu_coeff()
        system.store_existing()
    except (KeyError, IndexError, ValueError, TypeError) as error:
        raise InputError(f"{path}: ANDES cannot set the case up: {error}") from error
    if not linked:
        raise InputError(f"{path}: a device refers to another that is not in the case")
    return system


def _branch(system: Any, row: int) -> Branch:
    def value(name: str) -> Any:
        return getattr(system.Line, name).v[row]

    series = 1 / (complex(value("r"), value("x")) + _ANDES_IMPEDANCE_OFFSET_PU)
    # The corrections have made both ends' shunts equal, as ANDES takes them to be.
    shunt = complex(value("g1") + value("g") / 2, value("b1") + value("b") / 2)
    ratio = value("tap") * np.exp(1j * value("phi"))
    return Branch(
        name=str(value("idx")),
        from_bus=system.Bus.idx2uid(value("bus1")),
        to_bus=system.Bus.idx2uid(value("bus2")),
        y_ff_pu=complex((series + shunt) / abs(ratio) ** 2),
        y_ft_pu=complex(-series / np.conj(ratio)),
        y_tf_pu=complex(-series / ratio),
        y_tt_pu=series + shunt,
        rating_mva=float(value("rate_a")) or None,
    )


def _machine(
    case: Case,
    system: Any,
    unit: Unit,
    generator: DeviceId,
    field_ceilings_pu: Mapping[DeviceId, float],
) -> Machine:
    [(_, record)] = sources_on(case, generator)
    base_mva = system.config.mva
    if record["M"] >= INFINITE_M_S:
        raise InputError(f"unit {unit.name} is an infinite bus (H = 0), which hides any nadir")
    rating_mva = float(system.SynGen.get("Sn", record["idx"]))
    response = governor_response(case, record, system.config.freq, base_mva)
    q_min_mvar, q_max_mvar = (
        float(system.StaticGen.get(key, generator)) * base_mva for key in ("qmin", "qmax")
    )
    if q_min_mvar >= q_max_mvar:  # how a case fixes a saved output; it says nothing of capability
        q_min_mvar, q_max_mvar = -math.inf, math.inf
    saved_mva = math.hypot(*(system.StaticGen.get(k, generator) * base_mva for k in ("p0", "q0")))
    is_nameplate = max(unit.p_max_mw, saved_mva) <= _PLAUSIBLE_LOADING * rating_mva
    return Machine(
        rating_mva=rating_mva,
        inertia_s=float(system.SynGen.get("M", record["idx"])) * base_mva / rating_mva / 2,
        droop_mw_per_hz=response.droop_mw_per_hz,
        governor_max_mw=min(response.max_mw, unit.p_max_mw + unit.overload_mw),
        v_set_pu=float(system.StaticGen.get("v0", generator)),
        own_max_mw=response.max_mw,
        q_min_mvar=q_min_mvar if unit.q_min_mvar is None else unit.q_min_mvar,
        q_max_mvar=q_max_mvar if unit.q_max_mvar is None else unit.q_max_mvar,
        max_mva=rating_mva if is_nameplate else math.inf,
        field_ceiling_pu=field_ceilings_pu.get(record["idx"], math.inf),
        xd_pu=record.get("xd", 0.0),
        xq_pu=record.get("xq", 0.0),
    )
