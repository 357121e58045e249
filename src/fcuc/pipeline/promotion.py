"""The gate between a challenger and the champion."""

from dataclasses import replace
from pathlib import Path

from fcuc.errors import InfeasibleError, InputError
from fcuc.learning.metrics import held_out_errors_hz, promotion_score_hz
from fcuc.pipeline.config import Config
from fcuc.pipeline.decisions import as_verified, on_each_day
from fcuc.pipeline.labels import held_out
from fcuc.pipeline.planning import make_plan
from fcuc.pipeline.result import Result, finish
from fcuc.pipeline.session import Place, Session, output_folder
from fcuc.tracking.descriptions import Verdict, describe_event
from fcuc.tracking.registry import CHALLENGER, Registered

REFUSED = 2
Figures = dict[str, float | None]


def promote(session: Session, config: Config, place: Place) -> Result:
    study, registry = session.study(config), session.registry
    if config.rollback:
        version = registry.roll_back(study)
        text = f"Version {version} is the champion again."
        return finish(output_folder(config, "promote"), {"champion": version}, text)

    candidate = registry.load(study, config.model or CHALLENGER)
    if config.model and "/" in config.model:
        raise InputError(f"{config.model}: only a version of the study's own can be promoted")
    out = output_folder(config, "promote")
    if candidate.is_champion:
        text = f"Version {candidate.version} is the champion already."
        return finish(out, {"promoted": False, "champion": candidate.version}, text)
    reigning = registry.champion(study)
    champion = registry.load(study, reigning) if reigning else None
    config = as_verified(config)
    days = on_each_day(session, config) or [config]
    place = replace(place, name=place.name or f"promote {study.name} v{candidate.version}")
    with session.run(config, "promote", ("evaluation", "force"), place) as run:
        run.log_params({"candidate": candidate.version, "champion": reigning})
        run.log_dataset(held_out(session, config, "gate"), "gate")
        figures, objection = _compare(session, config, days, candidate, champion)
        passed = objection is None
        verdict = Verdict(
            objection or "It is no worse on held-out labels, and its schedule is secure.",
            figures,
            forced=config.force and not passed,
            run_id=run.id,
        )
        promoted = passed or config.force
        if promoted:
            registry.promote(study, candidate.version, verdict)
        else:
            registry.record_refusal(study, candidate.version, verdict)
        outcome = "promoted" if passed else "promoted by force" if promoted else "refused"
        text = f"Version {candidate.version} {outcome}. {verdict.summary}"
        run.log_metrics(figures)
        run.set_tags({"verdict": outcome})
        run.describe(describe_event(f"version {candidate.version} {outcome}", verdict, None))
        if not promoted:
            run.status = "FAILED"  # which the UI shows in red
    summary = {"promoted": promoted, "champion": candidate.version if promoted else reigning}
    lines = [
        text,
        *(f"  {name}: {value:,.6g}" for name, value in figures.items() if value is not None),
    ]
    more = {"figures": figures, "mlflow_run_id": run.id}
    return finish(out, summary | more, "\n".join(lines), 0 if promoted else REFUSED)


def _compare(
    session: Session,
    config: Config,
    days: list[Config],
    candidate: Registered,
    champion: Registered | None,
) -> tuple[Figures, str | None]:
    """The figures of both, and the objection to the candidate, if there is one."""
    score_hz = _score_hz(session, config, candidate)
    figures: Figures = {"candidate.score_hz": score_hz}
    if champion:
        figures["champion.score_hz"] = to_beat_hz = _score_hz(session, config, champion)
        if score_hz > to_beat_hz:
            return figures, "Its error on held-out labels is larger than the champion's."
    cost, secure_periods = 0.0, 0
    for day in days:
        of_day = f" of {Path(day.forecast).name}" if day.forecast and len(days) > 1 else ""
        try:
            planned = make_plan(session, day, candidate)
        except InfeasibleError as error:
            return figures, f"It gives no schedule{of_day}: {error}."
        cost += planned.solution.cost
        secure_periods += planned.plan.verification.secure_periods
        figures |= {"candidate.cost": cost, "candidate.secure_periods": secure_periods}
        if not planned.plan.verification.is_secure:
            return figures, f"Its schedule{of_day} is not secure."
    if champion and (to_beat := _secure_cost(session, days, champion)) is not None:
        figures["champion.cost"] = to_beat
        if cost > to_beat * (1 + config.evaluation.cost_tolerance):
            return figures, "Its schedule is dearer than the champion's."
    return figures, None


def _score_hz(session: Session, config: Config, model: Registered) -> float:
    nadir, gate = model.pair.nadir, held_out(session, config, "gate")
    errors_hz = held_out_errors_hz(nadir, gate, nadir.nominal_hz, config.evaluation.roi_drop_hz)
    return promotion_score_hz(errors_hz)


def _secure_cost(session: Session, days: list[Config], champion: Registered) -> float | None:
    """Only the cost is wanted, so the faster simulator will do."""
    cost = 0.0
    for day in days:
        try:
            planned = make_plan(session, day, champion, to_score=True)
        except InfeasibleError:
            return None
        if not planned.plan.verification.is_secure:
            return None
        cost += planned.solution.cost
    return cost
