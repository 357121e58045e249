import math

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from fcuc.dynamics.outcome import Outcome, Status
from fcuc.reporting.wording import beside_limit, outcome_words, period_ranges, printable


@settings(derandomize=True, deadline=None)
@given(st.floats(58.99, 59.01), st.sampled_from([59.0, 59.0005, 58.9996]))
@example(math.nextafter(59, 0), 59.0)
def test_a_printed_value_stays_on_its_side_of_the_limit(value, limit):
    shown = float(beside_limit(value, limit))
    assert (shown < limit, shown > limit) == (value < limit, value > limit)
    assert abs(shown - value) <= 0.00051


def test_digits_are_added_only_where_needed():
    assert [beside_limit(hz, 59) for hz in (59.12345, 59, 58.99996)] == [
        "59.123",
        "59.000",
        "58.99996",
    ]


@pytest.mark.parametrize("status", [status for status in Status if status is not Status.STABLE])
def test_only_real_instability_is_called_unstable(status):
    words = outcome_words(Outcome(status, nadir_hz=59.5), 59.0)
    assert words.startswith("unstable") == status.is_unstable
    assert "59.5" not in words


def test_periods_are_counted_from_one_and_joined():
    assert period_ranges([0, 1, 2, 6, 8, 9]) == "1-3, 7, 9-10"


def test_control_characters_are_spelt_out():
    assert printable("Süd\x1b[2J\n") == r"Süd\x1b[2J\n"
