"""Rank a sweep's settings, each by its mean over the seeds."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from fcuc.errors import InputError
from fcuc.pipeline.config import Config
from fcuc.pipeline.overrides import Trial

_STANDARD_ERRORS = 2  # of the difference between two means; any closer is a tie
# Test scores are shown, but never decide the rank unless they are asked to.
_RANKED_BY = {"label": "label_seconds", "train": "validation.mea_e"}
_ON_DAYS = ("metrics.decision.", "metrics.scheduled.")


@dataclass(frozen=True)
class Finished:
    trial: Trial
    summary: dict[str, Any]
    exit_status: int
    run_id: str
    out: str | None = None
    error: str | None = None

    @property
    def setting(self) -> dict[str, str]:
        return {key: value for key, value in self.trial.varied.items() if key != "seed"}

    @property
    def insecure_periods(self) -> float:
        return (self.value("periods") or 0) - (self.value("secure_periods") or 0)

    @property
    def is_feasible(self) -> bool:
        """False if its schedule breaks a limit of the units, and so cannot be run."""
        return self.summary.get("feasible") is not False

    @property
    def is_sound(self) -> bool:
        """Its schedule, if it has one, can be run and is secure."""
        return self.is_feasible and not self.insecure_periods

    @property
    def version(self) -> int | None:
        return next(iter(self.summary.get("models", {}).values()), None)

    def value(self, place: str) -> float | None:
        found: Any = self.summary
        for key in place.split("."):
            found = found.get(key) if isinstance(found, dict) else None
        return float(found) if isinstance(found, int | float) else None

    def as_plain(self) -> dict[str, Any]:
        return {
            "overrides": dict(self.trial.varied),
            "out": self.out,
            "error": self.error,
            **self.summary,
        }


@dataclass(frozen=True)
class Score:
    """The figure of `summary.json` that decides the rank."""

    place: str
    sign: int = 1  # -1 if the highest wins

    @classmethod
    def of(cls, command: str, config: Config) -> Self:
        name = config.rank_by or _RANKED_BY.get(command, "cost")
        place = name.removeprefix("-")
        if command == "train" and place.startswith(_ON_DAYS) and not config.evaluation.days:
            raise InputError(f"rank_by={name} needs days to schedule: set evaluation.days")
        return cls(place, 1 if place == name else -1)


@dataclass(frozen=True)
class Standing:
    """One setting, with a trial for each seed."""

    setting: str
    name: str  # short
    trials: Sequence[Finished]
    score: Score

    def values(self, place: str) -> list[float]:
        return [found for trial in self.trials if (found := trial.value(place)) is not None]

    @property
    def scores(self) -> list[float]:
        return self.values(self.score.place)

    @property
    def can_win(self) -> bool:
        """One seed's infeasible schedule rules the setting out: its cost would flatter the mean."""
        return bool(self._scored) and all(trial.is_feasible for trial in self.trials)

    @property
    def order(self) -> tuple[float, float]:
        """The mean insecure periods, infinite if it cannot win, then the mean score. Lower wins."""
        orders = [self._order_of(trial) for trial in self._scored]
        insecure, score = np.mean(orders, axis=0).tolist() if orders else (0.0, math.inf)
        return (insecure if self.can_win else math.inf), score

    @property
    def best(self) -> Finished | None:
        return min(self._scored, key=self._order_of) if self.can_win else None

    @property
    def _scored(self) -> list[Finished]:
        return [trial for trial in self.trials if trial.value(self.score.place) is not None]

    def _order_of(self, trial: Finished) -> tuple[float, float]:
        return trial.insecure_periods, self.score.sign * (trial.value(self.score.place) or 0.0)


@dataclass(frozen=True)
class Ranking:
    standings: Sequence[Standing]  # the best first
    score: Score

    def behind(self, standing: Standing) -> float | None:
        """How much worse its mean is than the first's, as a share of that."""
        first = self.standings[0].order[1]
        return (standing.order[1] - first) / abs(first) if standing.can_win and first else None

    def is_tied(self, standing: Standing) -> bool | None:
        """With the first, within the seeds' noise. None where a single seed cannot tell."""
        first = self.standings[0]
        if not standing.can_win or standing.order[0] != first.order[0]:
            return False
        difference = standing.order[1] - first.order[1]
        if min(len(first.scores), len(standing.scores)) < 2:
            return None if difference else True
        variance = sum(np.var(s.scores, ddof=1) / len(s.scores) for s in (first, standing))
        return bool(difference <= _STANDARD_ERRORS * math.sqrt(variance))

    def winner_as_plain(self) -> dict[str, Any] | None:
        first, *others = self.standings
        if first.best is None:
            return None
        return {
            "overrides": first.best.setting,
            "version": first.best.version,
            "ranked_by": self.score.place,
            "mean": self.score.sign * first.order[1],
            "tied_with": [other.setting for other in others if self.is_tied(other)],
        }


def rank(trials: Sequence[Finished], score: Score) -> Ranking:
    groups = defaultdict(list)
    for trial in trials:
        groups[" ".join(map("=".join, trial.setting.items())) or "as given"].append(trial)
    names = {setting: short_name(own[0].setting, setting) for setting, own in groups.items()}
    uses = Counter(names.values())
    standings = [
        Standing(setting, names[setting] if uses[names[setting]] == 1 else setting, own, score)
        for setting, own in groups.items()
    ]
    return Ranking(sorted(standings, key=lambda standing: standing.order), score)


def short_name(varied: Mapping[str, str], otherwise: str = "trial") -> str:
    """For the UI's first column. A value that is a word needs no key."""
    words = []
    for key, value in varied.items():
        value = value.rpartition(".")[2] if key.endswith("._target_") else Path(value).name
        is_word = re.match(r"[^\W\d]", value) and value.lower() not in ("true", "false", "null")
        words.append(value if is_word else f"{key.rpartition('.')[2]}={value}")
    return " ".join(words) or otherwise
