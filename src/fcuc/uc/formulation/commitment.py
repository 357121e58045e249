"""Starts, stops, initial states and minimum up and down times."""

from fcuc.uc.formulation.variables import Model, total
from fcuc.uc.problem import initially_on


def add_transitions(model: Model) -> None:
    """`u[t] - u[t-1] = start[t] - stop[t]`. With no initial state, period 1 has neither."""
    for g, unit in enumerate(model.problem.grid.units):
        on, start, stop = model.on[:, g], model.start[:, g], model.stop[:, g]
        before = initially_on(unit)
        if before is None:
            start[0].setub(0)
            stop[0].setub(0)
        else:
            model.add(on[0] - int(before) == start[0] - stop[0])
        for t in range(1, model.periods):
            model.add(on[t] - on[t - 1] == start[t] - stop[t])
        if model.fixed is not None:  # it has no minimum times to forbid a start and stop at once
            states = model.fixed.on[:, g].tolist()
            for t, was_on in enumerate([bool(before), *states[:-1]]):
                if was_on or not states[t]:
                    start[t].setub(0)


def add_forced_states(model: Model) -> None:
    for variable in model.on[model.problem.forced_on[: model.periods]]:
        model.add(variable >= 1)
    for variable in model.on[model.problem.forced_off[: model.periods]]:
        model.add(variable <= 0)


def add_minimum_times(model: Model) -> None:
    """A start within the last `up` periods keeps the unit on; a stop likewise keeps it off.

    An outage wipes out the time that is owed on.
    """
    problem = model.problem
    for g, unit in enumerate(problem.grid.units):
        up, down = (max(problem.periods_in(hours), 1) for hours in (unit.min_up_h, unit.min_down_h))
        last_outage = 0
        for t in range(model.periods):
            last_outage = t if problem.outage[t, g] else last_outage
            model.add(total(model.start[max(t - up + 1, last_outage) : t + 1, g]) <= model.on[t, g])
            model.add(total(model.stop[max(t - down + 1, 0) : t + 1, g]) <= 1 - model.on[t, g])
