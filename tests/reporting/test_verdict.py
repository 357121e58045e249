from dataclasses import replace

import pytest

from fcuc.dynamics.criteria import Criteria
from fcuc.dynamics.outcome import Outcome, Status
from fcuc.reporting.verdict import verdict_of, verdict_text
from tests.reporting.made_up import (
    small_content,
    stable,
    with_outcomes,
    with_rows,
    with_verification,
)

CONTENT = small_content()
PLAN = CONTENT.plan


def about(plan):
    return replace(CONTENT, plan=plan)


def test_a_secure_schedule_says_what_was_checked():
    verdict = verdict_of(CONTENT)
    assert verdict.is_secure
    assert verdict.headline == "Secure in 3 of 3 hours, against the loss of any one unit"
    assert "no bus below 59 Hz" in verdict.covers
    assert "9 trips in stock ANDES" in verdict.covers
    assert "RoCoF" in verdict.does_not_cover


@pytest.mark.parametrize(
    "outcome", [stable(58.99999), *(Outcome(s) for s in Status if s is not Status.STABLE)]
)
def test_one_bad_row_outweighs_the_mode_and_the_predictions(outcome):
    plan = replace(with_outcomes(PLAN, {4: outcome}), security="verified")
    content = about(with_verification(plan, predicted_nadir_hz=(59.9,) * 9))
    assert not verdict_of(content).is_secure
    text = verdict_text(content)
    assert text.startswith("Not secure in 1 of 3 hours.")
    assert "hour 2, loss of B" in text
    assert "59.000" not in text


def test_a_period_with_no_rows_is_not_secure():
    assert "Not met in hour 3." in verdict_text(about(with_rows(PLAN, range(6))))
    assert verdict_text(about(with_rows(PLAN, []))).startswith("Not secure in 3 of 3 hours")


@pytest.mark.parametrize(
    ("setting", "rows", "losses"),
    [
        ("largest", [0, 3, 6], "the largest unit only"),
        ("largest", [0, 3, 7], "some units only"),
        ("all", range(8), "some units only"),
    ],
)
def test_the_claim_is_no_wider_than_the_simulated_rows(setting, rows, losses):
    verdict = verdict_of(about(replace(with_rows(PLAN, rows), contingencies=setting)))
    assert verdict.headline.endswith(losses)
    assert f"{9 - len(rows)} of the 9 possible losses" in verdict.does_not_cover


def test_losses_left_out_of_a_failed_period_do_not_narrow_the_ordinary_ucs_count():
    ordinary = with_rows(with_outcomes(PLAN, {6: stable(58.5)}), range(7))
    line = "secure in 2 of 3 hours (against the loss of any one unit; worst simulated case 58.500"
    assert line in verdict_text(replace(CONTENT, ordinary=ordinary))
    unproven = with_rows(PLAN, range(7))
    assert "some units only" in verdict_text(replace(CONTENT, ordinary=unproven))


def test_a_rocof_limit_comes_with_its_window_and_its_worst_row():
    plan = with_verification(with_outcomes(PLAN, {8: stable(59.9, 0.7)}), limits=Criteria(59, 0.5))
    text = verdict_text(about(plan))
    assert text.startswith("Not secure in 1 of 3 hours")
    assert "Highest RoCoF: 0.700 Hz/s (hour 3, loss of C" in text
    assert "faster than 0.5 Hz/s, measured over 0.5 s" in text


def test_the_cost_of_security_is_named_so_only_when_it_bought_security():
    content = replace(
        about(replace(PLAN, cost=1050, mip_gap=0.001)), ordinary=replace(PLAN, cost=1000)
    )
    assert "Cost: 1,050 (MIP gap 0.100%)" in verdict_text(content)
    assert "Cost of security: +50 (+5.00% on the ordinary UC's 1,000)" in verdict_text(content)
    failed = replace(content, plan=with_outcomes(content.plan, {0: stable(58.0)}))
    assert "Extra cost: +50" in verdict_text(failed)
    assert "+1,050 (on the" in verdict_text(replace(content, ordinary=replace(PLAN, cost=0)))


def test_the_worst_case_is_the_least_margin_and_the_lowest_nadir_is_given_beside_it():
    plan = with_outcomes(PLAN, {0: stable(59.05, 0.1), 8: stable(59.9, 0.499)})
    text = verdict_text(about(with_verification(plan, limits=Criteria(59, 0.5))))
    assert "Worst case: RoCoF 0.499 Hz/s (hour 3, loss of C" in text
    assert "Lowest nadir: 59.050 Hz (hour 1, loss of A" in text


def test_typical_dynamics_are_named_as_such():
    assert "typical" not in verdict_text(CONTENT)
    text = verdict_text(replace(CONTENT, typical_dynamics=("A", "B")))
    assert "typical dynamic data for 2 of the 3 units" in text


def test_short_periods_are_not_called_hours():
    text = verdict_text(small_content(frequency_hz=50, period_h=0.25))
    assert "3 of 3 periods" in text
    assert "49 Hz" in text
    assert "hour" not in text
