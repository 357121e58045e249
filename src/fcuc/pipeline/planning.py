"""Make a schedule by the method that the settings name, and have it verified."""

import logging
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from fcuc.arrays import Bools
from fcuc.dynamics.criteria import Criteria
from fcuc.dynamics.protocol import Labeler
from fcuc.grid.readers.schedule import read_commitment
from fcuc.grid.schedule import Schedule
from fcuc.grid.study import Study
from fcuc.methods.open_loop import schedule_open_loop, schedule_ordinary
from fcuc.methods.solution import Solution
from fcuc.methods.verified import Simulators, schedule_verified
from fcuc.pipeline.config import Config
from fcuc.pipeline.predictors import margin_for, predictors_of
from fcuc.pipeline.session import Session
from fcuc.pipeline.simulators import simulators
from fcuc.reporting.content import Plan
from fcuc.security.verification import Verification, counted_contingencies, verify_schedule
from fcuc.tracking.registry import Registered

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Planned:
    plan: Plan
    solution: Solution
    cost_unrepaired: float
    margin_hz: float = 0.0


def make_plan(
    session: Session,
    config: Config,
    model: Registered | None,
    reference: Labeler | None = None,
    ordinary_on: Bools | None = None,
) -> Planned:
    """`model` is needed unless security is `none` or a baseline predicts. Stock ANDES verifies."""
    study, bench, mode = session.study(config), simulators(session, config), config.security.mode
    grid, forecast, counted = study.grid, study.forecast, config.counted_losses
    criteria, reference = config.limits.on_grid(grid), reference or bench.reference
    band, predictors, margin_hz = config.uncertainty, None, 0.0
    if config.commitment:
        given = read_commitment(Path(config.commitment), grid, forecast.periods)
        forecast = replace(forecast, commitment=given)
    day = grid, forecast, config.scheduling
    if mode != "none":
        predictors = predictors_of(session, config, model)
    logger.info("Scheduling %d periods (security=%s)", forecast.periods, mode)
    if predictors is None:
        solution = schedule_ordinary(*day)
        first_cost = solution.cost
    elif mode == "verified":
        both = Simulators(bench.for_search(), reference, bench.is_slow)
        solution = schedule_verified(*day, criteria, counted, predictors, both, ordinary_on, band)
        first_cost = solution.first_cost
    else:
        margin_hz = margin_for(session, config, predictors)
        raised = replace(criteria, nadir_hz=criteria.nadir_hz + margin_hz)
        solution = bare = schedule_open_loop(*day, raised, counted, predictors, band=band)
        if margin_hz:
            unpenalised = replace(predictors, stability=None)
            bare = schedule_open_loop(*day, criteria, counted, unpenalised, band=band)
        first_cost = bare.cost
    nadir = predictors.nadir if predictors else None
    verification = solution.verification or verify_schedule(
        grid, forecast, solution.schedule, criteria, counted, reference, nadir, band, bench.screen
    )
    return Planned(_plan(mode, solution, verification, counted), solution, first_cost, margin_hz)


def ordinary_solution(session: Session, config: Config) -> Solution:
    logger.info("Scheduling the ordinary UC, to compare with")
    study = session.study(config)
    return schedule_ordinary(study.grid, study.forecast, config.scheduling)


def ordinary_plan(session: Session, config: Config, solution: Solution) -> Plan:
    logger.info("Simulating the ordinary UC")
    study, counted = session.study(config), config.counted_losses
    criteria, reference = config.limits.on_grid(study.grid), simulators(session, config).reference
    verification = _verify_largest_first(study, solution.schedule, criteria, counted, reference)
    return _plan("none", solution, verification, counted)


def _plan(mode: str, solution: Solution, verification: Verification, counted: str) -> Plan:
    figures = solution.cost, solution.mip_gap, solution.cost_bound, solution.reasons
    return Plan(mode, solution.schedule, verification, counted, *figures)


def _verify_largest_first(
    study: Study, schedule: Schedule, criteria: Criteria, counted: str, reference: Labeler
) -> Verification:
    """Other losses are simulated only in the periods that survive the largest unit's."""
    grid, forecast = study.grid, study.forecast
    largest = verify_schedule(grid, forecast, schedule, criteria, "largest", reference)
    if counted == "largest":
        return largest
    wanted = counted_contingencies(grid, schedule, counted)
    wanted[largest.insecure_periods] = False
    wanted[largest.period, largest.scenarios.lost] = True
    periods, lost = np.nonzero(wanted)
    scenarios = schedule.scenarios(grid, forecast, periods, lost)
    outcomes, unpredicted = tuple(reference(scenarios)), (None,) * len(lost)
    return Verification(criteria, forecast.periods, periods, scenarios, outcomes, unpredicted)
