"""The CSV files of a result. Floats are written in full, so that they read back exactly."""

from pathlib import Path

import numpy as np

from fcuc.dynamics.outcome import Trajectory
from fcuc.grid.network import Grid
from fcuc.grid.scenarios import NO_TRIP
from fcuc.grid.schedule import Schedule
from fcuc.reporting.worst import stable_nadir_hz
from fcuc.spreadsheet import write_csv
from fcuc.verification.result import Verification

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
)


def write_schedule(path: Path, grid: Grid, schedule: Schedule) -> None:
    """Each period has its units, then its wind farms, which are always on and give no Mvar."""
    names = [plant.name for plant in grid.units] + [plant.name for plant in grid.farms]
    on = np.hstack([schedule.on, np.ones_like(schedule.wind_mw)]).astype(int).tolist()
    p_mw = np.hstack([schedule.p_mw, schedule.wind_mw]).tolist()
    q_mvar = np.hstack([schedule.q_mvar, np.zeros_like(schedule.wind_mw)]).tolist()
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
        verification.row_is_secure,
        strict=True,
    )
    rows = [
        (
            period + 1,
            "" if lost == NO_TRIP else grid.units[lost].name,
            outcome.status.value,
            stable_nadir_hz(outcome),
            predicted_hz,
            outcome.rocof_hz_s,
            "true" if secure else "false",
            FORMAT_VERSION,
        )
        for period, lost, outcome, predicted_hz, secure in columns
    ]
    write_csv(path, _VERIFICATION_HEADER, rows)


def write_trajectory(path: Path, trajectory: Trajectory) -> None:
    header = ["time_s", *(f"{bus}_hz" for bus in trajectory.buses)]
    write_csv(path, header, np.column_stack([trajectory.time_s, trajectory.frequency_hz]).tolist())
