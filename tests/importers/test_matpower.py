import cmath
import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fcuc
from fcuc.errors import InputError
from fcuc.importers import import_economics, import_source
from fcuc.importers.cost_curves import over_range
from fcuc.importers.economics import with_economics
from fcuc.importers.imported import Economics
from tests.conftest import ROOT

HAWAII = ROOT.parent / "shared/data/grids/hawaii40/Hawaii40_20231026"
CASE = """\
function mpc = four
% mpc.baseMVA = 1;
mpc.version = '2';
mpc.baseMVA = 50;
mpc.bus = [
	1	3	0	0	0	0	1	1.02	0	230	1	1.1	0.9;
	2	2	90	20	0	0	1	1.01	-2	230	1	1.1	0.9;
	3	1	120	30	1	15	2	0.99	-4	115	1	1.05	0.95;
	4	4	7	0	0	0	2	1	0	115	1	1.1	0.9;
];
mpc.gen = [
	1	130	10	90	-60	1.02	240	1	200	50	0 0 0 0 0 0 0 0 40;
	2	60	5	Inf	-Inf	1.01	1000	1	85	20	0 0 0 0 0 0 0 0 0;
	2	0	0	20	-10	1.04	36	0	30	10	0 0 0 0 0 0 0 0 0;
	3	25	0	0	0	1	40	1	40	0	0 0 0 0 0 0 0 0 0;
	3	-5	-1	0	-1	1	50	1	0	-5	0 0 0 0 0 0 0 0 0;
];
mpc.branch = [
	1	2	0.005	0.05	0.04	250	0	0	0	0	1;
	2	3	0	0.04	0	150	0	0	0.98	3	1;
	1	2	0.005	0.05	0.04	250	0	0	0	0	0;
];
mpc.gencost = [
	2	900	30	3	0.01	20	100	0	0	0;
	1	200	0	3	0	50	40	1250	90	3250;
	2	0	0	2	55	10	0	0	0	0;
	2	0	0	1	0	0	0	0	0	0;
	2	0	0	1	0	0	0	0	0	0;
];
mpc.gentype = {'ST'; 'CT'; 'UN'; 'W3'; 'UN'};
mpc.genfuel = {'coal'; 'ng'; 'other'; 'wind'; 'dl'};
mpc.bus_name = {'O''Hare 50%'; 'B'; 'C}'; 'D'};
mpc.areas = [1 1];
"""


def init(out, **files):
    return fcuc.init(
        fcuc.configure(*(f"{key}={path}" for key, path in files.items()), f"out={out}")
    )


def saved(folder, old="", new=""):
    assert old in CASE
    (path := folder / "four.m").write_bytes(CASE.replace(old, new).encode())
    return path


def cost_per_h(unit, p_mw):
    starts, slopes = zip((unit.p_min_mw, unit.marginal_cost_per_mwh), *unit.segments, strict=True)
    widths = np.diff(np.minimum([*starts, math.inf], p_mw))
    curved = unit.quadratic_cost_per_mw2_h * (p_mw - unit.p_min_mw) ** 2
    return unit.fixed_cost_per_h + widths @ slopes + curved


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    folder = tmp_path_factory.mktemp("matpower")
    return init(folder / "out", source=saved(folder))


@pytest.fixture(scope="module")
def study(result):
    return fcuc.load_study(result.summary["study"])


def test_costs_are_the_files_own(study):
    coal, gas, other = study.grid.units
    assert cost_per_h(coal, 120) == pytest.approx(0.01 * 120**2 + 20 * 120 + 100)
    assert [cost_per_h(gas, mw) for mw in (20, 40, 85)] == pytest.approx([650, 1250, 3050])
    assert cost_per_h(other, 30) == pytest.approx(55 * 30 + 10)
    assert (coal.startup_cost, coal.shutdown_cost, coal.ramp_up_mw_per_h) == (900, 30, 80)
    assert [unit.kind for unit in study.grid.units] == ["steam", "combined_cycle", "steam"]


def test_the_network_has_matpowers_admittances(study):
    grid, tap = study.grid, cmath.rect(0.98, math.radians(3))
    line, transformer = grid.branches
    assert (grid.base_mva, grid.buses) == (50, ("1", "2", "3"))
    assert line.y_ff_pu == pytest.approx(1 / (0.005 + 0.05j) + 0.02j)
    assert transformer.y_ft_pu == pytest.approx(-1 / 0.04j / tap.conjugate())
    assert transformer.y_ff_pu == pytest.approx(1 / 0.04j / 0.98**2)
    assert (line.rating_mva, transformer.rating_mva) == (250, 150)
    assert grid.shunt_pu[2] == pytest.approx((1 + 15j) / 50)
    assert [(m.rating_mva, m.v_set_pu) for m in grid.machines] == [
        (240, 1.02),
        (100, 1.01),
        (36, 1.01),
    ]
    assert study.forecast.load_mw.max() == 90 + 120 + 5
    assert set(study.forecast.wind_mw[:, 0]) == {25} and grid.farms[0].capacity_mw == 40


def test_what_is_assumed_or_left_out_is_said(result):
    said = " ".join(result.summary["assumptions"])
    for words in (
        "steam units: G2_2.",
        "limit: G2_1.",
        "if off: G3_2.",
        "at them: 4.",
        "1 row(s) of mpc.branch",
        "Not read: mpc.areas.",
        "PLACEHOLDER",
    ):
        assert words in said
    assert result.summary["warnings"] == [] and not (result.out / "year.csv").exists()
    assert json.loads((result.out / "case.json").read_text())["Bus"][0]["name"] == "O'Hare 50%"


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("\n", "\r\n"),
        (";\n\t", "; "),
        (";\n\t", "\n\t"),
        ("\t0\t", ", 0, "),
        ("\t230\t", " ... it's continued\n 230 "),
        ("0.9;\n", "0.9; % was ]; 1 2\n"),
        ("mpc.areas", "%{\nmpc.baseMVA = 7;\n%}\nmpc.areas"),
        ("function", "\ufefffunction"),
    ],
)
def test_other_ways_to_write_it_read_the_same(tmp_path, old, new):
    plain, other = import_source(saved(tmp_path)), import_source(saved(tmp_path, old, new))
    assert (other.case, other.units, other.keys) == (plain.case, plain.units, plain.keys)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("mpc.areas = [1 1]", "mpc.bus(:, 3) = mpc.bus(:, 3) / 1e3", "line 33: .*Code is not run"),
        ("[1 1];", "[1 1", "line 33: .* not a complete"),
        ("];\nmpc.branch", "]';\nmpc.branch", "line 11: .* not a complete"),
        ("'2'", "'1'", "only 2 is read"),
        ("\t90\t20", "\t90,5\t20", "line 7 .row 2 of mpc.bus.: 14 columns, but row 1 has 13"),
        ("\t90\t20", "\t100-10\t20", "'100-10' is not a number"),
        ("\t90\t20", "\tNaN\t20", "PD is nan"),
        ("\t2\t3\t0\t0.04", "\t2\t9\t0\t0.04", "row 2 of mpc.branch.: T_BUS 9 is not in"),
        ("\t200\t50", "\t20\t50", "PMIN 50 is above PMAX 20"),
        ("\t30\t3\t", "\t30\t2\t", "NCOST is 2"),
        ("; 'dl'", "", "mpc.genfuel has 4 entries"),
    ],
)
def test_a_doubtful_file_is_refused(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        import_source(saved(tmp_path, old, new))


def test_a_concave_cost_becomes_its_chord_and_is_named(tmp_path):
    imported = import_source(saved(tmp_path, "40\t1250", "40\t2250"))
    assert cost_per_h(imported.units[1], 45) == pytest.approx((50 + 3250) / 2)
    assert any("concave" in said and "G2_1" in said for said in imported.assumptions)


@pytest.fixture(scope="module")
def offers(tmp_path_factory):
    return import_economics(saved(tmp_path_factory.mktemp("offers"))).units


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(0, 2), st.floats(0, 60), st.floats(61, 85))
def test_another_range_changes_no_cost(offers, which, p_min_mw, p_mw):
    moved = over_range(offers[which], p_min_mw, 100)
    assert cost_per_h(moved, p_mw) == pytest.approx(cost_per_h(offers[which], p_mw))


def test_economics_go_by_bus_and_size_and_name_the_rest(offers, study, tmp_path):
    coal, gas, other = study.grid.units
    priced = with_economics([coal, other, gas], Economics(offers[1:], ()), tmp_path)
    assert [(u.name, u.startup_cost) for u in priced.units[1:]] == [("G2_2", 0), ("G2_1", 200)]
    assert any(said.endswith("PLACEHOLDERS: G1_1.") for said in priced.assumptions)
    with pytest.raises(InputError, match="same grid"):
        with_economics([coal], Economics(offers[1:], ()), tmp_path)


@pytest.mark.skipif(
    not HAWAII.parent.exists(), reason="the synthetic Oahu is not beside the checkout"
)
def test_oahu_gets_its_costs_from_the_matpower_file(tmp_path):
    raw, dyr, source = map(HAWAII.with_suffix, (".RAW", ".dyr", ".m"))
    result = init(tmp_path, source=source, case=raw, dyr=dyr)
    study = fcuc.load_study(result.summary["study"])
    units = {unit.name: unit for unit in study.grid.units}
    assert len(units) == 36 and not any(unit.unread for unit in units.values())
    assert study.typical_dynamics == ()
    # The first two are of one size, and a solar plant lies between them in both files.
    for name, (c, b) in {"G23_1": (0.004, 4.68), "G23_2": (0.005, 4.68)}.items():
        assert cost_per_h(units[name], 70) == pytest.approx(c * 70**2 + b * 70)
