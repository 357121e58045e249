"""The predictors that a schedule is made with, and what a user should know about them."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fcuc.dynamics.criteria import Criteria
from fcuc.errors import InputError
from fcuc.grid.contingency import ContingencySet
from fcuc.grid.network import Grid
from fcuc.grid.study import Study
from fcuc.labeling.dataset import Dataset
from fcuc.learning.baselines.ramp import fit_ramped_governor
from fcuc.learning.baselines.sfr import (
    TYPICAL_CONSTANTS,
    AggregatedSfr,
    UnitsOnly,
    fit_aggregated_sfr,
)
from fcuc.learning.baselines.tree import fit_security_tree
from fcuc.learning.concave import ConcaveNetwork
from fcuc.learning.domain import outside_domain
from fcuc.learning.metrics import held_out_errors_hz, margin_hz
from fcuc.learning.network import NadirPredictor
from fcuc.pipeline.config import Config
from fcuc.pipeline.distillation import concave_form
from fcuc.pipeline.labels import held_out, training_labels
from fcuc.pipeline.session import Session
from fcuc.security.prediction import Predictors
from fcuc.tracking.pair import predates_plant_limits, predates_typical_dynamics
from fcuc.tracking.registry import Registered

_BASELINES: dict[str, Callable[[Grid, Dataset, float], NadirPredictor]] = {
    "ramp": fit_ramped_governor,
    "sfr": fit_aggregated_sfr,
    "tree": fit_security_tree,
}
_EXCURSIONS_NAMED = 3


def predictors_of(session: Session, config: Config, model: Registered | None) -> Predictors:
    """The registered networks, or else the baseline that the settings name, fitted now."""
    grid, found = session.study(config).grid, _given(session, config, model)
    if config.scheduling.encoding_for(grid) != "outer":
        return found
    # A verdict has no slope to learn, so a formula proposes for it.
    taught = AggregatedSfr(grid, *TYPICAL_CONSTANTS) if found.is_verdict_only else found.nadir
    return replace(found, concave=concave_form(session, config, taught))


def _given(session: Session, config: Config, model: Registered | None) -> Predictors:
    grid, name = session.study(config).grid, config.security.predictor
    if model is None:
        labels = training_labels(session, config)
        if labels.audit:
            labels.audit.check()
        limit_hz = config.limits.nadir_on(grid.frequency_hz)
        baseline = _BASELINES[name](grid, labels.collection.dataset, limit_hz)
        return Predictors(baseline, is_verdict_only=name == "tree")
    pair, card = model.pair, model.pair.card
    if len(card.loads) != len(grid.loads):
        raise InputError(f"version {model.version} was trained on other loads; run `fcuc train`")
    if not _covers(model, config):
        return Predictors(UnitsOnly(pair.nadir, grid))
    if _learnt_from_other_plants(model, session.study(config)):  # so its errors say nothing
        return Predictors(pair.nadir, pair.stability if config.security.mode == "paper" else None)
    return Predictors(
        pair.nadir,
        pair.stability,
        pair.others,
        pair.validation_errors_hz,
        scheduled_errors=pair.scheduled_errors,
    )


def aimed_limits(session: Session, config: Config, predictors: Predictors | None) -> Criteria:
    """The limits with the open loop's margins: as given, or taken from held-out errors."""
    grid, settings = session.study(config).grid, config.security
    criteria = config.limits.on_grid(grid)
    if predictors is None or not settings.coverage:
        return replace(criteria, nadir_hz=criteria.nadir_hz + settings.margin_hz)
    errors = predictors.wide_errors() | dict(predictors.scheduled_errors)
    if "nadir_hz" not in errors:
        validation = held_out(session, config, "validation")
        errors["nadir_hz"] = held_out_errors_hz(predictors.nadir, validation, grid.frequency_hz)
    raised = {
        c.field: c.value(margin_hz(errors[c.field] / c.scale, settings.coverage))
        for c in criteria.limited
        if c.name == "nadir" or len(errors.get(c.field, ()))
    }
    return replace(criteria, **raised)


def model_warnings(config: Config, study: Study, model: Registered) -> list[str]:
    card, warnings = model.pair.card, []
    if predates_plant_limits(card.identity):
        warnings.append(
            f"Version {model.version} learnt from turbines that could pass their p_max_mw, so it "
            "is too hopeful. Retrain the champion with `fcuc train`."
        )
    elif predates_typical_dynamics(card.identity, study):
        warnings.append(
            f"Version {model.version} learnt from the plants that the study had before its typical "
            "dynamics, so it may be far too hopeful. Retrain the champion with `fcuc train`."
        )
    if excursions := outside_domain(card.domain, study.grid, study.forecast):
        periods = np.unique([excursion.period for excursion in excursions])
        named = "; ".join(map(str, excursions[:_EXCURSIONS_NAMED]))
        warnings.append(
            f"The forecast lies outside the models' training domain in {len(periods)} of its "
            f"periods ({named})."
        )
    if card.contingencies == "largest" and config.counted_losses != "largest":
        warnings.append("The models were trained on the largest unit's loss only.")
    elif not _covers(model, config):
        warnings.append("The models were trained on units' losses only; a formula predicts others.")
    unpredicted = [
        criterion.words
        for criterion in config.limits.on_grid(study.grid).limited
        if criterion.field not in ("nadir_hz", "rocof_hz_s", *model.pair.others)
    ]
    if unpredicted and config.security.mode == "paper":
        warnings.append(
            f"The models do not predict the {' or '.join(unpredicted)}, so in open loop nothing "
            "keeps that limit. Train again with it set."
        )
    return warnings


def forecast_warnings(config: Config, study: Study, model: Registered | None) -> list[str]:
    sees_deratings = model is not None and isinstance(model.pair.nadir, ConcaveNetwork)
    if config.security.mode != "paper" or study.forecast.derating_mw is None or sees_deratings:
        return []
    return [
        "The predictors do not see deratings, so they count on headroom that a derated unit "
        "lacks. security=verified corrects that."
    ]


def _learnt_from_other_plants(model: Registered, study: Study) -> bool:
    identity = model.pair.card.identity
    return predates_plant_limits(identity) or predates_typical_dynamics(identity, study)


def _covers(model: Registered, config: Config) -> bool:
    """False if every infeed's loss counts, but the model was trained on units' losses only."""
    card, infeeds = model.pair.card, ContingencySet.INFEEDS
    return config.counted_losses != infeeds or card.contingencies == infeeds
