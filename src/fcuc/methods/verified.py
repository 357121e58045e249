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
from fcuc.methods.dispatching import Dispatch, settle_dispatch
from fcuc.methods.explanation import failure, need_words
from fcuc.methods.open_loop import checked
from fcuc.methods.search import Search
from fcuc.methods.solution import CostBound, Solution, solution_of
from fcuc.methods.windows import search_for
from fcuc.security.cuts import Source
from fcuc.security.prediction import LARGEST_ALLOWANCE, Prediction, Predictors
from fcuc.security.simulation import SIMULATED_AHEAD, Simulation
from fcuc.security.verification import verify_schedule
from fcuc.uc.patterns.pricing import BOUND_MARGIN
from fcuc.uc.patterns.proposer import PatternProposer
from fcuc.uc.problem import Problem
from fcuc.uc.settings import ScheduleSettings
from fcuc.uc.solver import Deadline, OutOfTimeError

_GUARDS = (2e-4, 0.05)  # the least and the most margin aimed at
_MOST_SIMULATED_SLOPES = 24  # each resource takes a trip for each cut
_LOCAL = "and that no pattern has a cheaper dispatch far from the one found"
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
    too_dear = simulators.fast_is_slow or len(grid.resources) > _MOST_SIMULATED_SLOPES
    guide = prediction if _is_trusted(predictors, criteria, forecast) else None
    slopes_from = prediction if too_dear else guide
    simulation = partial(Simulation, grid, rule, criteria, guard=guard, band=band)
    fast = simulation(simulators.fast, slopes_from=slopes_from, is_coarse=too_dear, guide=guide)
    screen = None if simulators.fast_is_slow else fast.simulate
    reference = simulation(
        simulators.reference, source=Source.REFERENCE, slopes_from=fast, screen=screen
    )
    if (kept := forecast.kept) is not None:
        fast, reference = (s.during(kept + SIMULATED_AHEAD) for s in (fast, reference))

    seconds = settings.repair_time_limit_s
    search = search_for(problem, PatternProposer, prediction, criteria, seconds)
    found = search.run(fast)
    if found is None or (not found.passes and not search.was_cut_short):
        raise failure(search, found, fast, criteria)
    simulators.before_verifying(found.schedule)
    if found.passes:
        found = _confirmed(search, found, reference)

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
    needs = search.needs(found.points, extra)
    return replace(
        solution_of(search, found, _bound(search, prediction, criteria)),
        verification=verification,
        simulated_trips=fast.trips,
        reasons={place: need_words(grid, criteria, need) for place, need in needs.items()},
    )


def _is_trusted(predictors: Predictors, criteria: Criteria, forecast: Forecast) -> bool:
    """Whether the networks have proved close on schedules like this. They see no deratings."""
    errors, is_usual = predictors.scheduled_errors, forecast.derating_mw is None
    missed = [
        np.abs(errors[c.field] / c.scale).mean() for c in criteria.limited if c.field in errors
    ]
    return is_usual and max(missed, default=np.inf) < _TRUSTED_ERROR


def _confirmed(search: Search, found: Dispatch, reference: Simulation) -> Dispatch:
    """Where the reference objects, move as little as will do, or else commit again."""
    start = found.points, search.known.cuts
    held = settle_dispatch(search.problem, *start, search.steady, reference, hold=True)
    if held.passes:
        return held
    search.learn(held, reference)
    return min(held, search.run(reference) or held, key=lambda dispatch: dispatch.rank)


def _bound(search: Search, prediction: Prediction, criteria: Criteria) -> CostBound | None:
    """It takes every pattern, and held-out errors that the search made full allowance for."""
    proposer = search.proposer
    is_part = search.problem.is_long or search.problem.forecast.kept is not None
    if is_part or not isinstance(proposer, PatternProposer):
        return None  # a window's bound holds only from the state that it was given
    if search.problem.grid.batteries:  # the patterns' floors hold for one plan of theirs only
        return None
    allowed = prediction.predictors.allowances(criteria)
    if proposer.name != "patterns" or not allowed or max(allowed.values()) > LARGEST_ALLOWANCE:
        return None
    assumed = dict(zip(prediction.kinds, -prediction.aims, strict=False))
    settings = search.problem.settings
    try:
        cost = proposer.relaxed_bound(
            search.known, settings.mip_gap, Deadline(settings.time_limit_s)
        )
    except OutOfTimeError:
        return None
    errors = " or ".join(
        f"{abs(c.scale) * (assumed[c.name] + BOUND_MARGIN):.2g} {c.unit} in the {c.words}"
        for c in prediction.criteria
    )
    return CostBound(
        cost, f"it assumes that no prediction is too cautious by over {errors}, {_LOCAL}"
    )
