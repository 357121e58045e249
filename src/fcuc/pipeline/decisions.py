"""Score a model by the schedules that it gives, on days that training never saw."""

import logging
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from fcuc.errors import InfeasibleError, InputError
from fcuc.labeling.dataset import Dataset
from fcuc.learning.metrics import nadir_metrics
from fcuc.pipeline.config import Config, SecuritySettings
from fcuc.pipeline.planning import Planned, make_plan
from fcuc.pipeline.session import Session
from fcuc.security.verification import Verification
from fcuc.tracking.registry import Registered

logger = logging.getLogger(__name__)


def day_files(config: Config) -> list[Path]:
    """The forecasts that `evaluation.days` names: one file, or a folder's CSV files."""
    if config.evaluation.days is None:
        return []
    path = Path(config.evaluation.days)
    files = sorted(path.glob("*.csv")) if path.is_dir() else [path]
    if not files or not files[0].is_file():
        raise InputError(f"evaluation.days: {path} is neither a forecast nor a folder of CSV files")
    return files


def on_each_day(session: Session, config: Config) -> list[Config]:
    """A config for each of `evaluation.days`. All are read now, so that a bad one fails early."""
    days = [replace(config, forecast=str(path)) for path in day_files(config)]
    for day in days:
        session.study(day)
    return days


def decision_scores(session: Session, config: Config, model: Registered) -> dict[str, Any]:
    """Each day is scheduled open loop and verified, and judged by the faster simulator.

    A total is None if a day has no schedule to add to it. Such a day is insecure in open loop.
    """
    days = on_each_day(session, replace(config, contingencies=config.counted_losses))
    open_loop, verified = [], []
    for number, day in enumerate(days, 1):
        logger.info("Scoring decisions on day %d of %d", number, len(days))
        coverage = (
            None if day.security.margin_hz else day.security.coverage or config.evaluation.coverage
        )
        unaided = replace(day.security, mode="paper", predictor="network", coverage=coverage)
        open_loop.append(_planned(session, replace(day, security=unaided), model))
        verified.append(_planned(session, as_verified(day), model))
    periods = sum(session.study(day).forecast.periods for day in days)
    proposed = [planned.plan.verification for planned in open_loop if planned]
    repaired = [planned for planned in verified if planned and planned.plan.verification.is_secure]
    secure = sum(verification.secure_periods for verification in proposed)
    decision: dict[str, float | None] = {
        "days": len(days),
        "periods": periods,
        "open_loop_secure_periods": secure,
        "open_loop_insecure_share": 1 - secure / periods,
        "verified_days": len(repaired),
        **dict.fromkeys(("verified_cost", "simulated_trips", "open_loop_extra_cost_share")),
    }
    if len(repaired) == len(days):
        decision["verified_cost"] = cost = sum(planned.solution.cost for planned in repaired)
        decision["simulated_trips"] = sum(planned.solution.simulated_trips for planned in repaired)
        if len(proposed) == len(days) and cost:
            open_cost = sum(planned.solution.cost for planned in open_loop if planned)
            decision["open_loop_extra_cost_share"] = open_cost / cost - 1
    scores = {"decision": decision}
    return scores | ({"scheduled": scheduled_accuracy(config, model, proposed)} if proposed else {})


def scheduled_accuracy(
    config: Config, model: Registered, verifications: Sequence[Verification]
) -> dict[str, Any]:
    """As `metrics.roi`, on the points of these schedules."""
    labels = Dataset.concatenate(
        [Dataset.from_labels(v.scenarios, v.outcomes) for v in verifications]
    )
    nadir = model.pair.nadir
    return asdict(nadir_metrics(nadir, labels, nadir.nominal_hz, config.evaluation.roi_drop_hz).roi)


def as_verified(config: Config) -> Config:
    scheduling = config.scheduling
    if scheduling.encoding == "big_m":  # which only the open loop can use
        scheduling = replace(scheduling, encoding="auto")
    return replace(config, security=SecuritySettings(), scheduling=scheduling)


def _planned(session: Session, config: Config, model: Registered) -> Planned | None:
    try:
        return make_plan(session, config, model, to_score=True)
    except InfeasibleError as error:
        logger.warning("%s has no %s schedule: %s", config.forecast, config.security.mode, error)
        return None
