"""How much error in the load each period of a schedule tolerates."""

import numpy as np

from fcuc.arrays import Floats, Ints
from fcuc.dynamics.protocol import Labeler
from fcuc.grid.network import Grid
from fcuc.grid.uncertainty import with_errors
from fcuc.security.mixtures import least_margins
from fcuc.security.verification import FEW_TRIPS, Verification

LOAD_ERRORS = (0.001, 0.005, 0.01, 0.02, 0.03, 0.05)
_TIGHTEST = 3


def trips_tried(verification: Verification) -> int | None:
    """How many of each period's tightest trips are tried. None if all are."""
    return None if verification.at_forecast.sum() <= FEW_TRIPS else _TIGHTEST


def tolerated_load_error(grid: Grid, verification: Verification, labeler: Labeler) -> Floats:
    """By period: the last of `LOAD_ERRORS` up to which the `trips_tried` pass, either way.

    It is NaN where the forecast itself fails. Wind and sun stay as forecast.
    """
    limits, period = verification.limits, verification.period
    rows = verification.tightest_rows(trips_tried(verification) or len(period))
    tightest = verification.tightest_rows(1)
    is_open = np.zeros(verification.periods, bool)
    is_open[period[tightest]] = np.array(verification.row_is_secure, bool)[tightest]
    is_open[list(verification.broken_limits)] = False
    tolerated = np.where(is_open, 0.0, np.nan)

    def try_error(rows: Ints, error: float) -> None:
        if len(rows := rows[is_open[period[rows]]]):
            errors = np.pad(np.full((len(rows), 1), error), ((0, 0), (0, len(grid.farms))))
            outcomes = labeler(with_errors(grid, verification.scenarios[rows], errors))
            is_open[period[rows[least_margins(limits, outcomes) < 0]]] = False

    for error in LOAD_ERRORS:
        for chosen in (tightest, np.setdiff1d(rows, tightest)):  # most periods end at the first
            try_error(chosen, error)
            try_error(chosen, -error)
        tolerated[is_open] = error
    return tolerated
