"""Output limits, ramps and daily energy. The reserve `R` must fit under the first two as well."""

import numpy as np

from fcuc.arrays import Floats
from fcuc.uc.formulation.variables import Expression, Model, Variables, total, weighted
from fcuc.uc.problem import Problem, initially_on


def add_output_limits(model: Model) -> None:
    """`Pmin u <= P` and `P + R <= Pmax u - (Pmax - SU) start[t] - (Pmax - SD) stop[t+1]`."""
    for g, unit in enumerate(model.problem.grid.units):
        most_mw = model.problem.p_max_mw[:, g].tolist()
        for t, edges in enumerate(held_back_mw(model, g, model.problem.p_max_mw[:, g])):
            on, p_mw = model.on[t, g], model.p_mw[t, g]
            model.add(p_mw >= unit.p_min_mw * on)
            for edge_mw in edges:
                model.add(p_mw + model.reserve_mw[t, g] <= most_mw[t] * on - edge_mw)


def held_back_mw(model: Model, g: int, level_mw: Floats) -> list[list[Expression]]:
    """By period: how far a start, or a stop to come, keeps the unit below a level.

    A unit that may run for a single period can do both at once, so it has two such expressions.
    """
    problem, found = model.problem, []
    first_mw, last_mw = _edge_limits_mw(problem, g)
    may_run_one_period = problem.periods_in(problem.grid.units[g].min_up_h) <= 1
    for t, level in enumerate(level_mw[: model.periods].tolist()):
        start, starting = model.start[t, g], max(level - first_mw, 0.0)
        stop, stopping = 0, 0.0
        if t + 1 < model.periods:
            stop, stopping = model.stop[t + 1, g], max(level - last_mw[t + 1], 0.0)
        if may_run_one_period:
            first = starting * start + max(stopping - starting, 0.0) * stop
            found.append([first, stopping * stop + max(starting - stopping, 0.0) * start])
        else:
            found.append([starting * start + stopping * stop])
    return found


def add_ramps(model: Model) -> None:
    """On the output above the minimum, `x`, and likewise down with `SD` and `stop`:

    `x[t] + R[t] - x[t-1] <= up (u[t] - start[t]) + (SU - Pmin) start[t]`
    """
    problem = model.problem
    for g, unit in enumerate(problem.grid.units):
        span_mw, (first_mw, last_mw) = unit.p_max_mw - unit.p_min_mw, _edge_limits_mw(problem, g)
        up_mw = min(unit.ramp_up_mw_per_h * problem.forecast.period_h, span_mw)
        down_mw = min(unit.ramp_down_mw_per_h * problem.forecast.period_h, span_mw)
        before_mw = None
        if initially_on(unit) and unit.initial_p_mw is not None:
            before_mw = max(unit.initial_p_mw - unit.p_min_mw, 0.0)
        is_fast = problem.is_detailed and min(up_mw, down_mw) == span_mw
        for t in range(1 if is_fast else model.periods):  # the output limits imply the rest
            above_mw = model.p_mw[t, g] - unit.p_min_mw * model.on[t, g]
            stays_on = model.on[t, g] - model.start[t, g]
            rise_mw = up_mw * stays_on + (first_mw - unit.p_min_mw) * model.start[t, g]
            if before_mw is not None:
                fall_mw = down_mw * stays_on + (last_mw[t] - unit.p_min_mw) * model.stop[t, g]
                model.add(above_mw + model.reserve_mw[t, g] - before_mw <= rise_mw)
                model.add(before_mw - above_mw <= fall_mw + _forced_fall_mw(model, t, g, down_mw))
            elif problem.reserve_mw[t] > 0:  # with no output before, it is taken to be steady
                model.add(model.reserve_mw[t, g] <= rise_mw)
            before_mw = above_mw


def add_trajectories(model: Model) -> None:
    """A slow unit is still short of `Pmax` some periods after a start, and before a stop.

    The ramps imply these rows where `u` is binary. Each spans less than the minimum up time, so
    that it can hold only one start or stop.
    """
    problem, hours = model.problem, model.problem.forecast.period_h
    is_disturbed = (problem.outage | (problem.p_max_mw < problem.grid.p_max_mw)).any(axis=0)
    for g in np.flatnonzero(~is_disturbed).tolist():
        unit, (first_mw, last_mw) = problem.grid.units[g], _edge_limits_mw(problem, g)
        since_h = hours * np.arange(min(problem.periods_in(unit.min_up_h) - 1, model.periods))
        rising = np.trim_zeros((unit.p_max_mw - first_mw - unit.ramp_up_mw_per_h * since_h).clip(0))
        falling = unit.p_max_mw - last_mw[0] - unit.ramp_down_mw_per_h * since_h
        falling = np.trim_zeros(falling.clip(0))
        for t in range(model.periods):
            starts, stops = model.start[t::-1, g], model.stop[t + 1 :, g]
            room_mw = unit.p_max_mw * model.on[t, g] - model.p_mw[t, g]
            if len(rising) > 1:
                held_mw = _leading(rising, starts) + _leading(falling[:1], stops)
                model.add(room_mw >= held_mw + model.reserve_mw[t, g])
            if len(falling) > 1:
                fitting = rising[: len(since_h) + 1 - len(falling)]
                model.add(room_mw >= _leading(fitting, starts) + _leading(falling, stops))


def _leading(weights: Floats, variables: Variables) -> Expression:
    return weighted(weights[: len(variables)], variables[: len(weights)])


def add_energy_budgets(model: Model) -> None:
    """`hours sum P <= budget`, over each day."""
    problem = model.problem
    day = problem.forecast.day[: model.periods]
    for d, g in np.argwhere(np.isfinite(problem.budget_mwh[: day[-1] + 1])):
        most_mw = float(problem.budget_mwh[d, g]) / problem.forecast.period_h
        model.add(total(model.p_mw[day == d, g]) <= most_mw)


def _edge_limits_mw(problem: Problem, g: int) -> tuple[float, list[float]]:
    """`SU`, and `SD` for a stop in each period. An outage stops a unit from any output."""
    unit = problem.grid.units[g]
    first_mw, last_mw = unit.startup_limit_mw, unit.shutdown_limit_mw
    if first_mw is None:
        first_mw = unit.p_min_mw or unit.ramp_up_mw_per_h * problem.forecast.period_h
    last_mw = min(unit.p_min_mw if last_mw is None else last_mw, unit.p_max_mw)
    by_period = np.where(problem.outage[:, g], unit.p_max_mw, last_mw)
    return min(first_mw, unit.p_max_mw), by_period.tolist()


def _forced_fall_mw(model: Model, t: int, g: int, down_mw: float) -> Expression:
    """A derating takes a unit down to its new limit at once, but no further: that is a binary."""
    problem, unit = model.problem, model.problem.grid.units[g]
    most_mw = float(problem.p_max_mw[t, g])
    before_mw = float(problem.p_max_mw[t - 1, g]) if t else unit.initial_p_mw or 0.0
    if most_mw == unit.p_max_mw or (beyond_mw := before_mw - most_mw - down_mw) <= 0:
        return 0.0
    (is_at_limit,) = model.binaries((1,))
    model.add(model.p_mw[t, g] >= most_mw * is_at_limit)
    return beyond_mw * is_at_limit
