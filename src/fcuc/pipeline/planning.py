"""Make a schedule by the method that the settings name, and have it verified."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from fcuc.arrays import Bools
from fcuc.dynamics.criteria import Criteria
from fcuc.dynamics.protocol import Labeler
from fcuc.grid.forecast import Forecast
from fcuc.grid.network import Grid
from fcuc.grid.readers.schedule import read_commitment
from fcuc.grid.schedule import Schedule
from fcuc.grid.study import Study
from fcuc.methods.open_loop import schedule_open_loop, schedule_ordinary
from fcuc.methods.solution import Solution
from fcuc.methods.verified import Simulators, schedule_verified
from fcuc.pipeline.config import Config
from fcuc.pipeline.predictors import aimed_limits, predictors_of
from fcuc.pipeline.session import Session
from fcuc.pipeline.simulators import SCORING, simulators
from fcuc.reporting.content import Plan
from fcuc.security.prediction import Predictors
from fcuc.security.verification import (
    FEW_TRIPS,
    Verification,
    counted_contingencies,
    screened_only,
    verify_schedule,
)
from fcuc.tracking.registry import Registered
from fcuc.uc.validator import validated

logger = logging.getLogger(__name__)

_LARGEST_LOSSES = 6  # of each period, in the ordinary UC of a large fleet


@dataclass(frozen=True, eq=False)
class Planned:
    plan: Plan
    solution: Solution
    cost_unrepaired: float
    method: "Method"
    margin_hz: float = 0.0


@dataclass(frozen=True, eq=False)
class Method:
    """All that scheduling takes but the day and its simulators, so that an actor can do it."""

    config: Config
    predictors: Predictors | None  # None for the ordinary UC
    aimed: Criteria  # the limits, with the open loop's margins

    @classmethod
    def of(cls, session: Session, config: Config, model: Registered | None) -> Self:
        is_secured = config.security.mode != "none"
        predictors = predictors_of(session, config, model) if is_secured else None
        return cls(config, predictors, aimed_limits(session, config, predictors))

    def solve(
        self, grid: Grid, forecast: Forecast, judges: Simulators, ordinary_on: Bools | None = None
    ) -> Solution:
        config, predictors = self.config, self.predictors
        day, band = (grid, forecast, config.scheduling), config.uncertainty
        if predictors is None:
            return schedule_ordinary(*day)
        security = self.aimed, config.counted_losses, predictors
        if config.security.mode == "verified":
            return schedule_verified(*day, *security, judges, ordinary_on, band)
        return schedule_open_loop(*day, *security, band=band)


def make_plan(
    session: Session,
    config: Config,
    model: Registered | None,
    ordinary_on: Bools | None = None,
    *,
    to_score: bool = False,
    before_verifying: Callable[[Schedule], None] = lambda _: None,
) -> Planned:
    """`model` is needed unless security is `none` or a baseline predicts.

    Stock ANDES verifies, unless the plan is only made `to_score` a model.
    """
    study, bench, mode = session.study(config), simulators(session, config), config.security.mode
    bench = replace(bench, purpose=SCORING) if to_score else bench
    reference = bench.for_search() if to_score else bench.reference
    grid, forecast, counted = study.grid, study.forecast, config.counted_losses
    if config.commitment:
        given = read_commitment(Path(config.commitment), grid, forecast.periods)
        forecast = replace(forecast, commitment=given)
    method, criteria = Method.of(session, config, model), config.limits.on_grid(grid)
    predictors = method.predictors
    judges = Simulators(bench.for_search(), reference, bench.is_slow, before_verifying)
    logger.info("Scheduling %d periods (security=%s)", forecast.periods, mode)
    solution = method.solve(grid, forecast, judges, ordinary_on)
    if solution.verification is None:
        before_verifying(solution.schedule)
    first_cost = solution.first_cost if mode == "verified" else solution.cost
    if predictors and method.aimed != criteria and not to_score:
        bare = Method(config, replace(predictors, stability=None), criteria)
        first_cost = bare.solve(grid, forecast, judges).cost
    nadir, band = predictors.nadir if predictors else None, config.uncertainty
    verification = solution.verification or verify_schedule(
        grid, forecast, solution.schedule, criteria, counted, reference, nadir, band, bench.screen
    )
    verification = validated(verification, grid, forecast, solution.schedule, config.scheduling)
    margin_hz = config.security.margin_hz or method.aimed.nadir_hz - criteria.nadir_hz
    plan = _plan(mode, solution, verification, counted)
    return Planned(plan, solution, first_cost, method, margin_hz)


def ordinary_solution(session: Session, config: Config) -> Solution:
    logger.info("Scheduling the ordinary UC, to compare with")
    study = session.study(config)
    return schedule_ordinary(study.grid, study.forecast, config.scheduling)


def ordinary_plan(session: Session, config: Config, solution: Solution) -> Plan:
    """The compiled simulator may find it insecure, but only stock ANDES can find it secure."""
    logger.info("Simulating the ordinary UC")
    study, counted = session.study(config), config.counted_losses
    criteria, bench = config.limits.on_grid(study.grid), simulators(session, config)
    quickest = replace(bench, purpose=SCORING).for_search()
    found = _verify_largest_first(study, solution.schedule, criteria, counted, quickest)
    day = study.grid, study.forecast, solution.schedule
    found = validated(found, *day, config.scheduling)
    if found.is_secure:
        found = verify_schedule(*day, criteria, counted, bench.reference)
    elif not bench.is_slow:
        found = screened_only(found)
    return _plan("none", solution, found, counted)


def _plan(mode: str, solution: Solution, verification: Verification, counted: str) -> Plan:
    figures = solution.cost, solution.mip_gap, solution.cost_bound, solution.reasons
    return Plan(mode, solution.schedule, verification, counted, *figures)


def _verify_largest_first(
    study: Study, schedule: Schedule, criteria: Criteria, counted: str, reference: Labeler
) -> Verification:
    """Other losses are simulated only in the periods that survive the largest unit's.

    Where those are many, only the largest few are.
    """
    grid, forecast = study.grid, study.forecast
    largest = verify_schedule(grid, forecast, schedule, criteria, "largest", reference)
    if counted == "largest":
        return largest
    wanted = counted_contingencies(grid, schedule, counted)
    wanted[largest.insecure_periods] = False
    if wanted.sum() > FEW_TRIPS:
        output_mw = np.hstack([schedule.p_mw, schedule.converter_mw])
        of_resources = wanted[:, : output_mw.shape[1]]
        order = np.argsort(-output_mw * of_resources, axis=1, kind="stable")
        np.put_along_axis(of_resources, order[:, _LARGEST_LOSSES:], False, axis=1)
    wanted[largest.period, largest.scenarios.lost] = True
    periods, lost = np.nonzero(wanted)
    scenarios = schedule.scenarios(grid, forecast, periods, lost)
    outcomes, unpredicted = tuple(reference(scenarios)), (None,) * len(lost)
    return Verification(criteria, forecast.periods, periods, scenarios, outcomes, unpredicted)
