import shutil

import pytest

import fcuc
from tests.conftest import ISLAND, ROOT
from tests.grid.readers.psse_raw.town import GRIDS, changed

WECC240 = ROOT.parent / "shared" / "data" / "grids" / "wecc240"


def init(case, dyr, out):
    return fcuc.init(fcuc.configure(f"case={case}", f"dyr={dyr or 'null'}", f"out={out}"))


def test_each_generator_gets_its_part(tmp_path):
    shutil.copytree(GRIDS / "converter-q-limit", tmp_path / "old")
    raw, dyr = tmp_path / "old" / "case.raw", tmp_path / "old" / "case.dyr"
    more = "2,'C',0,0,50,-40,1.02,0,100,0,0.2,0,0,1,1,100,0,0\n"  # a condenser
    more += "2,'P',-30,0,9,-9,1.02,0,50,0,0.2,0,0,1,1,100,0,-40\n"  # a pump
    more += "2,'S',30,0,9,-9,1.02,0,50\n0 / END OF GEN"  # no dynamic model
    raw.write_text(changed(raw.read_text(), "0 / END OF GEN", more, "450, 0.0", "9999, 120"))
    dyr.write_text(dyr.read_text() + "2 'GENCLS' C 2 0 /\n2 'GENCLS' P 2 0 /\n")
    assert init(raw, dyr, tmp_path / "old" / "study").summary["warnings"] == []

    study = fcuc.load_study((tmp_path / "old").rename(tmp_path / "moved") / "study" / "study.yaml")
    assert [(u.name, u.p_min_mw, u.p_max_mw, u.q_max_mvar) for u in study.grid.units] == [
        ("G1_1", 120, 500, 300),
        ("G2_1", 108, 360, 300),
        ("G2_C", 0, 0, 50),
        ("G3_1", 27, 90, 300),
    ]
    assert [(farm.bus, farm.capacity_mw) for farm in study.grid.farms] == [("8", 40)]
    assert [load.p_mw for load in study.grid.loads if load.fixed] == pytest.approx([30, -30])
    assert (study.forecast.periods, study.forecast.load_mw.max()) == (24, 500)
    assert {unit.unread for unit in study.grid.units} == {(("economics", "placeholder"),)}


def test_nothing_is_overwritten(tmp_path):
    (tmp_path / "units.csv").write_text("mine")
    with pytest.raises(fcuc.InputError, match=r"already has units\.csv"):
        init(ISLAND / "case.json", None, tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_a_raw_file_needs_its_dynamic_data(tmp_path):
    with pytest.raises(fcuc.InputError, match="give dyr=FILE"):
        init(GRIDS / "ireg" / "case.raw", None, tmp_path)
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(not WECC240.is_dir(), reason="the public grids in ../shared/data are absent")
def test_the_study_of_wecc240_starts(tmp_path):
    from fcuc.dynamics.diagnosis import require_steady_start

    result = init(*WECC240.glob("*.raw"), *WECC240.glob("*.dyr"), tmp_path)
    assert (result.summary["units"], result.summary["farms"]) == (106, 37)
    require_steady_start(fcuc.load_study(result.summary["study"]), fcuc.Config().simulation)


def test_a_lacking_model_gets_an_edit_to_uncomment(tmp_path):
    dyr = tmp_path / "case.dyr"
    dyr.write_text(changed((GRIDS / "ireg" / "case.dyr").read_text(), "3 'TGOV1'", "3 'TGOV5'"))
    [warning] = init(GRIDS / "ireg" / "case.raw", dyr, tmp_path).summary["warnings"]
    assert "line 9: no model for TGOV5" in warning
    path = tmp_path / "study.yaml"
    path.write_text(changed(path.read_text(), "# edits:", "edits:", "#   - ", "  - "))
    droops = [machine.droop_mw_per_hz for machine in fcuc.load_study(path).grid.machines]
    assert droops == pytest.approx([500 / 3, 400 / 3, 0])
