import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from fcuc.dynamics.outcome import Status
from fcuc.dynamics.protocol import SimulationSettings
from fcuc.dynamics.recipe import Recipe
from fcuc.dynamics.stock import solved_system
from fcuc.grid.readers.andes_system import pycode_folder
from fcuc.grid.readers.study import load_study
from fcuc.grid.scenarios import NO_TRIP
from fcuc.labeling.space import draw_scenarios
from tests.studies import island_copy, losing, scenario

NIGHT = ([600, 0, 400, 0, 0, 300, 0, 0, 500, 450], [700, 0, 500, 600])


def test_an_undisturbed_run_stays_flat(ieee39, simulator_of):
    outcome, run = simulator_of(ieee39).trace(scenario(ieee39, *NIGHT, NO_TRIP))
    assert outcome.status is Status.STABLE
    assert np.abs(run.frequency_hz - 60).max() < 1e-5
    assert np.ptp(run.voltage_pu, axis=0).max() < 1e-6


def test_an_offline_unit_injects_nothing(ieee39, compiled39):
    """Each is alone behind its transformer, so any current would show in the two voltages."""
    _, run = compiled39.trace(scenario(ieee39, *NIGHT, 2))
    for bus in ("33", "34", "36", "37"):  # G4, G5, G7 and G8, which are off
        at = ieee39.grid.buses.index(bus)
        [branch] = [b for b in ieee39.grid.branches if at in (b.from_bus, b.to_bus)]
        own, mutual, other = (
            (branch.y_ff_pu, branch.y_ft_pu, branch.to_bus)
            if at == branch.from_bus
            else (branch.y_tt_pu, branch.y_tf_pu, branch.from_bus)
        )
        unloaded_pu = abs(mutual / own) * run.voltage_pu[:, other]
        assert run.voltage_pu[:, at] == pytest.approx(unloaded_pu, abs=1e-5)
    assert run.machines == ("G1", "G6", "G9", "G10")


def test_rocof_and_settled_frequency_follow_from_inertia_and_droop(small_study, simulator_of):
    study = replace(small_study, load_model="power")
    outcome, run = simulator_of(study, horizon_s=30).trace(
        scenario(study, [90, 50, 50, 30, 30], [40], 3)
    )
    lost_mw = outcome.p_mw[3]
    # From the island's case.json: rating times H, and rating over droop. Waste has no governor.
    inertia_mws = 220 * 4.5 + 2 * 140 * 5.5 + 60 * 3.5
    droop_mw_per_hz = (220 / 0.05 + 2 * 140 / 0.04) / 50

    mean_hz = run.rotor_speed_hz @ run.inertia_mws / run.inertia_mws.sum()
    first = np.searchsorted(run.time_s, run.trip_time_s + 0.09)
    rocof_hz_s = (50 - mean_hz[first]) / (run.time_s[first] - run.trip_time_s)
    assert rocof_hz_s == pytest.approx(lost_mw * 50 / (2 * inertia_mws), rel=0.03)
    assert 50 - mean_hz[-1] == pytest.approx(lost_mw / droop_mw_per_hz, rel=0.02)


def test_the_39_bus_governors_give_their_droop(ieee39_ideal):
    """IEESGO's gain is on the system base in ANDES; uncorrected, it would give a tenth of this."""
    slow = Recipe(ieee39_ideal, SimulationSettings(horizon_s=80), "compiled").build()
    _, run = slow.trace(losing(ieee39_ideal, 4))
    drop_pu = 1 - run.rotor_speed_hz[-1].mean() / 60
    rating_mva = np.delete([machine.rating_mva for machine in ieee39_ideal.grid.machines], 4)
    response_mw = run.mechanical_mw[-1] - run.mechanical_mw[0]
    assert response_mw == pytest.approx(20 * drop_pu * rating_mva, rel=0.01)


@pytest.mark.parametrize("finer", [{"step_s": 0.025}, {"horizon_s": 20.0}])
def test_the_nadir_does_not_depend_on_step_or_horizon(ieee39, compiled39, finer):
    scenarios = draw_scenarios(ieee39, 3, "test", 0, 200)
    usual = compiled39.label(scenarios)
    other = Recipe(ieee39, SimulationSettings(**finer), "compiled").build().label(scenarios)
    pairs = [(a, b) for a, b in zip(usual, other, strict=True) if (a.nadir_hz or 0) > 58.5]
    assert len(pairs) > 100
    assert max(abs(a.nadir_hz - b.nadir_hz) for a, b in pairs) < 0.005


def test_a_fall_that_outlasts_the_horizon_is_followed(small_study, simulator_of):
    """Coal and GasA have 50 MW of headroom for a loss of 60 MW, so the fall never ends."""
    study = replace(small_study, load_model="power")
    outcome, run = simulator_of(study, horizon_s=5).trace(
        scenario(study, [190, 120, 0, 60, 0], [0], 3)
    )
    assert outcome.status is Status.FREQUENCY_COLLAPSE
    assert outcome.nadir_hz is None
    assert run.time_s[-1] > 5.1


def test_a_unit_at_its_governors_limit_starts_flat(ieee39, simulator_of):
    full = scenario(ieee39, [1040, 0, 400, 0, 0, 300, 0, 0, 500, 450], [300, 0, 300, 300], 5)
    outcome, run = simulator_of(ieee39, horizon_s=6).trace(full)
    assert outcome.status is Status.STABLE
    assert run.mechanical_mw[0, 0] > 1040
    assert run.mechanical_mw[:, 0].max() == pytest.approx(run.mechanical_mw[0, 0], abs=1e-3)


def test_farms_run_at_unity_power_factor_and_andes_finds_our_power_flow(ieee39, stock39):
    trial, p_mw = stock39.prepare(scenario(ieee39, *NIGHT, 0))
    ours_pu = [bus["v0"] for bus in trial.case["Bus"]]
    for bus in trial.case["Bus"]:
        bus.update(v0=1.0, a0=trial.case["Slack"][0]["a0"])
    system = solved_system(trial.case, trial.config)
    assert system.Bus.v.v == pytest.approx(ours_pu, abs=1e-6)
    assert 100 * system.Slack.p.v[0] == pytest.approx(p_mw[0], abs=0.01)
    assert system.PV.get("q", ["farm_W2", "farm_W20", "farm_W25"]) == pytest.approx(0, abs=1e-5)


def test_plain_andes_reproduces_an_exported_case(ieee39_ideal, tmp_path):
    stock39, compiled39 = (
        Recipe(ieee39_ideal, SimulationSettings(), name).build() for name in ("andes", "compiled")
    )
    point = scenario(ieee39_ideal, *NIGHT, 0)
    [outcome] = compiled39.label(point)
    (tmp_path / "case.json").write_text(stock39.case_json(point, outcome))
    shutil.copytree(pycode_folder(), tmp_path / ".andes" / "pycode")
    andes = Path(sys.executable).with_name("andes")
    command = [andes, "run", "case.json", "-r", "tds"]
    subprocess.run(command, cwd=tmp_path, env={"HOME": tmp_path}, check=True, capture_output=True)

    names = [line.split(",")[1].strip() for line in (tmp_path / "case_out.lst").open()]
    data = np.load(tmp_path / "case_out.npz")["data"]
    meters = [column for column, name in enumerate(names) if name.startswith("f BusFreq")]
    assert len(meters) == 39
    assert 60 * data[data[:, 0] > 0.3][:, meters].min() == pytest.approx(outcome.nadir_hz, abs=1e-4)


def test_the_settled_frequency_is_where_a_long_run_ends(small_study, simulator_of):
    trip = scenario(small_study, [180, 60, 50, 30, 30], [40], 2)  # Coal runs out of headroom
    estimated, short = simulator_of(small_study).trace(trip)
    measured, long = simulator_of(small_study, until_settled=True, step_s=0.1).trace(trip)
    assert long.time_s[-1] > short.time_s[-1]
    assert measured.settled_hz == pytest.approx(long.frequency_hz[-1].mean(), abs=0.001)
    assert estimated.settled_hz == pytest.approx(measured.settled_hz, abs=0.01)


@pytest.mark.parametrize("name", ["Ridge", "gas", "tie", "port"])
def test_a_farm_several_plants_a_branch_and_a_load_can_be_lost(tmp_path, name):
    events = {"gas": ["GasA", "gasb"], "tie": ["line:5:1"], "port": ["load:6"]}
    listed = [{"name": key, "lose": lose} for key, lose in events.items()]
    study = load_study(island_copy(tmp_path, contingencies=listed, load_model="power"))
    position = [c.name for c in study.grid.contingencies].index(name)
    trip = replace(scenario(study, [60, 30, 30, 30, 30], [40], position), events=study.grid.events)
    stock, compiled = (
        Recipe(study, SimulationSettings(), simulator).build().label(trip)[0]
        for simulator in ("andes", "compiled")
    )
    for field in ("nadir_hz", "peak_hz", "voltage_pu", "settled_hz"):
        assert getattr(compiled, field) == pytest.approx(getattr(stock, field), abs=0.002)
    # From the island's case.json: rating over droop, of the machines that stay.
    droop_mw_per_hz = (220 / 0.05 + 110 / 0.05 + (name != "gas") * 2 * 140 / 0.04) / 50
    lost_mw = {"Ridge": 40, "gas": 60, "tie": 0, "port": -trip.load_p_mw[0, 1]}[name]
    assert 50 - stock.settled_hz == pytest.approx(lost_mw / droop_mw_per_hz, abs=0.015)
    assert (stock.peak_hz > 50.3) == (name == "port")
