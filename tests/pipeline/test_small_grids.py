"""One seven-bus grid, written with one feature of the raw format at a time.

The expected values come from an independent power flow, or from the same grid written another way.
"""

import pytest

import fcuc
from fcuc.grid.readers.case import read_case
from tests.grid.readers.psse_raw.town import GRIDS, andes_voltages, read

PLAIN_HZ = 59.582


def simulate(case, out):
    keys = [f"case={case}", f"dyr={case.with_suffix('.dyr')}", "trip=3:1", f"out={out}"]
    return fcuc.simulate(fcuc.configure(*keys, "simulator.horizon_s=5", "simulator.step_s=0.1"))


@pytest.mark.parametrize(
    ("name", "nadir_hz", "note"),
    [
        ("ireg", 59.660, ""),
        ("q-limit", 59.590, ""),
        ("converter-q-limit", 59.572, ""),
        ("gen-on-type1-bus", PLAIN_HZ, "machine 7:1 is off"),
        ("ieesgo-above-max", 59.373, ""),
    ],
)
def test_the_nadir(name, nadir_hz, note, tmp_path):
    result = simulate(GRIDS / name / "case.raw", tmp_path)
    assert result.summary["nadir_hz"] == pytest.approx(nadir_hz, abs=0.002)
    assert note in result.text and "differs" not in result.text


@pytest.mark.parametrize("name", ["blanks", "short-records", "dc-line-blocked", "v34-dgen"])
def test_these_are_the_plain_grid_whose_nadir_is_tested_above(name):
    ours, plain = GRIDS / name / "case.raw", GRIDS / "gen-on-type1-bus" / "case.raw"
    expected = read(plain.read_text()).case
    expected["PV"] = [machine for machine in expected["PV"] if machine["u"]]
    assert read(ours.read_text()).case == {
        model: [pytest.approx(record) for record in records] for model, records in expected.items()
    }
    assert plain.with_suffix(".dyr").read_text().startswith(ours.with_suffix(".dyr").read_text())


@pytest.mark.parametrize(("name", "bus", "v_pu"), [("ireg", 3, 1.1326), ("q-limit", 2, 1.0060)])
def test_the_set_point(name, bus, v_pu):
    machines = read((GRIDS / name / "case.raw").read_text()).case["PV"]
    assert [m["v0"] for m in machines if m["bus"] == bus] == pytest.approx([v_pu], abs=5e-5)


@pytest.mark.parametrize(
    ("name", "bus", "v_pu"),
    [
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
    keys = [f"study={GRIDS / name / 'study.yaml'}", f"out={tmp_path}", "simulator.horizon_s=5"]
    assert "responses agree with their droops" in fcuc.check(fcuc.configure(*keys)).text
