from hypothesis import given, settings
from hypothesis import strategies as st

from fcuc.dynamics.outcome import Outcome, Status
from fcuc.reporting.worst import worst_row, worst_row_by_period
from tests.reporting.made_up import small_content, stable, with_outcomes, with_rows

PLAN = small_content().plan  # three periods of three units; each period's first unit is largest


def test_unstable_comes_before_unsimulated_before_the_lowest_nadir():
    outcomes = {4: stable(50.0)}
    assert worst_row(with_outcomes(PLAN, outcomes).verification) == 4
    outcomes[3] = Outcome(Status.SIMULATOR_FAILURE)
    assert worst_row(with_outcomes(PLAN, outcomes).verification) == 3
    outcomes[8] = Outcome(Status.ANGLE)
    assert worst_row(with_outcomes(PLAN, outcomes).verification) == 8
    outcomes[7] = Outcome(Status.LOW_VOLTAGE)  # a larger loss than row 8
    assert worst_row(with_outcomes(PLAN, outcomes).verification) == 7


def test_no_rows_means_no_worst_row():
    assert worst_row(with_rows(PLAN, []).verification) is None
    assert worst_row_by_period(with_rows(PLAN, [7, 1]).verification) == [1, None, 0]


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.lists(st.floats(55, 60), min_size=9, max_size=9))
def test_among_stable_rows_the_worst_has_the_lowest_nadir(nadirs):
    verification = with_outcomes(PLAN, dict(enumerate(map(stable, nadirs)))).verification
    assert nadirs[worst_row(verification)] == min(nadirs)
    by_period = [nadirs[row] for row in worst_row_by_period(verification)]
    assert by_period == [min(nadirs[:3]), min(nadirs[3:6]), min(nadirs[6:])]
