"""Say which periods stand in the way when the units' own limits leave no schedule."""

import numpy as np

from fcuc.errors import InfeasibleError
from fcuc.uc.commitment import solve_ordinary
from fcuc.uc.problem import Problem
from fcuc.uc.solver import Deadline, OutOfTimeError

_SEARCH_S = 30.0


def infeasible(
    problem: Problem, headline: str, reasons: dict[int, str], advice: str = ""
) -> InfeasibleError:
    """`reasons` are keyed by period, counted from 0. A window's are named as the whole has them."""
    reasons = {period + problem.forecast.skipped: reason for period, reason in reasons.items()}
    lines = [f"  period {period + 1}: {reason}" for period, reason in sorted(reasons.items())]
    periods = tuple(period + 1 for period in sorted(reasons))
    listed = f" in period{'s' * (len(periods) > 1)} {', '.join(map(str, periods))}"
    text = "\n".join([headline + (listed if periods else ""), *lines, advice])
    return InfeasibleError(text.rstrip(), periods)


def check_capacity(problem: Problem) -> None:
    """Refuse the periods that no commitment could serve, whatever the other periods do."""
    grid, reasons = problem.grid, {}
    for t, load_mw in enumerate(problem.forecast.load_mw):
        capacity_mw = problem.p_max_mw[t, ~problem.forced_off[t]].sum()
        capacity_mw += problem.converter_capacity_mw[t]
        least_mw = max(grid.p_min_mw[problem.forced_on[t]].sum(), grid.p_min_mw.min())
        least_mw += np.minimum(grid.p_min_mw, 0.0)[~problem.forced_on[t]].sum()  # pumps
        least_mw -= grid.battery_power_mw.sum()
        needed_mw = load_mw * (not problem.shed_cost) + problem.reserve_mw[t]
        if capacity_mw < needed_mw:
            reasons[t] = (
                f"load and reserve need {needed_mw:.0f} MW, of {capacity_mw:.0f} MW at hand"
            )
        elif least_mw > load_mw + problem.guessed_loss_mw[t]:
            reasons[t] = f"the units give at least {least_mw:.0f} MW, to a load of {load_mw:.0f} MW"
        elif (problem.forced_on[t] & problem.forced_off[t]).any():
            name = grid.units[np.argmax(problem.forced_on[t] & problem.forced_off[t])].name
            reasons[t] = f"{name} must run, but is still within its minimum down time"
            if problem.forecast.commitment is not None:
                reasons[t] = f"the commitment given for {name} goes against its own data"
    for d, g in np.argwhere(np.isfinite(problem.budget_mwh)):
        periods, unit = np.flatnonzero(problem.forecast.day == d), grid.units[g]
        least_mwh = problem.forced_on[periods, g].sum() * problem.forecast.period_h * unit.p_min_mw
        if least_mwh > problem.budget_mwh[d, g] + 1e-6:
            reasons[int(periods[-1])] = (
                f"{unit.name} must have given {least_mwh:.0f} MWh that day, but its "
                f"energy_mwh_per_day allows {problem.budget_mwh[d, g]:.0f}"
            )
    for battery in grid.batteries:
        hours = problem.forecast.periods * problem.forecast.period_h
        most_mwh = battery.initial_mwh + hours * battery.power_mw * battery.charge_efficiency
        if most_mwh < battery.final_mwh:
            reasons[problem.forecast.periods - 1] = (
                f"{battery.name} can reach {most_mwh:.1f} MWh, short of its final_mwh"
            )
    if reasons:
        raise infeasible(problem, "the units' limits leave no schedule", reasons)


def no_commitment(problem: Problem, unserved: list[int]) -> InfeasibleError:
    """Why the MILP has no solution. `unserved` are the periods that have no pattern."""
    if unserved:
        reason = "no set of two or more units can serve the load"
        return infeasible(
            problem, "no schedule can survive a loss", dict.fromkeys(unserved, reason)
        )
    own = ", ".join(problem.settings.constraints)
    budgets = "energy budgets, " * bool(np.isfinite(problem.budget_mwh).any())
    return infeasible(
        problem,
        f"output limits, {budgets}ramps and minimum up and down times leave no schedule",
        {
            t: f"coming from the periods before, {cannot_follow(problem, t)}"
            for t in _first_blocked_period(problem)
        },
        f"Your own constraints apply too: {own}" if own else "",
    )


def cannot_follow(problem: Problem, t: int) -> str:
    reserve = f" with {problem.reserve_mw[t]:.0f} MW of reserve within reach"
    return "the units cannot follow the load and its losses" + reserve * bool(problem.reserve_mw[t])


def _first_blocked_period(problem: Problem) -> list[int]:
    """The end of the shortest horizon that has no solution; nothing if none is found in time."""
    solvable, blocked, deadline = 0, problem.forecast.periods + 1, Deadline(_SEARCH_S)
    try:
        while blocked - solvable > 1:
            middle = (solvable + blocked) // 2
            if solve_ordinary(problem, problem.guessed_loss_mw, 1.0, deadline, middle) is None:
                blocked = middle
            else:
                solvable = middle
    except OutOfTimeError:
        return []
    return [blocked - 1] * (blocked <= problem.forecast.periods)
