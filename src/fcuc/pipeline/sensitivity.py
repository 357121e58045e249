"""Simulate a schedule's binding trips again under each assumption, one to an actor."""

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from fcuc.dynamics import assumptions
from fcuc.dynamics.probes import with_more_inertia
from fcuc.dynamics.recipe import Recipe
from fcuc.grid.study import Study
from fcuc.labeling.actor import built
from fcuc.pipeline.simulators import Simulators
from fcuc.security.sensitivity import Sensitivity, binding_rows
from fcuc.security.verification import Verification

logger = logging.getLogger(__name__)

_RESPONDERS = 2  # droop and headroom only suggest which unit gives most, so this many are tried
_BLOCKED = "largest responder's governor disabled"
_STUDIES: dict[str, Callable[[Study], Study]] = {
    "constant-power load": assumptions.with_constant_power_load,
    "stabilisers off": assumptions.without_stabilisers,
    "governors a fifth weaker": partial(assumptions.with_weaker_governors, share=0.2),
    _BLOCKED: lambda study: study,  # it is the trips that change
    "a tenth less inertia": partial(with_more_inertia, share=-0.1),
}


def sensitivities(bench: Simulators, found: Verification) -> tuple[Sensitivity, ...]:
    """There are none without the compiled simulator. One that fails does not cost the verdict."""
    if bench.is_slow or not len(binding_rows(found)):
        return ()
    logger.info("Trying the binding trips under other assumptions")
    names = list(_STUDIES)
    results = dict(bench.session.workers.map(partial(sensitivity, bench.chosen, found), names))
    return tuple(_or_note(name, results[position]) for position, name in enumerate(names))


def sensitivity(recipe: Recipe, found: Verification, assumption: str) -> Sensitivity:
    study, rows = _STUDIES[assumption](recipe.study), binding_rows(found)
    trips, note = found.scenarios[rows], "as the study already is" * (study is recipe.study)
    if assumption == _BLOCKED:
        drop_hz = study.grid.frequency_hz - found.limits.nadir_hz
        units = assumptions.largest_responders(study, trips, drop_hz, _RESPONDERS)
        rows = np.repeat(rows, units.shape[1])
        trips = assumptions.with_governor_blocked(study, found.scenarios[rows], units.ravel())
        note = f"each of the {units.shape[1]} largest by droop and headroom, in turn"
    outcomes = built(replace(recipe, study=study)).label(trips)
    return Sensitivity.of(assumption, found, rows, outcomes, note)


def _or_note(assumption: str, result: Sensitivity | Exception) -> Sensitivity:
    if isinstance(result, Sensitivity):
        return result
    logger.warning("Could not try %s: %s", assumption, result)
    return Sensitivity(assumption, note=f"not tried: {result}")
