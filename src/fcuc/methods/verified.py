"""The predictors propose, simulation corrects them, and the reference has the last word."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fcuc.arrays import Bools
from fcuc.dynamics.criteria import Criteria
from fcuc.dynamics.protocol import Labeler
from fcuc.grid.contingency import ContingencySet
from fcuc.grid.forecast import Forecast
from fcuc.grid.network import Grid
from fcuc.grid.schedule import Schedule
from fcuc.grid.uncertainty import NO_BAND, Uncertainty
from fcuc.methods.dispatching import Dispatch
from fcuc.methods.explanation import failure, need_words
from fcuc.methods.open_loop import checked, secure_proposer
from fcuc.methods.search import Search
from fcuc.methods.solution import Solution, solution_of
from fcuc.methods.windows import search_for
from fcuc.security.cuts import Source
from fcuc.security.prediction import Prediction, Predictors
from fcuc.security.simulation import SIMULATED_AHEAD, Simulation
from fcuc.security.verification import verify_schedule
from fcuc.uc.problem import Problem
from fcuc.uc.settings import ScheduleSettings

_GUARDS = (2e-4, 0.05)  # the least and the most margin aimed at
_MOST_RESOURCES = 24  # of which the search simulates every loss
_TRUSTED_ERROR = 0.02  # the mean, as a margin


@dataclass(frozen=True)
class Simulators:
    fast: Labeler
    reference: Labeler
    fast_is_slow: bool = False  # then slopes are predicted, not simulated
    before_verifying: Callable[[Schedule], None] = lambda _: None  # gets each candidate


def schedule_verified(
    grid: Grid,
    forecast: Forecast,
    settings: ScheduleSettings,
    criteria: Criteria,
    contingencies: str,
    predictors: Predictors,
    simulators: Simulators,
    ordinary_on: Bools | None = None,
    band: Uncertainty = NO_BAND,
) -> Solution:
    """The verification may say insecure. Units beyond `ordinary_on` get a reason for running."""
    rule = ContingencySet.named(contingencies)
    by_leader = rule is ContingencySet.LARGEST
    problem = checked(Problem(grid, forecast, settings, by_leader, band=band), criteria)
    prediction = Prediction(grid, forecast.periods, rule, criteria, predictors, True, band)
    guard = min(max(settings.guard_hz / criteria.limited[0].scale, _GUARDS[0]), _GUARDS[1])
    is_large = len(grid.resources) > _MOST_RESOURCES
    is_trusted = _is_trusted(predictors, criteria)
    # Most networks see no deratings.
    guide = prediction if is_trusted and forecast.derating_mw is None else None
    slopes_from = prediction if simulators.fast_is_slow else None if is_large else guide
    simulation = partial(Simulation, grid, rule, criteria, guard=guard, band=band)
    fast = simulation(
        simulators.fast,
        slopes_from=slopes_from,
        is_coarse=simulators.fast_is_slow or is_large,
        guide=guide if band or not is_large else None,
        is_screened=is_large and is_trusted,  # else local effects outweigh a loss's size
    )
    screen = None if simulators.fast_is_slow else fast.simulate
    reference = simulation(
        simulators.reference, source=Source.REFERENCE, slopes_from=fast, screen=screen
    )
    if (kept := forecast.kept) is not None:
        fast, reference = (s.during(kept + SIMULATED_AHEAD) for s in (fast, reference))

    seconds = settings.repair_time_limit_s
    search = search_for(
        problem, secure_proposer(problem, prediction, guard), prediction, criteria, seconds
    )
    found = search.run(fast)
    if found is None or (not found.passes and not search.was_cut_short):
        raise failure(search, found, fast, criteria)
    simulators.before_verifying(found.schedule)
    if found.passes and is_large:
        found = _confirmed(search, found, fast.unscreened(), fast)
        simulators.before_verifying(found.schedule)
    if found.passes:
        found = _confirmed(search, found, reference, reference)
    verification = verify_schedule(
        grid,
        forecast.part(slice(kept)),
        found.schedule.first(kept or forecast.periods),
        criteria,
        rule,
        reference.simulate,
        predictors.nadir,
        band,
        screen,
    )
    on = found.points.on
    extra = on & ~(on if ordinary_on is None or forecast.commitment is not None else ordinary_on)
    needs = search.needs(found, extra)
    return replace(
        solution_of(search, found),
        verification=verification,
        simulated_trips=fast.trips,
        reasons={place: need_words(grid, criteria, need) for place, need in needs.items()},
    )


def _is_trusted(predictors: Predictors, criteria: Criteria) -> bool:
    """Whether the networks have proved close on schedules."""
    errors = predictors.scheduled_errors
    missed = [
        np.abs(errors[c.field] / c.scale).mean() for c in criteria.limited if c.field in errors
    ]
    return max(missed, default=np.inf) < _TRUSTED_ERROR


def _confirmed(search: Search, found: Dispatch, judge: Simulation, guide: Simulation) -> Dispatch:
    """Where the judge objects, move as little as will do, or else commit again with `guide`."""
    held = search.held(found.points, judge)
    while not held.passes:
        search.learn(held, judge)
        if (again := search.run(guide)) is None or guide is judge or not again.passes:
            return min(held, again or held, key=lambda dispatch: dispatch.rank)
        held = search.held(again.points, judge)
        if search.is_spent:
            break
    return held
