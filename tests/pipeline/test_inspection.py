import csv
import re

import pytest

import fcuc
from tests.conftest import ISLAND, ROOT
from tests.studies import island_copy

PSSE = ROOT.parent / "shared" / "data" / "psse-generator-trip"


def checked(path, tmp_path):
    return fcuc.check(fcuc.configure(f"study={path}", f"workspace={tmp_path}"))


def test_check_says_what_it_understood(tmp_path):
    text = checked(ISLAND / "study.yaml", tmp_path).text
    assert "50 Hz, 6 buses" in text
    assert "Waste at bus 4: 20 to 50 MW, 60 MVA, H 3.50 s, no governor" in text
    assert "5 units' sustained responses agree" in text
    assert re.search(r"losing Coal at 11\d MW: nadir 48\.\d+ Hz", text)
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


@pytest.mark.skipif(not PSSE.is_dir(), reason="the public PSS/E case is not in ../shared/data")
def test_simulate_agrees_with_psse_on_the_untouched_public_files(command, tmp_path):
    files = [f"case={PSSE / 'FourBusMulti.raw'}", f"dyr={PSSE / 'FourBus_multigen.dyr'}"]
    done = command("simulate", *files, "trip=102:SW", "load_model=impedance", "out=here")
    assert done.returncode == 0
    header, *rows = csv.reader((tmp_path / "here" / "trajectory.csv").open())
    assert header == ["time_s", "101_hz", "102_hz", "103_hz", "104_hz"]
    assert min(float(value) for row in rows for value in row[1:]) == pytest.approx(59.28, abs=0.03)


def test_simulate_writes_the_nadir_that_it_reports(tmp_path):
    keys = [f"case={ISLAND / 'case.json'}", f"out={tmp_path}"]
    result = fcuc.simulate(fcuc.configure(*keys, "trip=2:b"))
    _, *rows = csv.reader((tmp_path / "trajectory.csv").open())
    lowest_hz = min(float(value) for row in rows for value in row[1:])
    assert 49 < lowest_hz == pytest.approx(result.summary["nadir_hz"], abs=1e-5)
    with pytest.raises(fcuc.InputError, match="machines A, B; give its id"):
        fcuc.simulate(fcuc.configure(*keys, "trip=2"))


def test_simulate_refuses_a_running_generator_whose_machine_is_off(tmp_path):
    island_copy(tmp_path, lambda case: case["GENROU"][3].update(u=0))
    with pytest.raises(fcuc.InputError, match=r"3:1 of case\.json runs, but not its GENROU"):
        fcuc.simulate(fcuc.configure(f"case={tmp_path / 'case.json'}", "trip=3"))
