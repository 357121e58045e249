"""Say which periods stand in the way when there is no schedule."""

from collections.abc import Iterable

import numpy as np

from fcuc.arrays import Bools, Floats
from fcuc.errors import InfeasibleError
from fcuc.grid.scenarios import Scenarios
from fcuc.scheduling.caps.reach import Reach, best_reach
from fcuc.scheduling.caps.table import CapTable
from fcuc.scheduling.network_state import NetworkState
from fcuc.scheduling.scheduler import Scheduler
from fcuc.scheduling.solver import Deadline, OutOfTimeError

TOO_FEW_UNITS = "no set of two or more units can serve the load"
OUT_OF_REACH = ", but ramps, minimum times or the network keep that dispatch out of reach"

_SEARCH_S = 30.0
_PATTERNS_TRIED = 48


def infeasible(headline: str, reasons: dict[int, str]) -> InfeasibleError:
    """`reasons` are keyed by period, counted from 0."""
    lines = [f"  period {period + 1}: {reason}" for period, reason in sorted(reasons.items())]
    periods = tuple(period + 1 for period in sorted(reasons))
    listed = f" in period{'s' * (len(periods) > 1)} {', '.join(map(str, periods))}"
    return InfeasibleError("\n".join([headline + (listed if periods else ""), *lines]), periods)


def check_capacity(network: NetworkState) -> None:
    """Refuse the periods that no commitment could serve, whatever the other periods do."""
    problem, grid, reasons = network.problem, network.problem.grid, {}
    for t, load_mw in enumerate(problem.forecast.load_mw):
        capacity_mw = grid.p_max_mw[~problem.forced_off[t]].sum() + problem.available_wind_mw[t]
        least_mw = max(grid.p_min_mw[problem.forced_on[t]].sum(), grid.p_min_mw.min())
        if capacity_mw < load_mw + problem.reserve_mw[t]:
            needed_mw = load_mw + problem.reserve_mw[t]
            reasons[t] = (
                f"load and reserve need {needed_mw:.0f} MW, of {capacity_mw:.0f} MW at hand"
            )
        elif least_mw > network.demand_mw(t):
            reasons[t] = f"the units give at least {least_mw:.0f} MW, to a load of {load_mw:.0f} MW"
        elif (problem.forced_on[t] & problem.forced_off[t]).any():
            name = grid.units[np.argmax(problem.forced_on[t] & problem.forced_off[t])].name
            reasons[t] = f"{name} must run, but is still within its minimum down time"
    if reasons:
        raise infeasible("the units' limits leave no schedule", reasons)


def ordinary_failure(network: NetworkState) -> InfeasibleError | None:
    """The error to raise if there is no schedule even without a frequency limit."""
    scheduler, periods = Scheduler(network, []), network.problem.forecast.periods
    if scheduler.commit(Deadline(_SEARCH_S), periods=periods) is not None:
        return None
    if Scheduler(NetworkState(network.problem), []).commit(Deadline(_SEARCH_S), periods=periods):
        troubled = [t for t, s in enumerate(network.periods) if s.anchor or s.excluded]
        reason = "no AC power flow was found within the voltage, reactive and line limits"
        blocked = [t for t in first_blocked_period(scheduler) if t in troubled] or troubled
        if blocked:
            return infeasible("the network leaves no schedule", dict.fromkeys(blocked, reason))
    reason = "the units cannot follow the load and its losses from the periods before"
    return infeasible(
        "output limits, ramps and minimum up and down times leave no schedule",
        dict.fromkeys(first_blocked_period(scheduler), reason),
    )


def first_blocked_period(scheduler: Scheduler) -> list[int]:
    """The end of the shortest horizon that has no solution; nothing if that takes too long."""
    solvable, blocked, deadline = 0, scheduler.problem.forecast.periods, Deadline(_SEARCH_S)
    try:
        while blocked - solvable > 1:
            middle = (solvable + blocked) // 2
            if scheduler.commit(deadline, periods=middle) is None:
                blocked = middle
            else:
                solvable = middle
    except OutOfTimeError:
        return []
    return [blocked - 1]


def predicted_failure(table: CapTable, periods: Iterable[int]) -> InfeasibleError:
    """The periods in the way, each with the best nadir that the predictor gives it."""
    security, nominal_hz, reasons = table.security, table.problem.grid.frequency_hz, {}
    for period in periods:
        reach = predicted_reach(table, period)
        if reach is None:
            reasons[period] = TOO_FEW_UNITS
            continue
        best_hz = nominal_hz - reach.worst.min()
        reasons[period] = f"the best predicted nadir is {best_hz:.3f} Hz"
        if best_hz >= security.required_hz:
            reasons[period] += OUT_OF_REACH
    margin = f" plus a margin of {security.margin_hz:g} Hz" if security.margin_hz else ""
    return infeasible(
        f"no schedule meets the nadir limit of {security.limit_hz:g} Hz{margin}", reasons
    )


def serving_patterns(table: CapTable, period: int) -> Bools:
    """Those that can serve the period's load, securely or not."""
    grid, on = table.problem.grid, table.periods[period].on
    on = on[on @ grid.p_min_mw <= table.network.demand_mw(period)]
    return on[on @ grid.p_max_mw >= table.network.thermal_mw(period)]


def predicted_reach(table: CapTable, period: int) -> Reach | None:
    """The drops in Hz that the period's strongest patterns could reach, if it has any."""
    grid, on = table.problem.grid, serving_patterns(table, period)
    if not len(on):
        return None

    def drop_hz(scenarios: Scenarios) -> Floats:
        return grid.frequency_hz - table.security.nadir.nadir_hz(scenarios)

    rule = table.security.rule
    if len(on) > _PATTERNS_TRIED:
        first_look = best_reach(table.network, period, on, rule, drop_hz, steps=2)
        on = on[np.lexsort((-on.sum(axis=1), first_look.worst))[:_PATTERNS_TRIED]]
    return best_reach(table.network, period, on, rule, drop_hz, steps=6)
