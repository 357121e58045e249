"""A PyPSA network, saved as netCDF or as a folder of CSV files."""

from pathlib import Path

import numpy as np

from fcuc.errors import InputError
from fcuc.importers.imported import Economics, ImportedStudy, TimeSeries, load_range_mw
from fcuc.importers.pypsa_network import network
from fcuc.importers.pypsa_network.fleet import ImportedFleet
from fcuc.importers.pypsa_network.source import read_network

DESCRIPTION = "a PyPSA network, as a .nc file or a folder of CSV files"


def recognises(path: Path) -> bool:
    return (path.suffix == ".nc" and path.is_file()) or (path / "buses.csv").is_file()


def read_economics(path: Path) -> Economics:
    saved = read_network(path)
    if saved.is_renumbered:
        raise InputError(f"{path}: to match a case, its buses must be named by the case's numbers")
    fleet = ImportedFleet(saved)
    return Economics(fleet.units, (*fleet.unit_assumptions(), *saved.assumptions()))


def read(path: Path) -> ImportedStudy:
    saved = read_network(path)
    fleet = ImportedFleet(saved)
    loads_mw = {
        f"load_bus_{bus}_mw": p_mw for bus, p_mw in network.load_by_bus(saved).items() if p_mw.any()
    }
    if not (fleet.units and loads_mw):
        raise InputError(f"{path}: a study needs a synchronous generator, and a load to serve")
    load_mw = np.sum(list(loads_mw.values()), axis=0)
    case = network.case(saved, fleet.machines, fleet.units)
    keys = {
        "load_model": "current",
        "load_range_mw": load_range_mw(load_mw),
        "pv_to_pq": True,
        "defaults": {"scheduling.line_limits": True} if case["Line"] else {},
        **fleet.study_keys(),
    }
    series_mw = {"load_mw": load_mw} | loads_mw | fleet.series_mw()
    return ImportedStudy(
        name=path.resolve().stem,
        credit=f"the PyPSA network {path.resolve().name}",
        case=case,
        units=fleet.units,
        keys=keys,
        expected=TimeSeries(saved.starts, series_mw, saved.period_h),
        actual=None,
        assumptions=(*network.assumptions(saved), *fleet.assumptions(), *saved.assumptions()),
        is_tuned=False,
        dispatch=fleet.dispatch() if saved.is_solved else None,
    )
