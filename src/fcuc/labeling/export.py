"""`labels.csv`: each label with its operating point."""

from collections.abc import Iterator
from pathlib import Path

from fcuc.arrays import Ints
from fcuc.grid.network import Grid
from fcuc.grid.scenarios import NO_TRIP
from fcuc.labeling.dataset import Dataset
from fcuc.spreadsheet import write_csv

FORMAT_VERSION = 1
_LATER_FIELDS = ("voltage_pu", "settled_hz", "damping", "peak_hz", "breach")


def write_labels(path: Path, grid: Grid, dataset: Dataset, rounds: Ints | None = None) -> None:
    """Unit outputs are those of the solved power flow, where there is one."""
    header = [
        "sample",
        "status",
        "nadir_hz",
        "tripped_unit",
        "load_mw",
        *(f"{unit.name}_on" for unit in grid.units),
        *(f"{unit.name}_p_mw" for unit in grid.units),
        *(f"{farm.name}_wind_mw" for farm in grid.farms),
        *(f"{load.name}_load_mw" for load in grid.loads),
        *(f"{load.name}_load_mvar" for load in grid.loads),
        "nadir_time_s",
        "nadir_bus",
        "rocof_hz_s",
        "round",
        "format_version",
        *_LATER_FIELDS,
        *(f"{battery.name}_p_mw" for battery in grid.batteries),
        *(f"{plant.name}_reserve_mw" for plant in grid.converters if plant.response),
        "high_voltage_pu",
        *(grid.controls.names if dataset.scenarios.settings.size else ()),
    ]
    write_csv(path, header, _rows(grid, dataset, rounds))


def _rows(grid: Grid, dataset: Dataset, rounds: Ints | None) -> Iterator[list[object]]:
    points, load_mw = dataset.scenarios, dataset.scenarios.load_mw
    settings = points.settings
    if settings.size:
        settings = grid.controls.filled(settings, len(points))
    for row, outcome in enumerate(dataset.outcomes):
        lost = points.lost[row]
        tripped = None if lost == NO_TRIP else grid.contingencies[lost].name
        yield [
            row,
            outcome.status.value,
            outcome.nadir_hz,
            tripped,
            load_mw[row],
            *points.on[row],
            *points.p_mw[row],
            *points.wind_mw[row],
            *points.load_p_mw[row],
            *points.load_q_mvar[row],
            outcome.nadir_time_s,
            outcome.nadir_bus,
            outcome.rocof_hz_s,
            None if rounds is None else rounds[row],
            FORMAT_VERSION,
            *(getattr(outcome, field) for field in _LATER_FIELDS),
            *points.battery_mw[row],
            *points.reserve_mw[row, grid.responds],
            outcome.high_voltage_pu,
            *settings[row],
        ]
