"""The commands that end in a verified schedule: `schedule`, `run` and `verify`."""

import logging
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fcuc.errors import InfeasibleError, InputError
from fcuc.grid.readers.schedule import read_schedule
from fcuc.grid.study import Study
from fcuc.methods.verified import Simulators
from fcuc.pipeline import training_record
from fcuc.pipeline.config import Config
from fcuc.pipeline.decisions import scheduled_accuracy
from fcuc.pipeline.given_schedule import (
    require_balance,
    require_verdict_holds,
    steady_state_warnings,
)
from fcuc.pipeline.planning import make_plan, ordinary_plan, ordinary_solution
from fcuc.pipeline.predictors import forecast_warnings, model_warnings
from fcuc.pipeline.pricing import build_probes_ahead, schedule_prices
from fcuc.pipeline.publishing import publish, report_content
from fcuc.pipeline.result import Result
from fcuc.pipeline.sensitivity import sensitivities
from fcuc.pipeline.session import Place, Session, output_folder
from fcuc.pipeline.simulators import simulators
from fcuc.pipeline.training import trained_model
from fcuc.pipeline.unverified import write_unverified
from fcuc.pipeline.whole_fleet import whole_fleet_findings
from fcuc.reporting.content import Plan, ReportContent
from fcuc.reporting.worst import worst_row
from fcuc.security.tolerance import tolerated_load_error
from fcuc.security.verification import verify_schedule
from fcuc.tracking.registry import CHAMPION, Registered
from fcuc.tracking.run import Run
from fcuc.uc.validator import operating_cost, validated

logger = logging.getLogger(__name__)


def needs_network(config: Config) -> bool:
    return config.security.mode != "none" and config.security.predictor == "network"


def wanted_model(session: Session, config: Config, study: Study) -> Registered | None:
    return session.registry.load(study, config.model or CHAMPION) if needs_network(config) else None


def schedule(session: Session, config: Config, place: Place) -> Result:
    model = wanted_model(session, config, session.study(config))
    return _schedule(session, config, place, model, output_folder(config, "schedule"), {})


def run(session: Session, config: Config, place: Place) -> Result:
    """Schedules with the pair that these settings train, whichever is the champion."""
    session.study(config)
    out = output_folder(config, "run")
    trained = trained_model(session, config, Place(), out)
    model = trained.registered if needs_network(config) else None
    return _schedule(session, config, place, model, out, {"metrics": trained.scores["metrics"]})


def verify(session: Session, config: Config, place: Place) -> Result:
    if config.schedule is None:
        raise InputError("give the file to verify: fcuc verify schedule=FILE")
    study, path, counted = session.study(config), Path(config.schedule), config.counted_losses
    grid, forecast = study.grid, study.forecast
    warnings = list(study.warnings)
    given = read_schedule(path, grid, forecast.periods, warnings.append, forecast.period_h)
    require_balance(path, study, given)
    out = output_folder(config, "verify")
    with session.run(config, "verify", ("schedule", "forecast"), place) as record:
        record.log_file(path, "given")
        bench, limits = simulators(session, config), config.limits.on_grid(grid)
        found = verify_schedule(
            grid,
            forecast,
            given,
            limits,
            counted,
            bench.reference,
            None,
            config.uncertainty,
            bench.screen,
        )
        found = validated(found, grid, forecast, given, config.scheduling)
        require_verdict_holds(path, grid, forecast, found, bench.reference)
        plan = Plan(
            None,
            given,
            found,
            counted,
            operating_cost(grid, forecast, given, config.scheduling.shed_cost_per_mwh),
        )
        warnings += steady_state_warnings(study, given, found, config.scheduling)
        content = replace(_content(session, config, plan, record, {}), warnings=tuple(warnings))
        summary = {"schedule": str(path.absolute()), "contingencies": counted}
        return publish(study, content, summary, record, out)


def _content(
    session: Session, config: Config, plan: Plan, record: Run, models: dict[str, int]
) -> ReportContent:
    study, bench, found = session.study(config), simulators(session, config), plan.verification
    if fast := bench.screen:  # it takes too many trips for stock ANDES
        plan = replace(plan, tolerated_load_error=tolerated_load_error(study.grid, found, fast))
    plan = replace(plan, sensitivities=sensitivities(bench, found))
    content = report_content(config, study, plan, record, models)
    if (worst := worst_row(found)) is None:
        return content
    return replace(content, worst_trajectory=bench.trace(found.scenarios[worst]))


def _schedule(
    session: Session,
    config: Config,
    place: Place,
    model: Registered | None,
    out: Path,
    summary: dict[str, Any],
) -> Result:
    study, models = session.study(config), model.models if model else {}
    warnings = model_warnings(config, study, model) if model else []
    warnings += forecast_warnings(config, study, model)
    for warning in warnings:
        logger.warning(warning)
    warnings += study.warnings
    with session.run(config, "schedule", ("security", "scheduling", "forecast"), place) as record:
        record.log_params({"models": models})
        bench = simulators(session, config)
        bench.build_ahead()
        if config.security.mode != "none":
            build_probes_ahead(bench)
        ordinary = None
        if config.compare and config.security.mode != "none":
            try:
                ordinary = ordinary_solution(session, config)
            except InfeasibleError as error:  # no reason to lose the schedule
                warnings.append(f"There is no ordinary UC to compare with: {error}")
        ordinary_on, keep = (
            ordinary.schedule.on if ordinary else None,
            partial(write_unverified, out, study),
        )
        planned = make_plan(session, config, model, ordinary_on, before_verifying=keep)
        solution = planned.solution
        if model and "metrics" in summary:  # with `evaluation.days` they are those days' instead
            scheduled = scheduled_accuracy(config, model, [planned.plan.verification])
            summary = summary | {"metrics": {"scheduled": scheduled} | summary["metrics"]}
            record.log_metrics({"scheduled": scheduled})
        if solution.hit_time_limit:
            warnings.append(f"A time limit stopped the search at a gap of {solution.mip_gap:.2%}.")
        if config.security.mode == "verified":
            judges = Simulators(bench.for_search(), bench.for_search(), bench.is_slow)
            day = study.grid, study.forecast, solution.schedule
            warnings += whole_fleet_findings(planned.method, *day, judges)
        plan = replace(planned.plan, prices=schedule_prices(session, config, solution))
        content = _content(session, config, plan, record, models)
        if ordinary:
            content = replace(content, ordinary=ordinary_plan(session, config, ordinary))
        if model and (found := training_record.read(session.tracker, model.run_id)):
            content = replace(content, accuracy=found.accuracy, sampling=found.sampling)
        summary = summary | {
            "cost_unrepaired": planned.cost_unrepaired,
            "mip_gap": solution.mip_gap if np.isfinite(solution.mip_gap) else None,
            "solve_seconds": solution.solve_seconds,
            "round_seconds": list(solution.round_seconds),
            "margin_hz": planned.margin_hz,
            "encoding": solution.encoding,
            "security": config.security.mode,
            "contingencies": config.counted_losses,
            "models": models,
            "cost_bound": solution.cost_bound and solution.cost_bound.cost,
            "cost_bound_assumption": solution.cost_bound and solution.cost_bound.assumption,
            "simulated_trips": solution.simulated_trips,
        }
        return publish(study, replace(content, warnings=tuple(warnings)), summary, record, out)
