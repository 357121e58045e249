"""One seven-bus grid, written with one feature of the raw format at a time.

The expected values come from an independent power flow, or from the same grid written another way.
"""

import pytest

import fcuc
from fcuc.grid.readers.case import read_case
from tests.grid.readers.psse_raw.town import GRIDS, andes_voltages, changed, town

PLAIN_HZ = 59.582


def simulate(case, out, trip="3:1", dyr=None):
    keys = [f"case={case}", f"dyr={dyr or case.with_suffix('.dyr')}", f"trip={trip}", f"out={out}"]
    return fcuc.simulate(fcuc.configure(*keys, "simulator.horizon_s=5", "simulator.step_s=0.1"))


@pytest.mark.parametrize(
    ("name", "nadir_hz", "note"),
    [
        ("ireg", 59.660, ""),
        ("q-limit", 59.590, ""),
        ("converter-q-limit", 59.572, ""),
        ("v34-dgen", PLAIN_HZ, "distributed generation"),
        ("gen-on-type1-bus", PLAIN_HZ, "machine 7:1 is off"),
        ("blanks", PLAIN_HZ, ""),
        ("short-records", PLAIN_HZ, ""),
        ("dc-line-blocked", PLAIN_HZ, "DC1 is blocked"),
        ("ieesgo-above-max", 59.373, ""),
    ],
)
def test_the_nadir(name, nadir_hz, note, tmp_path):
    result = simulate(GRIDS / name / "case.raw", tmp_path)
    assert result.summary["nadir_hz"] == pytest.approx(nadir_hz, abs=0.002)
    assert note in result.text and "differs" not in result.text


@pytest.mark.parametrize(
    ("name", "bus", "v_pu"),
    [
        ("ireg", 3, 1.1326),
        ("q-limit", 2, 1.0060),
        ("cw2-impedance", 7, 1.0200),
        ("cm1-cz2-base", 7, 0.9636),
        ("implicit-gsu", 10, abs(1.02 + 0.15j * (0.6 - 0.300221j) / 1.02)),
    ],
)
def test_the_voltage(name, bus, v_pu):
    loaded = read_case(GRIDS / name / "case.raw")
    assert abs(andes_voltages(loaded)[bus]) == pytest.approx(v_pu, abs=5e-5)


@pytest.mark.parametrize("name", ["type4-study", "zero-z-study", "condenser-study"])
def test_check_passes(name, tmp_path):
    keys = [f"study={GRIDS / name / 'study.yaml'}", f"out={tmp_path}"]
    assert "responses agree with their droops" in fcuc.check(fcuc.configure(*keys)).text


def test_generators_with_no_dynamics_are_held_and_can_be_lost(tmp_path):
    # The swing bus's first generator and the one at bus 7 have no model; loads cancel them.
    text = town(generator="7,'S',25,5,5,5,1", load="7,'2',1,1,1,25,5\n1,'1',1,1,1,30")
    text = changed(text, "1,'1',242", "1,'S',30,0,0,0,1.03\n1,'1',242", "115,1", "115,2")
    (case := tmp_path / "case.raw").write_text(text)
    dyr = GRIDS / "blanks" / "case.dyr"
    result = simulate(case, tmp_path, dyr=dyr)
    assert result.summary["nadir_hz"] == pytest.approx(PLAIN_HZ, abs=0.002)
    assert "held at constant power, 55 MW in all" in result.text
    # Less is lost, and one more machine is left to answer.
    assert PLAIN_HZ < simulate(case, tmp_path, "7:S", dyr).summary["nadir_hz"] < 59.9
