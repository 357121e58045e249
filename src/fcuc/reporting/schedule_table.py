"""A schedule as a CSV file. Floats are written in full, so that they read back exactly."""

from pathlib import Path

import numpy as np

from fcuc.grid.forecast import Forecast
from fcuc.grid.network import Grid
from fcuc.grid.powerflow import converter_mvar
from fcuc.grid.readers.schedule import FORMAT_VERSION
from fcuc.grid.scenarios import NO_TRIP
from fcuc.grid.schedule import SHED_ROW, Schedule
from fcuc.grid.storage import stored_mwh
from fcuc.spreadsheet import write_csv

_SCHEDULE_HEADER = ("period", "unit", "on", "p_mw", "q_mvar", "format_version")


def write_schedule(path: Path, grid: Grid, forecast: Forecast, schedule: Schedule) -> None:
    """Each period has its units, then its farms and batteries, which are on.

    If any load is shed, each period ends with a row for that. Two columns are only for batteries.
    Each shunt and tap has a column, which is filled in each period's first row.
    """
    controls, periods = grid.controls, np.arange(forecast.periods)
    header = _SCHEDULE_HEADER + ("energy_mwh", "reserve_mw") * bool(grid.batteries)
    header += ("time",) * bool(forecast.starts) + ("v_set_pu", *controls.names[controls.stepped])
    energy_mwh = stored_mwh(grid, schedule.battery_mw, forecast.period_h)[1:].clip(min=0.0)
    points = schedule.scenarios(grid, forecast, periods, np.full(len(periods), NO_TRIP))
    settings = controls.filled(schedule.settings, len(periods))
    q_mvar = np.hstack([schedule.q_mvar, converter_mvar(grid, points)])
    output_mw, units, farms = points.output_mw, len(grid.units), len(grid.farms)
    rows: list[list[object]] = []
    for t in periods.tolist():
        plants: list[dict[str, object]] = [
            {"unit": plant.name, "on": 1, "p_mw": output_mw[t, k], "q_mvar": q_mvar[t, k]}
            for k, plant in enumerate(grid.resources)
        ]
        for k, unit in enumerate(plants[:units]):
            unit.update(on=int(schedule.on[t, k]), v_set_pu=settings[t, k])
        for k, battery in enumerate(plants[units + farms :]):
            battery.update(energy_mwh=energy_mwh[t, k], reserve_mw=points.reserve_mw[t, farms + k])
        if schedule.shed_mw is not None:
            shed_mw = float(schedule.shed_mw[t])
            plants.append({"unit": SHED_ROW, "on": shed_mw > 0, "p_mw": shed_mw, "q_mvar": 0.0})
        plants[0].update(
            zip(controls.names[controls.stepped], settings[t, controls.stepped], strict=True)
        )
        time = forecast.starts[t].isoformat(timespec="minutes") if forecast.starts else None
        shared = {"period": t + 1, "format_version": FORMAT_VERSION, "time": time}
        rows += [list(map((shared | plant).get, header)) for plant in plants]
    write_csv(path, header, rows)
