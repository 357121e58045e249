"""Spend a budget of labels: at random, or where a model has most to learn."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import numpy as np

from fcuc.arrays import Bools, Floats, Ints
from fcuc.dynamics.protocol import Labeler
from fcuc.errors import InputError
from fcuc.grid.network import Grid
from fcuc.grid.scenarios import Scenarios
from fcuc.grid.study import Study
from fcuc.labeling.dataset import Dataset
from fcuc.labeling.progress import progress
from fcuc.labeling.rules import likely_wrong, most_uncertain, uncertain_and_diverse
from fcuc.labeling.space import draw_scenarios, generator_for
from fcuc.targets import function_of, target

MAX_BUDGET = 1_000_000
MAX_POOL = 200_000
_SPACES = ("auto", "wide", "merit_order")
_RULES = ("scheduled", "error", "diverse", "entropy")

Draw = Callable[[str, int, int], Scenarios]  # stream, start, count
Rule = Callable[[Dataset, Scenarios, np.random.Generator], Ints]  # labels, pool -> rows of the pool


@dataclass(frozen=True)
class SamplingSettings:
    """The paper's Algorithm 1 is `rule="entropy"`, `batch=100` and `fresh_pool=False`."""

    method: str = "active"  # or random
    budget: int = 28_000  # labels in all
    initial: int = 100  # drawn at random before the first choice
    batch: int = 500  # labels in each later round
    pool: int = 5000  # candidates to choose from
    fresh_pool: bool = True  # new candidates in each round
    rule: str = "scheduled"  # one of _RULES
    random_share: float = 0.1  # of each batch, except under the entropy rule
    target_r2: float | None = None  # for the caller's `on_round` to stop at, on validation data
    load_deviation: float = 0.3
    selector: dict[str, Any] | None = None  # a `_target_` in place of `rule`
    wide: int = 14_000  # under the scheduled rule, the labels that the error rule chooses first
    repair_labels: int = 0  # the most labels from earlier schedules' searches to train on too
    space: str = "auto"  # one of _SPACES

    def __post_init__(self) -> None:
        object.__setattr__(self, "selector", target("sampling.selector", self.selector))
        named = ("method", ("active", "random")), ("rule", _RULES), ("space", _SPACES)
        for name, choices in named:
            if (value := getattr(self, name)) not in choices:
                raise InputError(f"sampling.{name} must be {' or '.join(choices)}, not {value!r}")
        for name, low, high in (
            ("budget", 1, MAX_BUDGET),
            ("initial", 1, MAX_BUDGET),
            ("batch", 1, MAX_BUDGET),
            ("pool", 1, MAX_POOL),
            ("wide", 1, MAX_BUDGET),
            ("repair_labels", 0, MAX_BUDGET),
            ("random_share", 0, 1),
            ("target_r2", 0, 1),
            ("load_deviation", 0, 1),
        ):
            if (value := getattr(self, name)) is not None and not low <= value <= high:
                raise InputError(f"sampling.{name} must be from {low} to {high:,}, not {value}")
        needed = self.batch if self.fresh_pool else self.wide_budget - self.initial
        if self.method == "active" and needed > self.pool:
            remedy = "lower sampling.batch" if self.fresh_pool else "set sampling.fresh_pool=true"
            raise InputError(
                f"cannot choose {needed} samples from sampling.pool={self.pool}; "
                f"enlarge the pool or {remedy}"
            )

    def is_near_merit_order(self, grid: Grid) -> bool:
        return self.space == "merit_order" or (self.space == "auto" and grid.is_large)

    def is_guided(self, grid: Grid) -> bool:
        """Whether a rule chooses among the draws. Those near the merit order need no choosing."""
        needs_none = self.rule == "scheduled" and self.is_near_merit_order(grid)
        return self.method == "active" and bool(self.selector or not needs_none)

    @property
    def reaches_schedules(self) -> bool:
        """Whether some of the budget is spent around what the scheduler proposes."""
        is_chosen = self.method == "active" and self.rule == "scheduled" and not self.selector
        return is_chosen and self.budget > self.wide

    @property
    def wide_budget(self) -> int:
        return self.wide if self.reaches_schedules else self.budget

    @property
    def follows_errors(self) -> bool:
        return self.rule in ("scheduled", "error")


class ErrorModel(Protocol):
    """Guides the error rule."""

    def fit(self, dataset: Dataset) -> None:
        """Learn the labels that `dataset` has gained since the last round."""

    def outlook(self, scenarios: Scenarios) -> tuple[Floats, Floats]:
        """Each row's `drop` and `log_error`, as `likely_wrong` takes them."""


class Discriminator(Protocol):
    """Guides the entropy and diverse rules."""

    def fit(self, dataset: Dataset, secure: Bools) -> None:
        """Train on all labels so far, starting from the last round's weights."""

    def probability_secure(self, scenarios: Scenarios) -> Floats: ...


@dataclass(frozen=True, eq=False)
class Collection:
    """Labels in the order chosen. `rounds` says when: 0 is the initial random draw."""

    dataset: Dataset
    rounds: Ints


def collect_labels(
    study: Study,
    settings: SamplingSettings,
    seed: int,
    contingencies: str,
    limit_hz: float,
    labeler: Labeler,
    discriminator: Discriminator | None = None,
    on_round: Callable[[int, Dataset], bool] | None = None,
    error_model: ErrorModel | None = None,
    regulated: Callable[[Scenarios], Scenarios] = lambda scenarios: scenarios,
) -> Collection:
    """Label up to `settings.wide_budget` scenarios. `on_round` returns True to stop there.

    Random selection needs no guide. The choices depend on the labels but not on the order in
    which they were simulated, so a resumed command retraces them from the store.
    """
    draw: Draw = partial(
        draw_scenarios,
        study,
        seed,
        contingencies=contingencies,
        load_deviation=settings.load_deviation,
        near_merit_order=settings.is_near_merit_order(study.grid),
    )
    chooser = None
    if settings.is_guided(study.grid):
        if settings.selector:
            select = function_of("sampling.selector", settings.selector)
            rule: Rule = partial(_by_selector, select, study.grid, settings.batch)
        elif settings.follows_errors and error_model:
            rule = partial(_by_error, settings, error_model)
        elif not settings.follows_errors and discriminator:
            rule = partial(_by_uncertainty, settings, discriminator, limit_hz)
        else:
            raise ValueError(f"the {settings.rule} rule lacks the model that guides it")
        chooser = _ActiveChooser(settings, seed, rule, draw)
    budget = settings.wide_budget
    rounds = np.maximum((np.arange(budget) - settings.initial) // settings.batch + 1, 0)
    # With nothing to decide between rounds, one large job keeps the actors busier.
    sizes = np.bincount(rounds).tolist() if chooser or on_round else [budget]

    dataset = Dataset(draw("train", 0, 0), ())
    with progress(budget):
        for number, size in enumerate(sizes):
            if chooser and number > 0:
                scenarios = chooser.next_batch(number, dataset)[:size]
            else:
                scenarios = draw("train", len(dataset), size)
            scenarios = regulated(scenarios)
            labelled = Dataset.from_labels(scenarios, labeler(scenarios))
            dataset = Dataset.concatenate([dataset, labelled])
            if on_round and on_round(number, dataset):
                break
    return Collection(dataset, rounds[: len(dataset)])


class _ActiveChooser:
    def __init__(self, settings: SamplingSettings, seed: int, rule: Rule, draw: Draw) -> None:
        self._settings, self._seed, self._rule, self._draw = settings, seed, rule, draw
        self._pool = draw("pool", 0, settings.pool)

    def next_batch(self, number: int, dataset: Dataset) -> Scenarios:
        pool, size = self._pool, self._settings.pool
        chosen = self._rule(dataset, pool, generator_for(self._seed, "selection", number))
        if self._settings.fresh_pool:
            self._pool = self._draw("pool", number * size, size)
        else:
            self._pool = pool[np.setdiff1d(np.arange(len(pool)), chosen)]
        return pool[chosen]


def _by_selector(
    select: Callable[..., Any],
    grid: Grid,
    batch: int,
    dataset: Dataset,
    pool: Scenarios,
    rng: np.random.Generator,
) -> Ints:
    count = min(batch, len(pool))
    chosen = np.asarray(select(grid, dataset, pool, count, rng))
    are_rows = chosen.dtype.kind in "iu" and np.isin(chosen, np.arange(len(pool))).all()
    if not are_rows or chosen.shape != (count,) or len(np.unique(chosen)) != count:
        raise InputError(
            f"sampling.selector must return {count} different rows of the pool, as whole numbers "
            f"from 0 to {len(pool) - 1}, not {np.array2string(chosen, threshold=6)}"
        )
    return chosen


def _by_error(
    settings: SamplingSettings,
    error_model: ErrorModel,
    dataset: Dataset,
    pool: Scenarios,
    rng: np.random.Generator,
) -> Ints:
    if not dataset.stable.any():  # nothing to learn from yet; the pool is in random order
        return np.arange(min(settings.batch, len(pool)))
    error_model.fit(dataset)
    drop, log_error = error_model.outlook(pool)
    chosen = likely_wrong(drop, log_error, settings.batch, settings.random_share, len(dataset), rng)
    return rng.permutation(chosen)  # a last batch that the budget cuts short keeps the proportions


def _by_uncertainty(
    settings: SamplingSettings,
    discriminator: Discriminator,
    limit_hz: float,
    dataset: Dataset,
    pool: Scenarios,
    rng: np.random.Generator,
) -> Ints:
    taught = dataset[dataset.stable | dataset.unstable]
    secure = taught.stable & (taught.nadir_hz >= limit_hz)
    if secure.all() or not secure.any():  # no boundary seen yet; the pool is in random order
        return np.arange(min(settings.batch, len(pool)))
    discriminator.fit(taught, secure)
    probability = discriminator.probability_secure(pool)
    if settings.rule == "entropy":
        return most_uncertain(probability, settings.batch)
    return uncertain_and_diverse(pool, probability, settings.batch, settings.random_share, rng)
