"""Where a secure schedule sheds load, try that period alone with every unit on."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fcuc.errors import InfeasibleError
from fcuc.grid.forecast import Forecast
from fcuc.grid.network import Grid
from fcuc.grid.schedule import Schedule
from fcuc.methods.verified import Simulators
from fcuc.pipeline.planning import Method
from fcuc.uc.horizon import standing_alone
from fcuc.uc.problem import Problem


def whole_fleet_findings(
    method: Method, grid: Grid, forecast: Forecast, schedule: Schedule, judges: Simulators
) -> Iterator[str]:
    """A sentence for each period that sheds. Batteries start it as they start the horizon."""
    if schedule.shed_mw is None:
        return
    settings = replace(method.config.scheduling, shed_cost_per_mwh=None, constraints={})
    method = replace(method, config=replace(method.config, scheduling=settings))
    batteries = tuple(replace(battery, final_mwh=0.0) for battery in grid.batteries)
    free = replace(grid, units=tuple(map(standing_alone, grid.units)), batteries=batteries)
    for period in np.flatnonzero(schedule.shed_mw > 0).tolist():
        alone = replace(forecast.picked(np.array([period])), budget_mwh=None, commitment=None)
        on = ~Problem(free, alone, settings).forced_off
        trial = f"Period {period + 1} was tried alone, with all {on.sum()} units in service on"
        try:
            found = method.solve(free, replace(alone, commitment=on, kept=1), judges).verification
        except InfeasibleError as error:
            headline, *reasons = str(error).splitlines()
            reason = reasons[0].partition(": ")[2] if reasons else headline
            yield f"{trial} and no load shed, and the whole fleet would not do: {reason}."
        else:
            if found and found.is_secure:
                yield f"{trial}, and is then secure with no load shed."
            else:
                yield f"{trial} and no load shed; the search ran out before it was secure."
