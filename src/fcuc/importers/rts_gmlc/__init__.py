"""The Reliability Test System of the Grid Modernization Laboratory Consortium, as published."""

from pathlib import Path

from fcuc.importers.imported import Economics, ImportedStudy
from fcuc.importers.rts_gmlc import fleet, network
from fcuc.importers.rts_gmlc.series import read_series
from fcuc.importers.rts_gmlc.source import Source, find

DESCRIPTION = "RTS-GMLC's data folder, the one that holds SourceData"
_CREDIT = "RTS-GMLC, whose data are DOE/NREL/Alliance's, on the terms of its own notice"
_LOAD_MARGIN = 0.02  # beyond the series' lowest and highest
# A label takes ten times as long as on the 39-bus grid, and the MILP cannot close a small gap.
_DEFAULTS = {
    "scheduling.line_limits": True,
    "scheduling.mip_gap": 0.01,
    "sampling.budget": 9000,
    "sampling.wide": 3000,
    "evaluation.validation": 700,
    "evaluation.test": 1000,
    "evaluation.gate": 700,
    "evaluation.calibration": 300,
    "audit.max_count": 4,
}


def recognises(path: Path) -> bool:
    return find(path, "SourceData") is not None


def read_economics(path: Path) -> Economics:
    left_out = "Units have no initial state, and hydro units no limit on their water."
    return Economics(fleet.units(Source.read(path)), (left_out,))


def read(path: Path) -> ImportedStudy:
    source = Source.read(path)
    units = fleet.units(source)
    series = read_series(source)
    low_mw, high_mw = series.net_load_range_mw
    keys = {
        "load_model": "current",
        "load_range_mw": [round((1 - _LOAD_MARGIN) * low_mw), round((1 + _LOAD_MARGIN) * high_mw)],
        "pv_to_pq": True,
        "defaults": _DEFAULTS,
        **fleet.study_keys(source),
        **network.study_keys(source),
    }
    return ImportedStudy(
        name="rts-gmlc",
        credit=_CREDIT,
        case=network.case(source),
        units=units,
        keys=keys,
        expected=series.expected,
        actual=series.actual,
        assumptions=(*fleet.assumptions(source), *network.assumptions(source), *series.assumptions),
    )
