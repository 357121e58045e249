"""The commands that end in a verified schedule: `schedule`, `run` and `verify`."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fcuc.errors import InfeasibleError, InputError
from fcuc.grid.readers.schedule import read_schedule
from fcuc.grid.schedule import Schedule
from fcuc.grid.study import Study
from fcuc.pipeline import evidence
from fcuc.pipeline.config import Config
from fcuc.pipeline.planning import limits_of, make_plan, model_warnings, ordinary_plan
from fcuc.pipeline.publishing import publish, report_content
from fcuc.pipeline.result import Result
from fcuc.pipeline.session import Place, Session, output_folder
from fcuc.pipeline.simulators import simulators
from fcuc.pipeline.training import trained_model
from fcuc.reporting.content import Plan
from fcuc.scheduling.validator import find_violations, operating_cost
from fcuc.tracking.registry import CHAMPION, Registered
from fcuc.verification.result import Verification
from fcuc.verification.verify import DISPATCH_TOLERANCE, verify_schedule

logger = logging.getLogger(__name__)
_IMBALANCE_SHARE = (-0.02, 0.08)  # of the load: a little short, or over by no more than losses
_WIND_ROUNDING_MW = 1.0
_VIOLATIONS_NAMED = 3


def needs_network(config: Config) -> bool:
    return config.security.mode != "none" and config.security.predictor == "network"


def schedule(session: Session, config: Config, place: Place) -> Result:
    study = session.study(config)
    model = (
        session.registry.load(study, config.model or CHAMPION) if needs_network(config) else None
    )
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
    given = read_schedule(path, grid, forecast.periods)
    _require_balance(path, study, given)
    warnings = []
    if violations := find_violations(grid, forecast, given, config.scheduling):
        named = "; ".join(map(str, violations[:_VIOLATIONS_NAMED]))
        warnings.append(
            f"The schedule breaks {len(violations)} steady-state rules, which the verdict on "
            f"frequency does not cover ({named}). Any imbalance is shared among the online units."
        )
    out = output_folder(config, "verify")
    with session.run(config, "verify", ("schedule", "forecast"), place) as record:
        record.log_file(path, "given")
        judge = simulators(session, config).judge
        found = verify_schedule(grid, forecast, given, limits_of(config, study), counted, judge)
        _require_verdict_holds(path, study, found)
        plan = Plan(None, given, found, counted, operating_cost(grid, forecast, given))
        content = replace(report_content(config, study, plan, record, {}), warnings=tuple(warnings))
        return publish(study, content, {}, record, out)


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
    for warning in warnings:
        logger.warning(warning)
    with session.run(config, "schedule", ("security", "scheduling", "forecast"), place) as record:
        record.log_params({"models": models})
        planned = make_plan(session, config, model)
        solution = planned.solution
        if solution.hit_time_limit:
            warnings.append(f"A time limit stopped the search at a gap of {solution.mip_gap:.2%}.")
        content = report_content(config, study, planned.plan, record, models)
        if config.compare and config.security.mode != "none":
            try:
                content = replace(content, ordinary=ordinary_plan(session, config))
            except InfeasibleError as error:  # no reason to lose the schedule
                warnings.append(f"There is no ordinary UC to compare with: {error}.")
        if model and (found := evidence.read(session.tracker, model.run_id)):
            content = replace(content, accuracy=found.accuracy, sampling=found.sampling)
        summary = summary | {
            "cost_unrepaired": planned.cost_unrepaired,
            "mip_gap": solution.mip_gap if np.isfinite(solution.mip_gap) else None,
            "solve_seconds": solution.solve_seconds,
            "round_seconds": planned.round_seconds,
            "margin_hz": planned.margin_hz,
            "encoding": solution.encoding,
            "security": config.security.mode,
            "contingencies": config.counted_losses,
            "models": models,
        }
        return publish(study, replace(content, warnings=tuple(warnings)), summary, record, out)


def _require_balance(path: Path, study: Study, given: Schedule) -> None:
    """The power flow would make up any gap, and so verify another schedule than this one."""
    supply_mw, load_mw = given.p_mw.sum(axis=1) + given.wind_mw.sum(axis=1), study.forecast.load_mw
    for period, farm in np.argwhere(given.wind_mw > study.forecast.wind_mw + _WIND_ROUNDING_MW):
        raise InputError(
            f"{path}: period {period + 1}: {study.grid.farms[farm].name} delivers more than the "
            f"forecast's {study.forecast.wind_mw[period, farm]:g} MW; is this its own forecast?"
        )
    low, high = _IMBALANCE_SHARE
    for period, share in enumerate(supply_mw / load_mw - 1):
        if not low <= share <= high:
            raise InputError(
                f"{path}: period {period + 1}: it supplies {supply_mw[period]:.0f} MW, but the "
                f"forecast load is {load_mw[period]:.0f} MW; is this the schedule's own forecast?"
            )


def _require_verdict_holds(path: Path, study: Study, found: Verification) -> None:
    """A surplus lowers the simulated losses. Refuse a pass that may be owed to that alone."""
    nominal_hz = study.grid.frequency_hz
    for row, outcome in enumerate(found.outcomes if found.is_secure else ()):
        assert outcome.p_mw and outcome.nadir_hz and outcome.rocof_hz_s is not None
        lost, scheduled_mw = found.scenarios.lost[row], found.scenarios.lost_mw[row]
        ratio = scheduled_mw / max(outcome.p_mw[lost], 1.0)
        scaled_hz = nominal_hz - ratio * (nominal_hz - outcome.nadir_hz)
        as_scheduled = replace(outcome, nadir_hz=scaled_hz, rocof_hz_s=ratio * outcome.rocof_hz_s)
        if ratio > 1 + DISPATCH_TOLERANCE and not found.limits.met_by(as_scheduled):
            raise InputError(
                f"{path}: period {found.period[row] + 1} supplies more than load and losses, so "
                f"{study.grid.units[lost].name} was simulated at only {outcome.p_mw[lost]:.0f} of "
                f"its {scheduled_mw:.0f} MW, and passes too narrowly to tell; balance the period"
            )
