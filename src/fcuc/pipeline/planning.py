"""Solve for a schedule under each kind of security, and have it judged."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from fcuc.dynamics.protocol import Labeler
from fcuc.errors import InputError
from fcuc.grid.network import Grid
from fcuc.grid.schedule import Schedule
from fcuc.grid.study import Study
from fcuc.labeling.dataset import Dataset
from fcuc.learning.domain import outside_domain
from fcuc.learning.metrics import held_out_errors_hz, margin_hz
from fcuc.learning.network import NadirPredictor
from fcuc.learning.rivals.ramp import fit_ramped_governor
from fcuc.learning.rivals.sfr import fit_aggregated_sfr
from fcuc.learning.rivals.tree import fit_security_tree
from fcuc.pipeline.config import Config
from fcuc.pipeline.labels import held_out, training_labels
from fcuc.pipeline.session import Session
from fcuc.pipeline.simulators import simulators
from fcuc.reporting.content import Plan
from fcuc.scheduling.security import Security
from fcuc.scheduling.solution import Solution
from fcuc.scheduling.solve import solve_schedule
from fcuc.tracking.pair import predates_plant_limits
from fcuc.tracking.registry import Registered
from fcuc.verification.repair import repair_schedule
from fcuc.verification.result import Limits, Verification
from fcuc.verification.verify import verify_schedule

logger = logging.getLogger(__name__)
_RIVALS: dict[str, Callable[[Grid, Dataset, float], NadirPredictor]] = {
    "ramp": fit_ramped_governor,
    "sfr": fit_aggregated_sfr,
    "tree": fit_security_tree,
}
_EXCURSIONS_NAMED = 3


@dataclass(frozen=True, eq=False)
class Planned:
    plan: Plan
    solution: Solution
    cost_unrepaired: float
    round_seconds: list[float] = field(default_factory=list)
    margin_hz: float = 0.0


def limits_of(config: Config, study: Study) -> Limits:
    return Limits(config.limits.nadir_on(study.grid.frequency_hz), config.limits.rocof_hz_s)


def make_plan(
    session: Session, config: Config, model: Registered | None, judge: Labeler | None = None
) -> Planned:
    """`model` is needed unless security is `none` or a rival predicts. Stock ANDES judges."""
    study, bench, mode = session.study(config), simulators(session, config), config.security.mode
    grid, forecast, settings = study.grid, study.forecast, config.scheduling
    limits, counted, judge = limits_of(config, study), config.counted_losses, judge or bench.judge

    def planned(solution: Solution, verification: Verification) -> Planned:
        plan = Plan(mode, solution.schedule, verification, counted, solution.cost, solution.mip_gap)
        return Planned(plan, solution, solution.cost, [solution.solve_seconds])

    security = None if mode == "none" else _security(session, config, model, limits.nadir_hz)
    logger.info("Scheduling %d periods (security=%s)", study.forecast.periods, mode)
    if security and mode == "verified":
        fast = bench.for_repair()
        found = repair_schedule(
            grid, forecast, settings, security, limits, fast, judge, bench.is_slow
        )
        return replace(
            planned(found.solution, found.verification),
            cost_unrepaired=found.cost_unrepaired,
            round_seconds=list(found.round_seconds),
        )

    solution = solve_schedule(grid, forecast, settings, security)
    predictor = security.nadir if security else None
    verification = verify_schedule(
        grid, forecast, solution.schedule, limits, counted, judge, predictor
    )
    result = planned(solution, verification)
    if security and security.margin_hz:
        no_margin = replace(security, margin_hz=0.0, stability=None)
        bare = solve_schedule(grid, forecast, settings, no_margin)
        return replace(result, cost_unrepaired=bare.cost, margin_hz=security.margin_hz)
    return result


def ordinary_plan(session: Session, config: Config) -> Plan:
    """The ordinary UC, to compare with."""
    logger.info("Scheduling and simulating the ordinary UC, to compare with")
    study, counted = session.study(config), config.counted_losses
    solution = solve_schedule(study.grid, study.forecast, config.scheduling)
    limits, judge = limits_of(config, study), simulators(session, config).judge
    verification = _verify_largest_first(study, solution.schedule, limits, counted, judge)
    return Plan("none", solution.schedule, verification, counted, solution.cost, solution.mip_gap)


def model_warnings(config: Config, study: Study, model: Registered) -> list[str]:
    card, warnings = model.pair.card, []
    if len(card.loads) != len(study.grid.loads):
        raise InputError(f"version {model.version} was trained on other loads; run `fcuc train`")
    if predates_plant_limits(card.identity):
        warnings.append(
            f"Version {model.version} learnt from turbines that could pass their p_max_mw, so it "
            "is too hopeful. Retrain the champion with `fcuc train`."
        )
    if excursions := outside_domain(card.domain, study.grid, study.forecast):
        periods = np.unique([excursion.period for excursion in excursions])
        named = "; ".join(map(str, excursions[:_EXCURSIONS_NAMED]))
        warnings.append(
            f"The forecast lies outside the models' training domain in {len(periods)} of its "
            f"periods ({named})."
        )
    if card.contingencies == "largest" and config.counted_losses == "all":
        warnings.append("The models were trained on the largest unit's loss only.")
    return warnings


def _security(
    session: Session, config: Config, model: Registered | None, limit_hz: float
) -> Security:
    settings, grid = config.security, session.study(config).grid
    predictor: NadirPredictor
    if model is not None:
        predictor, stability = model.pair.nadir, model.pair.stability
    else:
        labels = training_labels(session, config)
        if labels.audit:
            labels.audit.check()
        predictor = _RIVALS[settings.predictor](grid, labels.collection.dataset, limit_hz)
        stability = None
    margin = settings.margin_hz
    if settings.coverage and model is not None:
        margin = margin_hz(model.pair.validation_errors_hz, settings.coverage)
    elif settings.coverage:
        validation = held_out(session, config, "validation")
        errors_hz = held_out_errors_hz(predictor, validation, grid.frequency_hz)
        margin = margin_hz(errors_hz, settings.coverage)
    return Security(predictor, limit_hz, margin, config.counted_losses, stability)


def _verify_largest_first(
    study: Study, schedule: Schedule, limits: Limits, counted: str, judge: Labeler
) -> Verification:
    """Other units' losses are simulated only in the periods that survive the largest's."""
    grid, forecast = study.grid, study.forecast
    largest = verify_schedule(grid, forecast, schedule, limits, "largest", judge)
    if counted == "largest":
        return largest
    wanted = schedule.on.copy()
    wanted[largest.insecure_periods] = False
    wanted[largest.period, largest.scenarios.lost] = True
    periods, lost = np.nonzero(wanted)
    scenarios = schedule.scenarios(grid, forecast, periods, lost)
    outcomes, unpredicted = tuple(judge(scenarios)), (None,) * len(lost)
    return Verification(limits, forecast.periods, periods, scenarios, outcomes, unpredicted)
