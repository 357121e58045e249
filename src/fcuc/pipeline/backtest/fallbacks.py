"""A backtest has to run every day. Each limit gives way only once a search has failed on it."""

from dataclasses import replace

import numpy as np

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


def solve_somehow(method: Method, grid: Grid, forecast: Forecast, judges: Simulators) -> Solution:
    """Load is shed if need be. That only raises a high voltage, which is let stand instead."""
    try:
        return method.solve(grid, forecast, judges)
    except InfeasibleError as error:
        settings = method.config.scheduling
        allowed_pu = forecast.overvoltages_pu(np.arange(forecast.periods))
        overvoltage_pu = error.overvoltage_pu if isinstance(error, NoneSecureError) else {}
        for period, excess_pu in overvoltage_pu.items():
            allowed_pu[period - 1 - forecast.skipped] += excess_pu + _VOLTAGE_ROOM_PU
        if overvoltage_pu and allowed_pu.max() <= _MOST_OVERVOLTAGE_PU:
            forecast = replace(forecast, overvoltage_pu=allowed_pu)
        elif settings.shed_cost_per_mwh is None:
            shedding = replace(settings, shed_cost_per_mwh=SHED_COST_PER_MWH)
            method = replace(method, config=replace(method.config, scheduling=shedding))
        else:
            raise
    return solve_somehow(method, grid, forecast, judges)
