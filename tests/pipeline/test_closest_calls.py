from dataclasses import replace

import numpy as np
import pytest

from fcuc.dynamics.criteria import Criteria
from fcuc.dynamics.outcome import Outcome, Status
from fcuc.labeling.encoding import encode_scenarios
from fcuc.pipeline.closest_calls import ClosestCalls, trips_in_full
from fcuc.reporting.tables import write_verification
from fcuc.reporting.verdict import verdict_text
from fcuc.security.verification import verify_schedule
from tests.reporting.made_up import small_content, stable

UNITS = 40
CONTENT = small_content(periods=3, names=[f"U{n}" for n in range(UNITS)])
LIMITS = Criteria(59.0)
POLICY = ClosestCalls(LIMITS, tolerance_hz=0.005, seed=0, random_share=0)


class Simulator:
    """Losing unit n leaves `first_hz + n step_hz`, unless `others` has an outcome for it."""

    def __init__(self, first_hz=59.01, step_hz=0.02, others=None):
        self.first_hz, self.step_hz, self.others, self.asked = first_hz, step_hz, others or {}, []

    def __call__(self, scenarios):
        self.asked += encode_scenarios(scenarios)
        lost = scenarios.lost.tolist()
        return [self.others.get(n) or stable(self.first_hz + n * self.step_hz) for n in lost]


def verify(fast, stock, policy=POLICY, schedule=CONTENT.plan.schedule):
    day = CONTENT.grid, CONTENT.forecast, schedule
    return verify_schedule(*day, LIMITS, "all", lambda trips: policy.judge(trips, fast, stock))


def repeated(found):
    return found.scenarios.lost[found.by_reference & (found.period == 1)].tolist()


def test_the_closest_calls_are_repeated_and_the_verdict_says_so(tmp_path):
    found = verify(Simulator(), Simulator(59.011))
    assert found.is_secure and repeated(found) == [0, 1]
    assert [o.nadir_hz for o in found.outcomes[:3]] == pytest.approx([59.011, 59.031, 59.05])
    text = verdict_text(replace(CONTENT, plan=replace(CONTENT.plan, verification=found)))
    assert "120 trips in the compiled simulator. Stock ANDES repeated 6 of them" in text
    write_verification(path := tmp_path / "verification.csv", CONTENT.grid, found)
    column = [line.split(",")[17] for line in path.read_text().splitlines()[:4]]
    assert column == ["simulator", "andes", "andes", "compiled"]


@pytest.mark.parametrize("outcome", [stable(58.999), Outcome(Status.ANGLE)])
def test_the_reference_overrules_and_then_repeats_more(outcome):
    found = verify(Simulator(), Simulator(others={0: outcome}))
    assert found.secure_periods == 0 and repeated(found) == list(range(6))


def test_a_bias_beyond_the_tolerance_has_every_trip_repeated():
    assert verify(Simulator(), Simulator(59.016)).by_reference.all()


def test_a_pass_within_the_error_seen_is_not_trusted():
    fast, stock = Simulator(59.001, 0.0009), Simulator(59.003, 0.0009, {3: stable(58.9999)})
    assert not verify(fast, stock).is_secure


def test_two_failures_need_not_agree_in_their_digits():
    fast, stock = Simulator(others={0: stable(57.0)}), Simulator(others={0: Outcome(Status.ANGLE)})
    assert repeated(verify(fast, stock)) == [0, 1]


def test_one_unstable_trip_is_repeated_and_all_if_the_reference_passes_it():
    collapsing = Simulator(others={20: Outcome(Status.ANGLE)})
    agreed = verify(collapsing, collapsing)
    assert agreed.secure_periods == 0
    assert agreed.by_reference[agreed.scenarios.lost == 20].tolist() == [True, False, False]
    assert verify(collapsing, Simulator()).is_secure


def test_the_random_share_follows_the_seed_and_only_a_changed_period_draws_again():
    policy, first, second = replace(POLICY, random_share=0.2), Simulator(), Simulator()
    before = verify(Simulator(), first, policy)
    assert 15 < before.by_reference.sum() < 45
    assert repeated(before) != repeated(verify(Simulator(), Simulator(), replace(policy, seed=1)))
    moved = replace(CONTENT.plan.schedule, p_mw=CONTENT.plan.schedule.p_mw + np.eye(3, 1))
    after = verify(Simulator(), second, policy, moved)
    assert len(set(second.asked) - set(first.asked)) == after.by_reference[:UNITS].sum()


def test_one_period_of_a_large_schedule_counts_as_the_whole():
    trips = CONTENT.plan.verification.scenarios
    assert trips_in_full(trips[:UNITS], 24) == 24 * UNITS
    assert trips_in_full(trips, 3) == trips_in_full(trips[[*range(UNITS)] * 3], 3) == 3 * UNITS
