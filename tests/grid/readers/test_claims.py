"""Studies of grids with pumps, DC lines, step-up data and generators that have no dynamics."""

import shutil

import numpy as np
import pytest
import yaml

from fcuc.dynamics.protocol import SimulationSettings
from fcuc.dynamics.reference import all_online
from fcuc.dynamics.stock import StockSimulator
from fcuc.errors import InputError
from fcuc.grid.readers.study import load_study
from tests.grid.readers.psse_raw.town import GRIDS, changed, town
from tests.studies import losing

DC_LINE = "'LINK',1,5,-40,250\n4,2,25,5,0,10,230,0.45,1\n7,2,25,15,0,10,115,0.9,1"


def study_with(folder, raw, **keys):
    shutil.copytree(GRIDS / "type4-study", folder, dirs_exist_ok=True)
    (folder / "case.raw").write_text(raw)
    path = folder / "study.yaml"
    path.write_text(path.read_text() + (yaml.safe_dump(keys) if keys else ""))
    return path


def test_dc_lines_and_held_plants_keep_their_power_and_can_be_lost(tmp_path):
    raw = town(dc=DC_LINE, generator="2,'S',30,58\n2,'P',0,0,9,-9,1.02,0,50,0,0.2,0,0,1,0")
    held = [{"bus": 2, "id": "S", "q_mvar": 0}, {"bus": 2, "id": "P", "p_mw": -20}]
    events = [{"name": "link", "lose": ["dc:LINK"]}]
    study = load_study(study_with(tmp_path, raw, constant_power=held, contingencies=events))
    p_mw, _ = study.grid.share_load(np.array([240.128, 490.128]))
    assert p_mw[:, 3:] == pytest.approx(np.tile([40.128, -40, -30, 20], (2, 1)))
    assert p_mw[:, :3] == pytest.approx(np.array([[110, 80, 60], [220, 160, 120]]))
    assert study.grid.events[0].loads == (3, 4)

    # Inside one synchronous grid, the flow only moves to the AC lines.
    [outcome] = StockSimulator(study, SimulationSettings(horizon_s=5)).label(losing(study, 3))
    assert 59.9 < outcome.nadir_hz < 60


def test_an_event_names_a_parallel_branch_by_its_circuit(tmp_path):
    raw = town(branch="4,5,'A',0.004,0.04,0.08,400,0,0,0,0,0,0,1,1")
    events = [{"name": f"circuit_{name}", "lose": [f"line:4:5:{name}"]} for name in ("A", "1")]
    grid = load_study(study_with(tmp_path, raw, contingencies=events)).grid
    [added], [first] = (event.branches for event in grid.events)
    assert (first, added) == (0, 3)


def test_a_machine_swings_where_the_slack_is_held(tmp_path):
    raw = changed(town(), "1,'1',242", "1,'S',0,0,9,-9,1.03\n1,'1',242")
    case = load_study(study_with(tmp_path, raw, constant_power=[{"bus": 1, "id": "S"}])).case
    assert [(slack["bus"], slack["Sn"]) for slack in case["Slack"]] == [(1, 500)]


def test_a_unit_is_listed_at_its_bus_but_runs_behind_its_step_up(tmp_path):
    study = load_study(study_with(tmp_path, (GRIDS / "implicit-gsu" / "case.raw").read_text()))
    assert [unit.bus for unit in study.grid.units] == ["8", "9", "10"]
    _, flow = all_online(study)
    # The lossless transformer of machine 3 has 0.15 pu on 100 MVA.
    bus_pu, terminal_pu = flow.voltage_pu[[2, 9]]
    assert 100 * (terminal_pu * np.conj(bus_pu)).imag / 0.15 == pytest.approx(flow.p_mw[2])


def test_every_mismatch_is_listed_at_once(tmp_path):
    path, units = study_with(tmp_path, town(generator="2,'S',30")), tmp_path / "units.csv"
    units.write_text(units.read_text().replace("B,2,1", "B,2,S").replace("C,3", "C,5"))
    with pytest.raises(InputError) as caught:
        load_study(path)
    static, absent, unlisted = str(caught.value).splitlines()
    assert "2:S of case.raw has no dynamic model" in static and "constant_power" in static
    assert absent.endswith("at bus 5; those that run are, largest output first, 1:1, 2:1, 3:1, 2:S")
    assert "generator 2:1 of case.raw; generator 3:1" in unlisted


def test_edits_reach_a_lacking_model_and_a_machine_behind_its_step_up(tmp_path):
    edits = [
        {"model": "TGOV5", "replace_with": "TGOV1", "set": {"R": 0.04}},
        {"model": "GENROU", "where": {"bus": 3}, "set": {"M": 14}},
    ]
    path = study_with(tmp_path, (GRIDS / "implicit-gsu" / "case.raw").read_text(), edits=edits)
    dyr = tmp_path / "case.dyr"
    dyr.write_text(dyr.read_text().replace("3 'TGOV1'", "3 'TGOV5'"))
    machine = load_study(path).grid.machines[2]
    assert (machine.inertia_s, machine.droop_mw_per_hz) == pytest.approx((7, 100 / 0.04 / 60))


def test_faults_of_the_case_and_of_the_units_come_together(tmp_path):
    path, units = study_with(tmp_path, town(load="9,'1'")), tmp_path / "units.csv"
    units.write_text(units.read_text().replace("100,450", "500,450"))
    with pytest.raises(InputError, match=r"unknown bus 9\n.*p_min_mw 500 is above"):
        load_study(path)
