"""Adaptive search: ask Optuna for settings, run them, and tell it their scores.

Optuna stores nothing. Its sampler is seeded, so a resumed search is offered the same settings
again, finds their trials finished, and goes on from the first that is not.
"""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from fcuc.errors import InputError
from fcuc.pipeline.overrides import Search
from fcuc.pipeline.ranking import Score, rank
from fcuc.pipeline.search_space import Choice, Dimension
from fcuc.pipeline.trials import Trials

if TYPE_CHECKING:
    import optuna

logger = logging.getLogger(__name__)

Setting = tuple[tuple[str, str], ...]  # each searched key with its value


def search_with_optuna(search: Search, trials: Trials, score: Score) -> None:
    known: dict[Setting, float] = {}  # a setting that is offered twice is run once
    with _study(search) as study:
        for done in range(0, search.settings_tried, search.at_once):
            asked = [study.ask() for _ in range(min(search.at_once, search.settings_tried - done))]
            settings = [
                tuple((key, _suggest(each, key, kind)) for key, kind in search.dimensions.items())
                for each in asked
            ]
            new = [setting for setting in dict.fromkeys(settings) if setting not in known]
            known |= _values(search, new, trials, score)
            for each, setting in zip(asked, settings, strict=True):
                study.tell(each, known[setting])
    if not trials.finished:
        raise InputError("every setting that the search drew was refused; narrow its ranges")


def _values(
    search: Search, settings: list[Setting], trials: Trials, score: Score
) -> dict[Setting, float]:
    """Run and score the settings. One that is refused, fails or is insecure scores worst."""
    planned = {}
    for setting in settings:
        try:
            planned[setting] = search.trials(dict(setting))
        except InputError as error:
            logger.warning("Skipping %s: %s", " ".join(map("=".join, setting)), error)
    most = search.settings_tried * max(len(search.seeds), 1)
    finished = iter(trials.run([trial for own in planned.values() for trial in own], most))
    values = dict.fromkeys(settings, math.inf)
    for setting, own in planned.items():
        [standing] = rank([next(finished) for _ in own], score).standings
        if standing.order[0] == 0:
            values[setting] = standing.order[1]
    return values


def _suggest(asked: "optuna.Trial", key: str, dimension: Dimension) -> str:
    if isinstance(dimension, Choice):
        return str(asked.suggest_categorical(key, dimension.values))
    low, high, log = dimension.low, dimension.high, dimension.logarithmic
    if dimension.step:
        return dimension.text(
            asked.suggest_int(key, int(low), int(high), step=dimension.step, log=log)
        )
    return dimension.text(asked.suggest_float(key, low, high, log=log))


@contextmanager
def _study(search: Search) -> Iterator["optuna.Study"]:
    import optuna  # only a search waits for it

    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    sampler = optuna.samplers.TPESampler(
        n_startup_trials=search.random_settings, seed=search.sampler_seed
    )
    try:
        yield optuna.create_study(sampler=sampler, direction="minimize")
    finally:
        optuna.logging.set_verbosity(verbosity)
