"""The CSV files of a result. Floats are written in full, so that they read back exactly."""

from pathlib import Path

import numpy as np

from fcuc.dynamics.outcome import Trajectory
from fcuc.dynamics.recipe import COMPILED, STOCK
from fcuc.grid.network import Grid
from fcuc.grid.scenarios import NO_TRIP
from fcuc.methods.prices import Prices
from fcuc.reporting.worst import stable_nadir_hz
from fcuc.security.verification import Verification, surviving_strength
from fcuc.spreadsheet import write_csv

FORMAT_VERSION = 1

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
    "simulator",
    "high_voltage_pu",
)


def write_prices(path: Path, prices: Prices) -> None:
    by_period = np.column_stack(list(vars(prices).values())).tolist()
    rows = [(t + 1, *values, FORMAT_VERSION) for t, values in enumerate(by_period)]
    write_csv(path, ("period", *vars(prices), "format_version"), rows)


def write_verification(path: Path, grid: Grid, verification: Verification) -> None:
    limits, broken = verification.limits, verification.broken_limits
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
            "true" if limits.met_by(outcome) and period not in broken else "false",
            FORMAT_VERSION,
            verification.scenario_name(row),
            outcome.voltage_pu,
            outcome.settled_hz,
            outcome.damping,
            " ".join(limits.failed(outcome) + ("before_loss",) * (period in broken)),
            outcome.peak_hz,
            headroom_mw,
            inertia_mws,
            "; ".join(filter(None, (outcome.breach or outcome.detail, broken.get(period)))),
            STOCK if verification.by_reference[row] else COMPILED,
            outcome.high_voltage_pu,
        )
        for row, period, lost, outcome, predicted_hz, headroom_mw, inertia_mws in columns
    ]
    write_csv(path, _VERIFICATION_HEADER, rows)


def write_trajectory(path: Path, trajectory: Trajectory) -> None:
    header = ["time_s", *(f"{bus}_hz" for bus in trajectory.buses)]
    write_csv(path, header, np.column_stack([trajectory.time_s, trajectory.frequency_hz]).tolist())
