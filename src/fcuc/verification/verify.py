"""Simulate every counted loss of a schedule."""

import numpy as np

from fcuc.dynamics.protocol import Labeler
from fcuc.errors import InputError
from fcuc.grid.forecast import Forecast
from fcuc.grid.network import Grid
from fcuc.grid.schedule import Schedule
from fcuc.learning.network import NadirPredictor
from fcuc.scheduling.security import Contingencies
from fcuc.verification.result import Limits, Verification

DISPATCH_TOLERANCE = 0.01  # above this mismatch, the point simulated is not the one scheduled


def verify_schedule(
    grid: Grid,
    forecast: Forecast,
    schedule: Schedule,
    limits: Limits,
    contingencies: str,
    labeler: Labeler,
    predictor: NadirPredictor | None = None,
) -> Verification:
    """Under `largest`, every unit tied for the largest output gets a row."""
    if schedule.on.shape != (forecast.periods, len(grid.units)):
        raise InputError(
            f"the schedule has {len(schedule.on)} periods of {schedule.on.shape[1]} units, but the "
            f"forecast has {forecast.periods} periods and the study {len(grid.units)} units"
        )
    counted = Contingencies.named(contingencies).counted(schedule.on, schedule.p_mw)
    periods, lost = np.nonzero(counted)
    scenarios = schedule.scenarios(grid, forecast, periods, lost)
    outcomes = tuple(labeler(scenarios)) if len(lost) else ()
    predicted: list[float | None] = [None] * len(lost)
    if predictor is not None and len(lost):
        predicted = predictor.nadir_hz(scenarios).tolist()
    return Verification(limits, forecast.periods, periods, scenarios, outcomes, tuple(predicted))


def largest_dispatch_mismatch(verification: Verification) -> float:
    """The largest gap between a unit's simulated and scheduled output, as a share of the latter.

    Outputs under 1 MW count as 1 MW. Rows with no power flow have nothing to compare.
    """
    pairs = zip(verification.outcomes, verification.scenarios.p_mw, strict=True)
    mismatches = [
        float((np.abs(np.array(outcome.p_mw) - planned_mw) / np.maximum(planned_mw, 1.0)).max())
        for outcome, planned_mw in pairs
        if outcome.p_mw is not None
    ]
    return max(mismatches, default=0.0)
