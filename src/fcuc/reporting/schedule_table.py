"""A schedule as a CSV file. Floats are written in full, so that they read back exactly."""

from pathlib import Path

from fcuc.grid.forecast import Forecast
from fcuc.grid.network import Grid
from fcuc.grid.readers.schedule import FORMAT_VERSION
from fcuc.grid.schedule import SHED_ROW, Schedule
from fcuc.grid.storage import stored_mwh
from fcuc.spreadsheet import write_csv

_SCHEDULE_HEADER = ("period", "unit", "on", "p_mw", "q_mvar", "format_version")


def write_schedule(path: Path, grid: Grid, forecast: Forecast, schedule: Schedule) -> None:
    """Each period has its units, then its farms and batteries, which are on and give no Mvar.

    If any load is shed, each period ends with a row for that. Two columns are only for batteries.
    """
    energy_mwh = stored_mwh(grid, schedule.battery_mw, forecast.period_h)[1:].clip(min=0.0).tolist()
    reserve_mw = schedule.held_mw(grid, forecast)[:, len(grid.farms) :].tolist()
    header = _SCHEDULE_HEADER + ("energy_mwh", "reserve_mw") * bool(grid.batteries)
    rows = []
    for t in range(forecast.periods):
        states = schedule.on[t].astype(int), schedule.p_mw[t], schedule.q_mvar[t]
        cells = list(zip(*(state.tolist() for state in states), strict=True))
        cells += [(1, p_mw, 0.0) for p_mw in schedule.converter_mw[t].tolist()]
        named = [(r.name, *own) for r, own in zip(grid.resources, cells, strict=True)]
        if schedule.shed_mw is not None:
            named.append((SHED_ROW, int(schedule.shed_mw[t] > 0), float(schedule.shed_mw[t]), 0.0))
        names = (battery.name for battery in grid.batteries)
        stored = dict(zip(names, zip(energy_mwh[t], reserve_mw[t], strict=True), strict=True))
        rows += [
            (t + 1, *row, FORMAT_VERSION, *stored.get(row[0], (None, None)))[: len(header)]
            for row in named
        ]
    write_csv(path, header, rows)
