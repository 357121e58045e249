from dataclasses import replace

import pytest

from fcuc.dynamics.criteria import Criteria
from fcuc.dynamics.outcome import Outcome, Status
from fcuc.errors import InputError, SimulationError
from fcuc.labeling.audit import AuditSettings, audit_labels, settled_finely
from fcuc.labeling.dataset import Dataset
from tests.labeling.fakes import toy_labels, toy_scenarios

DATASET = Dataset.from_labels(toy_scenarios(1000), toy_labels(toy_scenarios(1000)))
STABLE, UNSTABLE = DATASET[DATASET.stable], DATASET[DATASET.unstable]


def audit(dataset, change, rows=1, **settings):
    """Audit against a stock simulator whose first `rows` outcomes are changed."""

    def stock(scenarios):
        labels = toy_labels(scenarios)
        return [*map(change, labels[:rows]), *labels[rows:]]

    return audit_labels(dataset, stock, AuditSettings(**settings), seed=0)


def shifted(by_hz):
    return lambda label: replace(label, nadir_hz=label.nadir_hz + by_hz)


@pytest.mark.parametrize(
    ("size", "settings", "count"),
    [
        (1000, {"share": 0.01}, 10),
        (1000, {"share": 0.5}, 20),
        (100, {}, 4),
        (2, {}, 2),
        (1000, {"max_count": 0}, 0),
    ],
)
def test_the_share_is_held_between_its_bounds(size, settings, count):
    result = audit_labels(DATASET[:size], toy_labels, AuditSettings(**settings), seed=0)
    result.check()
    assert len({pair.sample for pair in result.comparisons}) == result.metrics["samples"] == count


def test_the_seed_decides_the_samples():
    first, again, other = (audit_labels(DATASET, toy_labels, AuditSettings(), s) for s in (0, 0, 1))
    assert first == again != other


def test_the_nadir_must_agree_within_the_tolerance():
    close = audit(STABLE, shifted(-0.0049))
    close.check()
    assert close.max_nadir_difference_hz == pytest.approx(0.0049)
    for by_hz in (-0.0051, 0.0051, float("nan")):
        with pytest.raises(SimulationError, match=r"sample \d+ is stable at .*tolerance_hz"):
            audit(STABLE, shifted(by_hz)).check()


def test_stable_against_unstable_fails_either_way():
    with pytest.raises(SimulationError, match="but angle in stock ANDES"):
        audit(STABLE, lambda _: Outcome(Status.ANGLE)).check()
    with pytest.raises(SimulationError, match="is angle, but stable"):
        audit(UNSTABLE, lambda _: STABLE.outcomes[0]).check()
    audit(STABLE, lambda _: Outcome(Status.ANGLE), max_stability_mismatches=1).check()


def test_one_other_kind_of_instability_passes_but_many_do_not():
    audit(UNSTABLE, lambda _: Outcome(Status.LOW_VOLTAGE)).check()
    with pytest.raises(SimulationError, match="3 of 4 outcomes differ"):
        audit(UNSTABLE, lambda _: Outcome(Status.LOW_VOLTAGE), rows=3).check()


def test_a_failure_of_stock_andes_is_neither_agreement_nor_disagreement():
    one = audit(STABLE, lambda _: Outcome(Status.SIMULATOR_FAILURE))
    one.check()
    assert (one.metrics["samples"], one.metrics["stock_failures"]) == (3, 1)
    with pytest.raises(SimulationError, match="could not simulate 4 of 4"):
        audit(STABLE, lambda _: Outcome(Status.SIMULATOR_FAILURE), rows=4).check()


@pytest.mark.parametrize("change", [{"share": 2.0}, {"tolerance_hz": 0.0}, {"min_count": -1}])
def test_bad_settings_are_refused(change):
    with pytest.raises(InputError, match=next(iter(change))):
        AuditSettings(**change)


def test_a_difference_far_below_the_limit_is_settled_at_a_finer_step():
    def settled(limit_hz, fine_stock=toy_labels):
        found = audit(STABLE, shifted(-0.02))
        return settled_finely(found, STABLE, Criteria(limit_hz), toy_labels, fine_stock)

    agreed = settled(59.999)
    agreed.check()
    assert (agreed.metrics["settled_at_finer_step"], agreed.max_nadir_difference_hz) == (1, 0)
    with pytest.raises(SimulationError, match="tolerance_hz"):
        settled(59.999, lambda points: list(map(shifted(-0.02), toy_labels(points)))).check()
    with pytest.raises(SimulationError, match="tolerance_hz"):
        settled(54.0).check()  # the trip is secure, so its label matters
