import json
import pickle
import shutil

import numpy as np
import pytest

import fcuc
from experiments.pglib import unit_of
from fcuc.dynamics.reference import all_online
from fcuc.importers import import_source
from fcuc.pipeline.session import study_of
from tests.conftest import ROOT
from tests.importers.small_rts import write_small_rts

DATA = ROOT.parent / "shared" / "data"


def init(source, out):
    return fcuc.init(fcuc.configure(f"source={source}", f"out={out}"))


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rts")
    assert init(write_small_rts(folder / "data"), folder / "out").summary["warnings"] == []
    return folder / "out"


@pytest.fixture(scope="module")
def study(out):
    return fcuc.load_study(out / "study.yaml")


def test_costs_are_those_worked_out_by_hand(study):
    coal, dam, peaker, spinner = study.grid.units
    # 80 MW at 12 MMBtu/MWh and 2 a MMBtu, then 8 and 9 MMBtu/MWh, and 1.5 on every MWh.
    assert (coal.fixed_cost_per_h, coal.marginal_cost_per_mwh) == (2040, 17.5)
    assert coal.segments == ((140, 19.5),)
    assert (coal.startup_cost, coal.warm_startup_cost, coal.cold_startup_cost) == (650, 1250, 1850)
    assert (coal.warm_after_h, coal.cold_after_h, coal.shutdown_cost) == (8, 24, 7)
    assert (coal.ramp_up_mw_per_h, coal.min_up_h, coal.min_down_h) == (120, 6, 4)
    # 960 + 480 + 540 MMBtu for 200 MWh, at 200 lb each.
    assert coal.co2_t_per_mwh == pytest.approx(1980 / 2204.62, abs=1e-4)
    # It must stay off for longer than it takes to go cold.
    assert (peaker.startup_cost, peaker.cold_after_h, peaker.segments) == (150, None, ())
    assert [(u.kind, u.must_run) for u in (coal, dam, peaker, spinner)] == [
        ("steam", False),
        ("hydro", True),
        ("combustion_turbine", False),
        ("condenser", True),
    ]


def test_the_network_and_the_machines_keep_the_published_data(study):
    grid = study.grid
    assert study.warnings == () and grid.buses == ("11", "12", "21")
    transformer, line = grid.branches
    assert transformer.y_ff_pu == pytest.approx(1 / (0.002 + 0.08j) / 1.025**2)
    assert line.y_tt_pu == pytest.approx(1 / (0.005 + 0.05j) + 0.05j)
    assert (transformer.rating_mva, line.rating_mva) == (150, 250)
    assert [(load.bus, load.p_mw) for load in grid.loads if load.fixed] == [("11", 15), ("21", -15)]
    assert study.typical_dynamics == ("Coal", "Dam", "Peaker", "Spinner")
    assert grid.inertia_mws == pytest.approx([4 * 240, 3.5 * 56, 3 * 120, 1.25 * 50])
    assert study.case["GENROU"][0]["xd1"] == pytest.approx(0.33 + 0.12)
    assert [(f.name, f.solar, f.power_factor) for f in grid.farms] == [
        ("Hill", False, 0.95),
        ("Tower", True, 0.95),
    ]
    [cell] = grid.batteries
    assert (cell.energy_mwh, cell.initial_mwh, cell.charge_efficiency) == (40, 10, 0.9)
    assert all_online(study) is not None


def test_the_first_day_has_every_series(study):
    day, noon = study.forecast, np.array([12])
    assert day.extent == "24 periods of 1 h, from 2031-03-01 00:00"
    assert day.load_mw[[0, 12]] == pytest.approx([190, 112 + 90 - 60])
    [p_mw], [q_mvar] = day.loads(study.grid, noon, day.load_mw[noon])
    assert p_mw == pytest.approx([67.2, 44.8 - 60, 90, 15, -15])
    assert q_mvar == pytest.approx([13.44, 11.2, 18, 0, 0])
    assert day.wind_mw[12].tolist() == [20, 25]
    assert np.argwhere(day.outage).tolist() == [[3, 1]] and day.derating_mw[0, 1] == 20
    assert set(day.reserve_mw) == {9}


def test_what_happened_is_in_hourly_means(out, study):
    actual = fcuc.load_study(out / "study.yaml", out / "actual.csv").forecast
    assert set(actual.wind_mw[:, 0]) == {5.5}
    assert actual.load_mw.tolist() == study.history.load_mw.tolist()
    low_mw, high_mw = study.load_range_mw
    assert low_mw < actual.load_mw.min() == 142 and high_mw > actual.load_mw.max() == 237


def test_assumptions_are_said_in_the_study_file(out):
    text = " ".join((out / "study.yaml").read_text().replace("#", "").split())
    assumptions = json.loads((out / "summary.json").read_text())["assumptions"]
    assert all(assumption in text for assumption in assumptions)
    for said in (
        "power factor of 0.95",
        "cut to it: Tower",
        "left out: Reg_Up.",
        "real.csv",
        "10%",
    ):
        assert said in text


@pytest.mark.parametrize("start", ["2031-03-02", "25", "2031-03-02T00:00"])
def test_start_picks_a_day_of_the_year(out, start):
    files = f"study={out / 'study.yaml'}", f"forecast={out / 'year.csv'}"
    config = fcuc.configure(*files, f"start={start}", "periods=3")
    assert study_of(config).forecast.load_mw == pytest.approx([214, 215, 216])
    assert config.scheduling.line_limits


def test_history_is_read_once_when_asked_for_and_is_not_pickled(out, tmp_path):
    copy = shutil.copytree(out, tmp_path / "copy")
    year = (copy / "year.csv").read_text()
    (copy / "year.csv").write_text("not read yet")
    study = fcuc.load_study(copy / "study.yaml", max_periods=24)
    (copy / "year.csv").write_text(year)
    assert study.history.periods == 48 and study.history is study.history
    (copy / "year.csv").write_text("".join(year.splitlines(keepends=True)[:31]))
    assert pickle.loads(pickle.dumps(study)).history.periods == 30
    (copy / "year.csv").unlink()
    with pytest.raises(fcuc.InputError, match="history: no such file"):
        fcuc.load_study(copy / "study.yaml")


@pytest.mark.parametrize(
    ("file", "old", "new", "cause"),
    [
        ("bus.csv", "", None, r"SourceData: it has no bus\.csv"),
        ("bus.csv", "Ref", "PV", "no bus of Bus Type Ref"),
        ("bus.csv", "12,Town", "11,Town", "row 3: Bus ID 11 is repeated from row 2"),
        ("bus.csv", "PQ,40", "PQ,0", r"gen\.csv, row 8: rooftop solar .* bus 12 has none"),
        ("branch.csv", "11,21", "11,22", r"branch\.csv, row 3: To Bus is 22"),
        ("branch.csv", "Tr Ratio", "Tap", "no column named Tr Ratio"),
        ("dc_branch.csv", "Power", "Current", "row 2: Control Mode is 'Current'"),
        ("gen.csv", "STEAM", "FUSION", "row 2: Unit Type is 'FUSION'"),
        ("gen.csv", "8000,9000", "9000,8000", "row 2: HR_incr_2 is below"),
        ("gen.csv", "0.4,0.7,1", "0.4,0.7,0.9", "row 2: .* run from 80 to 180 MW"),
        ("gen.csv", "24,8,2", "6,8,2", "row 2: Start Time Cold Hr is 6, below"),
        ("gen.csv", ",81", ",0.81", "row 10: .* must be in per cent"),
        ("storage.csv", "0.01,head", "0.01,tail", "0 head stores of Cell"),
        ("timeseries_pointers.csv", "Hill", "Hull", "no DAY_AHEAD row gives the PMax MW of Hill"),
        ("timeseries_pointers.csv", "../series/LOAD/ahead.csv", "../..", "outside the data folder"),
        ("plants.csv", "", None, r"row 8: no such file: \.\./series/plants\.csv"),
        ("plants.csv", "Hill", "Hull", "no column named Hill"),
        ("plants.csv", "2031,3,1,2,", "2031,3,1,3,", "row 3: expected period 2 of 2031-03-01"),
        ("plants.csv", "1,2,30", "1,2,-30", "row 3: Dam is '-30'"),
        ("ahead.csv", "2031,3,2,24,147,90\n", "", "the last day has 23 periods"),
    ],
)
def test_bad_data_are_refused_and_nothing_is_written(tmp_path, file, old, new, cause):
    with pytest.raises(fcuc.InputError, match=cause):
        init(write_small_rts(tmp_path / "data", file, old, new), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_other_sources_and_taken_folders_are_refused(out, tmp_path):
    with pytest.raises(fcuc.InputError, match="give RTS-GMLC's data folder"):
        init(out.parent / "data" / "SourceData", tmp_path)
    (tmp_path / "year.csv").write_text("mine")
    with pytest.raises(fcuc.InputError, match=r"already has year\.csv"):
        init(out.parent / "data", tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.skipif(not (DATA / "rts-gmlc").is_dir(), reason="needs RTS-GMLC and pglib-uc")
def test_the_published_fleet_costs_what_pglib_uc_makes_of_it():
    ours = {unit.name: unit for unit in import_source(DATA / "rts-gmlc").units}
    [instance] = (DATA / "pglib-uc").glob("*.json")
    theirs = list(map(unit_of, json.loads(instance.read_text())["thermal_generators"].values()))
    assert (len(ours), len(theirs)) == (96, 73)
    for unit in theirs:
        names = ["fixed_cost_per_h", "startup_cost", "warm_after_h", "warm_startup_cost"]
        names += ["cold_after_h", "cold_startup_cost"]
        # The nuclear unit's last 4 MW are published as free, and pglib-uc prices them.
        names += ["marginal_cost_per_mwh", "segments"] * (ours[unit.name].kind != "nuclear")
        for name in names:
            found, expected = (np.array(getattr(u, name) or 0.0) for u in (ours[unit.name], unit))
            assert found == pytest.approx(expected, rel=2e-3), (unit.name, name)
