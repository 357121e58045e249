"""The CSV files of a result. Floats are written in full, so that they read back exactly."""

from pathlib import Path

import numpy as np

from fcuc.dynamics.outcome import Trajectory
from fcuc.grid.network import Grid
from fcuc.grid.scenarios import NO_TRIP
from fcuc.grid.schedule import SHED_ROW, Schedule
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


def write_schedule(path: Path, grid: Grid, schedule: Schedule) -> None:
    """Each period has its units, then its wind farms, which are always on and give no Mvar.

    If any load is shed, each period ends with a row for that.
    """
    names = [plant.name for plant in grid.units] + [plant.name for plant in grid.farms]
    on = np.hstack([schedule.on, np.ones_like(schedule.wind_mw)]).astype(int).tolist()
    p_mw = np.hstack([schedule.p_mw, schedule.wind_mw]).tolist()
    q_mvar = np.hstack([schedule.q_mvar, np.zeros_like(schedule.wind_mw)]).tolist()
    if schedule.shed_mw is not None:
        names.append(SHED_ROW)
        for period, shed_mw in enumerate(schedule.shed_mw.tolist()):
            for column, value in ((on, int(shed_mw > 0)), (p_mw, shed_mw), (q_mvar, 0.0)):
                column[period].append(value)
    rows = [
        (period + 1, *plant, FORMAT_VERSION)
        for period in range(len(on))
        for plant in zip(names, on[period], p_mw[period], q_mvar[period], strict=True)
    ]
    write_csv(path, _SCHEDULE_HEADER, rows)


def write_verification(path: Path, grid: Grid, verification: Verification) -> None:
    columns = zip(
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
            "forecast",
            outcome.voltage_pu,
            outcome.settled_hz,
            outcome.damping,
            " ".join(verification.limits.failed(outcome)),
            outcome.peak_hz,
            headroom_mw,
            inertia_mws,
            outcome.breach or outcome.detail,
        )
        for period, lost, outcome, predicted_hz, headroom_mw, inertia_mws in columns
    ]
    write_csv(path, _VERIFICATION_HEADER, rows)


def write_trajectory(path: Path, trajectory: Trajectory) -> None:
    header = ["time_s", *(f"{bus}_hz" for bus in trajectory.buses)]
    write_csv(path, header, np.column_stack([trajectory.time_s, trajectory.frequency_hz]).tolist())
