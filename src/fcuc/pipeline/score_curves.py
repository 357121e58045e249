"""A sweep's scores against each number that it varies."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

from fcuc.pipeline.ranking import Finished, Score, short_name
from fcuc.reporting.sweep_curves import Curve, SeedValue

_TEST_ERROR = "metrics.roi.mea_e"  # what a paper reports, though it does not decide the rank
_COST_OF_SECURITY = "cost_of_security"


def score_curves(trials: Sequence[Finished], score: Score) -> list[Curve]:
    keys = dict.fromkeys(key for trial in trials for key in trial.setting)
    places = dict.fromkeys((score.place, _TEST_ERROR, _COST_OF_SECURITY))
    return [curve for key in keys for place in places for curve in _curves(trials, key, place)]


def _curves(trials: Sequence[Finished], key: str, place: str) -> Iterator[Curve]:
    """One for each combination of the other settings that has two points or more."""
    found: dict[tuple[tuple[str, str], ...], dict[float, list[SeedValue]]]
    found = defaultdict(lambda: defaultdict(list))
    for trial in trials:
        x, value = _number(trial.setting.get(key, "")), _value(trial, place)
        if x is not None and value is not None:
            held = tuple((other, text) for other, text in trial.setting.items() if other != key)
            found[held][x].append(SeedValue(value, trial.is_sound))
    names = [short_name(dict(held), "all trials") for held in found]
    for name, (held, points) in zip(names, found.items(), strict=True):
        if len(points) > 1:
            in_full = " ".join(map("=".join, held))
            yield Curve(name if names.count(name) == 1 else in_full, key, place, points)


def _value(trial: Finished, place: str) -> float | None:
    if place != _COST_OF_SECURITY:
        return trial.value(place)
    cost, ordinary = trial.value("cost"), trial.value("ordinary.cost")
    return None if cost is None or ordinary is None else cost - ordinary


def _number(text: str) -> float | None:
    try:
        return float(text) if math.isfinite(float(text)) else None
    except ValueError:
        return None
