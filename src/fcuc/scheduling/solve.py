"""Schedule a forecast, with or without a frequency limit."""

import logging
import time
from contextlib import suppress
from dataclasses import dataclass, replace

from fcuc.errors import InfeasibleError, InputError
from fcuc.grid.forecast import Forecast
from fcuc.grid.network import Grid
from fcuc.scheduling import diagnosis
from fcuc.scheduling.encodings.big_m import BigMEncoding
from fcuc.scheduling.encodings.relu import ReluEncoder, big_m
from fcuc.scheduling.encodings.stability import StabilityEncoding
from fcuc.scheduling.network_state import NetworkState
from fcuc.scheduling.prediction import predicted_nadirs_hz
from fcuc.scheduling.problem import Problem
from fcuc.scheduling.scheduler import Candidate, Scheduler
from fcuc.scheduling.search import PatternSearch
from fcuc.scheduling.security import Contingencies, Security
from fcuc.scheduling.settings import ScheduleSettings
from fcuc.scheduling.solution import Solution
from fcuc.scheduling.solver import Deadline, OutOfTimeError, relative_gap

logger = logging.getLogger(__name__)

_FORWARD_PASS_TOLERANCE_HZ = 1e-4


@dataclass(frozen=True, eq=False)
class _Best:
    candidate: Candidate
    gap: float
    hit_time_limit: bool
    penalty: float = 0.0


def solve_schedule(
    grid: Grid,
    forecast: Forecast,
    settings: ScheduleSettings,
    security: Security | None = None,
    relu_encoder: ReluEncoder = big_m,
) -> Solution:
    """The cheapest schedule that the predictor accepts; with no `security`, the ordinary UC.

    `relu_encoder` writes the rows of a network wherever one is put into the model whole.
    """
    began, deadline = time.perf_counter(), Deadline(settings.time_limit_s)
    network = prepare(grid, forecast, settings, security)
    if security is None:
        name, scheduler = "none", Scheduler(network, [])
        candidate = scheduler.schedule(deadline)
    elif settings.encoding == "big_m":
        name = "big_m"
        scheduler = Scheduler(network, [BigMEncoding(network.problem, security, relu_encoder)])
        candidate = scheduler.schedule(deadline)
    else:
        search = PatternSearch(network, security, deadline)
        name, scheduler, candidate = search.name, search.scheduler, _by_patterns(search, deadline)
        if candidate is None:
            raise search.failure()
    if candidate is None:
        raise _failure(scheduler, security)

    candidate = scheduler.recommit(candidate, deadline)
    best = _Best(candidate, candidate.source.gap, candidate.source.hit_time_limit)
    if security is not None:
        if security.stability is not None and settings.stability_penalty > 0:
            encoding = StabilityEncoding(
                network.problem, security.stability, security.rule, relu_encoder
            )
            limit = Deadline(min(deadline.remaining_s, settings.stability_time_limit_s))
            best = _weigh_stability(scheduler, encoding, candidate, limit)
        _compare_with_forward_pass(network.problem, security, best.candidate)
    if best.hit_time_limit:
        logger.warning("The time limit stopped the solver at a gap of %.2f %%", 100 * best.gap)
    schedule, cost = best.candidate.schedule, best.candidate.cost
    seconds = time.perf_counter() - began
    return Solution(schedule, cost, best.gap, seconds, best.hit_time_limit, name, best.penalty)


def prepare(
    grid: Grid, forecast: Forecast, settings: ScheduleSettings, security: Security | None
) -> NetworkState:
    """Refuse what cannot work, and make the first guess of the losses."""
    if forecast.periods == 0 or forecast.wind_mw.shape != (forecast.periods, len(grid.farms)):
        raise InputError(f"the forecast needs periods, each with wind for {len(grid.farms)} farms")
    if security is not None and security.limit_hz >= grid.frequency_hz:
        raise InputError(
            f"the nadir limit of {security.limit_hz:g} Hz must be below the grid's "
            f"{grid.frequency_hz:g} Hz"
        )
    if settings.line_limits and not any(branch.rating_mva for branch in grid.branches):
        raise InputError("line_limits is set, but no branch of the case has a rating")
    network = NetworkState(Problem(grid, forecast, settings))
    diagnosis.check_capacity(network)
    return network


def _by_patterns(search: PatternSearch, deadline: Deadline) -> Candidate | None:
    """With anchored caps, guarding the largest unit alone is slow, and guarding all is quick.

    So do that first. It teaches the model its losses and its network, and is a schedule to fall
    back on, though with no bound.
    """
    table = search.table
    if table.security.rule is Contingencies.ALL or table.exact is not None:
        return search.schedule(deadline)
    stricter = replace(table.security, contingencies=Contingencies.ALL)
    try:
        first = PatternSearch(table.network, stricter, deadline).schedule(deadline)
    except OutOfTimeError:
        raise
    except InfeasibleError:
        first = None
    try:
        return search.schedule(deadline, first.plan if first else None)
    except OutOfTimeError:
        if first is None:
            raise
        return replace(first, source=replace(first.source, bound=0.0, hit_time_limit=True))


def _weigh_stability(
    scheduler: Scheduler, stability: StabilityEncoding, first: Candidate, deadline: Deadline
) -> _Best:
    """Encode the stability network where it objects, and keep the best of the schedules."""
    scheduler = Scheduler(scheduler.network, [*scheduler.encodings, stability])
    best = latest = first
    # Each solve knows only some of the objections, so its bound holds for the whole problem.
    bound, timed_out = first.cost * (1 - first.source.gap), first.source.hit_time_limit

    def objective(candidate: Candidate) -> float:
        return candidate.cost + stability.penalty(candidate.schedule)

    enough = max(scheduler.problem.settings.mip_gap, first.source.gap)
    while relative_gap(objective(best), bound) > enough + 1e-9:
        if not stability.add_objections(latest.schedule):
            bound = max(bound, objective(latest) * (1 - latest.source.gap))
            break
        found = None
        with suppress(OutOfTimeError):
            # At a fixed commitment few ReLUs can switch, so this finds a gain early.
            if not deadline.has_passed:
                moved = scheduler.dispatch(best.source, deadline)
                best = min(best, moved or best, key=objective)
            if relative_gap(objective(best), bound) > enough and not deadline.has_passed:
                found = scheduler.schedule(deadline, best.plan)
        if found is None:
            timed_out |= relative_gap(objective(best), bound) > enough
            break
        latest, best = found, min(best, found, key=objective)
        bound, timed_out = max(bound, found.source.bound), found.source.hit_time_limit
    penalty = stability.penalty(best.schedule)
    return _Best(best, relative_gap(objective(best), bound), timed_out, penalty)


def _compare_with_forward_pass(problem: Problem, security: Security, candidate: Candidate) -> None:
    lowest_hz = predicted_nadirs_hz(problem, security, candidate.schedule).min()
    if not lowest_hz >= security.required_hz - _FORWARD_PASS_TOLERANCE_HZ:
        raise RuntimeError(f"the model accepted a schedule whose forward pass gives {lowest_hz} Hz")


def _failure(scheduler: Scheduler, security: Security | None) -> InfeasibleError:
    network = scheduler.network
    error = diagnosis.ordinary_failure(network)
    if error is not None or security is None:
        return error or InfeasibleError("no schedule meets the constraints")
    search = PatternSearch(network, security, Deadline(network.problem.settings.time_limit_s))
    periods = search.encoding.blocked_periods() or diagnosis.first_blocked_period(scheduler)
    return diagnosis.predicted_failure(search.table, periods)
