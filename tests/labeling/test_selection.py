from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import pdist
from scipy.special import expit

from fcuc.dynamics.outcome import Outcome, Status
from fcuc.errors import InputError
from fcuc.labeling.encoding import encode_scenarios
from fcuc.labeling.rules import likely_wrong, most_uncertain, uncertain_and_diverse
from fcuc.labeling.selection import SamplingSettings, collect_labels
from fcuc.labeling.space import draw_scenarios
from tests.labeling.fakes import toy_labels, toy_scenarios, toy_study

STUDY = toy_study()
SMALL = SamplingSettings(
    budget=150, initial=30, batch=40, pool=1500, rule="diverse", random_share=0.25
)


class Oracle:
    """Knows the toy simulator's formula, and keeps what it is taught."""

    def __init__(self):
        self.lessons = []

    def fit(self, dataset, secure):
        self.lessons.append((dataset, secure))

    def probability_secure(self, scenarios):
        return expit(5 * (1 - scenarios.lost_mw / (scenarios.on.sum(axis=1) - 1) / 80))


class KnowingScout:
    """Knows the formula too, and expects large errors with three units online."""

    def fit(self, dataset):
        assert dataset.stable.any()

    def outlook(self, scenarios):
        online = scenarios.on.sum(axis=1)
        return scenarios.lost_mw / (online - 1) / 80, 5.0 * (online == 3)


def collect(settings, labeler=toy_labels, oracle=None, limit_hz=59.0, seed=0, on_round=None):
    oracle = oracle or Oracle()
    return collect_labels(
        STUDY, settings, seed, "all", limit_hz, labeler, oracle, on_round, KnowingScout()
    )


@pytest.mark.parametrize("on_round", [None, lambda number, dataset: False])
def test_random_selection_is_the_head_of_the_training_stream(on_round):
    chosen = collect(replace(SMALL, method="random"), on_round=on_round)
    assert encode_scenarios(chosen.dataset.scenarios) == encode_scenarios(toy_scenarios(150))
    assert np.bincount(chosen.rounds).tolist() == [30, 40, 40, 40]


def test_the_papers_rule_takes_the_pools_samples_nearest_the_limit_once_each():
    chosen = collect(replace(SMALL, rule="entropy", fresh_pool=False)).dataset.scenarios[30:]
    pool = draw_scenarios(STUDY, 0, "pool", 0, 1500)
    distance_hz = [abs((label.nadir_hz or 0) - 59) for label in toy_labels(pool)]
    assert encode_scenarios(chosen) == encode_scenarios(pool[np.argsort(distance_hz)[:120]])


def test_entropy_peaks_at_one_half_and_copes_with_certainty():
    assert most_uncertain(np.array([0.0, 0.9, 0.45, 1.0, 0.3]), 3).tolist() == [2, 4, 1]


def test_the_diverse_rule_works_near_the_limit_and_still_covers_mild_drops():
    active = collect(replace(SMALL, budget=430)).dataset[30:]
    random = collect(replace(SMALL, budget=430, method="random")).dataset[30:]
    assert (abs(active.nadir_hz - 59) < 0.1).sum() > 3 * (abs(random.nadir_hz - 59) < 0.1).sum()
    assert (active.nadir_hz > 59.5).sum() >= 10
    assert len(set(encode_scenarios(active.scenarios))) == 400


@pytest.mark.parametrize(("known", "split"), [(0, [80, 0, 20]), (15_000, [40, 40, 20])])
def test_the_error_rule_splits_its_batch_between_the_limit_errors_and_chance(known, split):
    drop, log_error = np.full(10_000, 0.3), np.zeros(10_000)
    drop[:100], log_error[100:200] = 1.0, 12.0
    chosen = likely_wrong(drop, log_error, 100, 0.2, known, np.random.default_rng(0))
    assert len(set(chosen)) == 100
    assert np.histogram(chosen, [0, 100, 200, 10_000])[0] == pytest.approx(split, abs=2)


def test_the_error_rule_waits_for_a_stable_label():
    def labeler(scenarios):
        return [Outcome(Status.ANGLE)] * len(scenarios)

    assert len(collect(replace(SMALL, rule="error"), labeler).dataset) == 150


def test_the_diverse_rule_passes_over_look_alikes():
    pool = toy_scenarios(200)[np.r_[np.zeros(10, int), 1:200]]
    probability = np.linspace(0.5, 1.0, len(pool))
    chosen = uncertain_and_diverse(pool, probability, 10, 0.0, np.random.default_rng(0))
    assert most_uncertain(probability, 10).tolist() == list(range(10))
    assert pdist(pool[chosen].p_mw).min() > 0
    assert chosen.max() < 40


@pytest.mark.parametrize("rule", ["entropy", "diverse", "error"])
def test_a_larger_budget_extends_a_smaller_one_and_seeds_differ(rule):
    settings = replace(SMALL, rule=rule)
    short, long = collect(replace(settings, budget=85)), collect(settings)
    assert short.dataset.fingerprint == long.dataset[:85].fingerprint
    assert collect(settings, seed=1).dataset.fingerprint != long.dataset.fingerprint


@pytest.mark.parametrize("rule", ["diverse", "error"])
@pytest.mark.parametrize("random_share", [0.0, 0.25, 1.0])
def test_a_fixed_pool_can_be_used_up(random_share, rule):
    chosen = collect(
        replace(SMALL, pool=110, budget=140, fresh_pool=False, random_share=random_share, rule=rule)
    )
    assert len(set(encode_scenarios(chosen.dataset.scenarios))) == 140


def test_unstable_is_insecure_and_failures_are_never_taught():
    def labeler(scenarios):
        odd = [Status.SIMULATOR_FAILURE, Status.NO_POWER_FLOW, Status.OSCILLATION]
        return [*map(Outcome, odd), *toy_labels(scenarios)[3:]]

    oracle = Oracle()
    collect(SMALL, labeler, oracle)
    assert [len(dataset) for dataset, _ in oracle.lessons] == [28, 66, 104]
    dataset, secure = oracle.lessons[-1]
    assert dataset.outcomes[0].status is Status.OSCILLATION
    assert secure.tolist() == [(label.nadir_hz or 0) >= 59 for label in dataset.outcomes]


def test_with_one_class_only_selection_stays_random():
    oracle = Oracle()
    assert len(collect(SMALL, oracle=oracle, limit_hz=60.0).dataset) == 150
    assert not oracle.lessons


@pytest.mark.parametrize("method", ["active", "random"])
def test_on_round_can_stop_early(method):
    chosen = collect(replace(SMALL, method=method), on_round=lambda number, _: number == 1)
    assert len(chosen.dataset) == len(chosen.rounds) == 70


def test_a_budget_below_the_initial_draw_is_kept_to():
    assert collect(replace(SMALL, budget=7)).rounds.tolist() == [0] * 7


@pytest.mark.parametrize(
    "change",
    [
        {"method": "best"},
        {"rule": "best"},
        {"budget": 0},
        {"budget": 10**9},
        {"pool": 10**9},
        {"batch": 6000},
        {"fresh_pool": False, "budget": 6000},
        {"load_deviation": float("nan")},
        {"target_r2": 90.0},
    ],
)
def test_absurd_settings_are_refused(change):
    with pytest.raises(InputError, match=f"sampling.{next(iter(change))}"):
        SamplingSettings(**change)


def heaviest(grid, labels, pool, count, rng, skip=0):
    return np.argsort(-pool.lost_mw)[skip:count]


def test_a_users_rule_chooses_each_later_round_and_a_wrong_answer_is_refused():
    selector = {"_target_": "tests.labeling.test_selection.heaviest"}
    chosen = collect(replace(SMALL, selector=selector))
    lost_mw = chosen.dataset.scenarios.lost_mw
    assert lost_mw[chosen.rounds > 0].min() > np.quantile(lost_mw[chosen.rounds == 0], 0.7)
    with pytest.raises(InputError, match="must return 40 different rows of the pool"):
        collect(replace(SMALL, selector=selector | {"skip": 1}))
