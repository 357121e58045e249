import csv

import pytest

import fcuc
from tests.conftest import ISLAND, ROOT
from tests.studies import island_copy

PSSE = ROOT.parent / "shared" / "data" / "psse-generator-trip"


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
