"""The CSV files of a result. Floats are written in full, so that they read back exactly."""

from pathlib import Path

import numpy as np

from fcuc.dynamics.outcome import Trajectory
from fcuc.grid.forecast import Forecast
from fcuc.grid.network import Grid
from fcuc.grid.scenarios import NO_TRIP
from fcuc.grid.schedule import SHED_ROW, Schedule
from fcuc.grid.storage import stored_mwh
from fcuc.methods.prices import Prices
from fcuc.reporting.worst import stable_nadir_hz
from fcuc.security.verification import Verification, surviving_strength
from fcuc.spreadsheet import write_csv

FORMAT_VERSION = 1

_SCHEDULE_HEADER = ("period", "unit", "on", "p_mw", "q_mvar", "format_version")
_VERIFICATION_HEADER = (
    "period",
    "tripped_unit",
    "status",
    "nadir_hz",
    "predicted_nadir_hz",
    "rocof_hz_s",
    "secure",
    "format_version",
    "scenario",
    "voltage_pu",
    "settled_hz",
    "damping",
    "failed",
    "peak_hz",
    "headroom_mw",
    "inertia_mws",
    "detail",
)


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


def write_prices(path: Path, prices: Prices) -> None:
    by_period = np.column_stack(list(vars(prices).values())).tolist()
    rows = [(t + 1, *values, FORMAT_VERSION) for t, values in enumerate(by_period)]
    write_csv(path, ("period", *vars(prices), "format_version"), rows)


def write_verification(path: Path, grid: Grid, verification: Verification) -> None:
    columns = zip(
        range(len(verification.outcomes)),
        verification.period.tolist(),
        verification.scenarios.lost.tolist(),
        verification.outcomes,
        verification.predicted_nadir_hz,
        *surviving_strength(grid, verification),
        strict=True,
    )
    rows = [
        (
            period + 1,
            "" if lost == NO_TRIP else grid.contingencies[lost].name,
            outcome.status.value,
            stable_nadir_hz(outcome),
            predicted_hz,
            outcome.rocof_hz_s,
            "true" if verification.limits.met_by(outcome) else "false",
            FORMAT_VERSION,
            verification.scenario_name(row),
            outcome.voltage_pu,
            outcome.settled_hz,
            outcome.damping,
            " ".join(verification.limits.failed(outcome)),
            outcome.peak_hz,
            headroom_mw,
            inertia_mws,
            outcome.breach or outcome.detail,
        )
        for row, period, lost, outcome, predicted_hz, headroom_mw, inertia_mws in columns
    ]
    write_csv(path, _VERIFICATION_HEADER, rows)


def write_trajectory(path: Path, trajectory: Trajectory) -> None:
    header = ["time_s", *(f"{bus}_hz" for bus in trajectory.buses)]
    write_csv(path, header, np.column_stack([trajectory.time_s, trajectory.frequency_hz]).tolist())
