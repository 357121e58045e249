import re

import pytest

import fcuc
from tests.conftest import ISLAND
from tests.studies import island_copy


def checked(path, tmp_path):
    keys = f"study={path}", f"workspace={tmp_path}", "simulator.horizon_s=5"
    return fcuc.check(fcuc.configure(*keys))


def test_check_says_what_it_understood(tmp_path):
    text = checked(ISLAND / "study.yaml", tmp_path).text
    assert "50 Hz, 6 buses" in text
    assert "Waste at bus 4: 20 to 50 MW, 60 MVA, H 3.50 s, no governor" in text
    assert "88 MW/Hz up to 190 MW (p_max_mw)" in text
    assert "5 units' sustained responses agree" in text
    assert re.search(r"losing Coal at 11\d MW: nadir 4[78]\.\d+ Hz", text)
    assert "Warning: Nadirs may be flattered: the governor has no dead band for Coal" in text
    assert not (tmp_path / "mlruns").exists()


def unstable_exciters(case):
    """They start in equilibrium, but cannot hold it."""
    for exciter in case["SEXS"]:
        exciter.update(K=-100)


@pytest.mark.parametrize(
    ("change", "edit", "message"),
    [
        (lambda case: case.update(GGOV9=[{"idx": 1}]), None, "GGOV9"),
        (None, {"model": "SEXS", "set": {"EMAX": 1.0}}, "initialisation fails at .* SEXS"),
        (None, {"model": "TGOV1", "where": {"idx": "Oil"}, "set": {"R": -0.05}}, "R is -0.05"),
        (
            None,
            {"model": "TGOV1", "where": {"idx": "Oil"}, "set": {"Dt": -25}},
            "Oil has the wrong sign",
        ),
        (
            None,
            {"model": "TGOV1", "where": {"idx": "Oil"}, "set": {"T3": 900}},
            "governor of Oil gives",
        ),
        (unstable_exciters, None, "not flat|no trip ends in|no loss that was tried"),
    ],
)
def test_check_catches_what_would_spoil_every_label(tmp_path, change, edit, message):
    path = island_copy(tmp_path, change, edits=[edit] if edit else [])
    with pytest.raises(fcuc.InputError, match=message):
        checked(path, tmp_path)
