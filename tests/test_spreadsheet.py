import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from fcuc.spreadsheet import guard_text, unguard_text, write_csv


@settings(derandomize=True)
@given(st.text("=+-@'\ta1 "))
def test_guard_is_reversible_and_leaves_no_formula(text):
    assert unguard_text(guard_text(text)) == text
    assert not guard_text(text).startswith(("=", "+", "-", "@", "\t"))


def test_text_is_guarded_but_numbers_are_not(tmp_path):
    row = ["=1+1", "-G", -1.5, np.float64(-0.1), np.int64(-3), np.True_, None, np.nan, "a,b"]
    write_csv(tmp_path / "t.csv", ["@name"], [row])
    assert (tmp_path / "t.csv").read_text() == "'@name\n'=1+1,'-G,-1.5,-0.1,-3,1,,,\"a,b\"\n"
