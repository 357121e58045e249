"""A backtest has to run every day. Each limit gives way only once a search has failed on it."""

from dataclasses import replace

import numpy as np

from fcuc.arrays import Floats
from fcuc.errors import InfeasibleError
from fcuc.grid.forecast import Forecast
from fcuc.grid.network import Grid
from fcuc.methods.explanation import NoneSecureError
from fcuc.methods.solution import Solution
from fcuc.methods.verified import Simulators
from fcuc.pipeline.planning import Method

SHED_COST_PER_MWH = 10_000.0  # unless the settings give a price
_VOLTAGE_ROOM_PU = 0.003  # beyond the closest dispatch that was found
_MOST_OVERVOLTAGE_PU = 0.03


def solve_somehow(
    method: Method, grid: Grid, forecast: Forecast, judges: Simulators
) -> tuple[Solution, InfeasibleError | None]:
    """With the failure that made it shed load, if any.

    Shedding would only raise a high voltage, so that is let stand instead.
    """
    without_shedding = None
    while True:
        try:
            return method.solve(grid, forecast, judges), without_shedding
        except InfeasibleError as error:
            settings = method.config.scheduling
            if (allowed_pu := _overvoltages_pu(forecast, error)) is not None:
                forecast = replace(forecast, overvoltage_pu=allowed_pu)
            elif settings.shed_cost_per_mwh is None:
                shedding = replace(settings, shed_cost_per_mwh=SHED_COST_PER_MWH)
                method = replace(method, config=replace(method.config, scheduling=shedding))
                without_shedding = error
            else:
                raise


def _overvoltages_pu(forecast: Forecast, error: InfeasibleError) -> Floats | None:
    """What each period must now be allowed. None if no voltage was too high, or one was far so."""
    if not (isinstance(error, NoneSecureError) and error.overvoltage_pu):
        return None
    allowed_pu = forecast.overvoltages_pu(np.arange(forecast.periods))
    for period, excess_pu in error.overvoltage_pu.items():
        allowed_pu[period - 1 - forecast.skipped] += excess_pu + _VOLTAGE_ROOM_PU
    return allowed_pu if allowed_pu.max() <= _MOST_OVERVOLTAGE_PU else None
