"""Batteries, responding farms, condensers and derating, each against a hand calculation."""

import json
import shutil
from dataclasses import replace

import andes
import numpy as np
import pytest

from fcuc.dynamics.compiled import template
from fcuc.dynamics.guard import guarded
from fcuc.dynamics.outcome import Outcome, Status
from fcuc.dynamics.protocol import SimulationSettings
from fcuc.dynamics.recipe import Recipe
from fcuc.dynamics.stock import StockSimulator, initialise, solved_system
from fcuc.grid.powerflow import solve_power_flow
from fcuc.grid.readers.andes_system import pycode_folder
from fcuc.grid.readers.study import load_study
from fcuc.grid.scenarios import Scenarios
from fcuc.pipeline.config import Config
from fcuc.pipeline.simulate import trial_of
from tests.studies import island_copy

SETTINGS = SimulationSettings()
UNITS_MW = {"Coal": 110, "GasA": 60, "GasB": 60, "Oil": 30, "Waste": 40}
STORE = {"bus": 3, "power_mw": 20, "energy_mwh": 40}
MW_PER_HZ = 20 / (0.01 * 50)
BATTERIES = ("Plain", "Inertial", "Forming")
ONLY_INERTIA = {"inertia_s": 20, "dead_band_hz": 1}
# Every option at once, so that one set of kernels serves. With no reserve a plant adds no power.
PLANTS = {
    "wind_farms": [{"name": "Ridge", "bus": 6, "capacity_mw": 120, "response": True}],
    "solar_farms": [{"name": "Sun", "bus": 2, "capacity_mw": 40, "response": True}],
    "batteries": [
        STORE | {"name": "Plain", "bus": 5},
        STORE | {"name": "Inertial", "response": ONLY_INERTIA, "supports_voltage": True},
        STORE | {"name": "Forming", "grid_forming": True},
        STORE | {"name": "Rotor", "response": ONLY_INERTIA, "grid_forming": True},
    ],
    "condensers": [{"name": "Spin", "bus": 5, "rating_mva": 80, "inertia_s": 6, "cost_per_h": 50}],
}


def study_of(folder, **keys):
    path = island_copy(folder, **PLANTS | keys)
    (folder / "forecast.csv").write_text("period,load_mw,Ridge,Sun\n1,300,50,20\n")
    return load_study(path)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return study_of(tmp_path_factory.mktemp("all"))


@pytest.fixture(scope="module")
def compiled(study):
    return Recipe(study, SETTINGS, "compiled").build()


@pytest.fixture(scope="module")
def settled(study):
    return Recipe(study, SimulationSettings(horizon_s=60), "compiled").build()


def trip(study, lost="Oil", output=(), reserve=(), derating=()):
    """Each of the last three is by name, in MW."""
    grid, output = study.grid, UNITS_MW | {"Ridge": 30, "Sun": 10} | dict(output)

    def row(given, plants):
        return np.array([[dict(given).get(plant.name, 0.0) for plant in plants]], float)

    return Scenarios(
        np.array([[unit.name in output for unit in grid.units]]),
        row(output, grid.units),
        row(output, grid.farms),
        *grid.share_load(0.99 * row(output, grid.resources).sum(axis=1)),
        np.array([[resource.name for resource in grid.resources].index(lost)]),
        battery_mw=row(output, grid.batteries),
        reserve_mw=row(reserve, grid.converters),
        derating_mw=row(derating, grid.units),
    )


def power_mw(run, name):
    return run.converter_mw[:, run.converters.index(name)]


def sound(simulator, scenario):
    outcome, run = simulator.trace(scenario)
    assert (outcome.status, outcome.breach) == ("stable", None)
    return outcome, run


@pytest.mark.parametrize(
    ("name", "before_mw", "mw_per_hz"),
    [
        *((name, mw, MW_PER_HZ) for name in ("Plain", "Forming") for mw in (5, 0, -1, -20)),
        ("Sun", 10, 40 / (0.04 * 50)),
        ("Ridge", 30, 120 / (0.04 * 50)),
    ],
)
def test_the_sustained_response_matches_the_droop(study, settled, name, before_mw, mw_per_hz):
    outcome, run = sound(settled, trip(study, output={name: before_mw}, reserve={name: 15}))
    expected_mw = mw_per_hz * (50 - outcome.settled_hz - 0.05)
    assert expected_mw > 1
    assert power_mw(run, name)[-1] - before_mw == pytest.approx(expected_mw, abs=0.03)


@pytest.mark.parametrize("name", BATTERIES)
@pytest.mark.parametrize(
    ("before_mw", "reserve_mw", "most_mw"),
    [(5, 2, 7), (-1, 3, 2), (18, 50, 20), (20, 50, 20), (0, 0, 0), (-15, 0, -15)],
)
def test_the_response_stops_at_the_headroom(study, compiled, name, before_mw, reserve_mw, most_mw):
    scenario = trip(study, "Coal", {name: before_mw}, {name: reserve_mw})
    _, run = sound(compiled, scenario)
    assert power_mw(run, name)[run.time_s > 0.3].max() == pytest.approx(most_mw, abs=0.15)


def test_the_delay_is_a_time_constant_on_the_limited_response(study, compiled):
    """A large loss calls for all of a small reserve within a quarter of a second."""
    _, run = sound(compiled, trip(study, "Coal", reserve={"Ridge": 1}))
    early_mw, late_mw = 31 - np.interp([1.0, 3.0], run.time_s, power_mw(run, "Ridge"))
    assert late_mw / early_mw == pytest.approx(np.exp(-1), abs=0.03)


@pytest.mark.parametrize("name", ["Inertial", "Rotor"])
def test_synthetic_inertia_gives_the_energy_of_a_rotor(study, compiled, name):
    """Up to the nadir that is 2 H S df / f."""
    outcome, run = sound(compiled, trip(study, reserve={name: 20}))
    falling = run.time_s <= run.trip_time_s + outcome.nadir_time_s
    given_mws = np.trapezoid(power_mw(run, name)[falling] - 0.01, run.time_s[falling])
    assert given_mws == pytest.approx(2 * 20 * 20 * (1 - outcome.nadir_hz / 50), rel=0.1)


def test_a_small_reserve_cuts_a_following_converters_inertia(study, compiled):
    """To what it can give at 1 Hz/s, which for 16 MW is all of it."""
    runs = [sound(compiled, trip(study, reserve={"Inertial": mw}))[1] for mw in (4, 16, 20)]
    little_mw, enough_mw, most_mw = (power_mw(run, "Inertial").max() for run in runs)
    assert enough_mw == pytest.approx(most_mw) == pytest.approx(4 * little_mw, rel=0.1)


def fall_hz_s(run, after_s):
    speed_hz = np.average(run.rotor_speed_hz, axis=1, weights=run.inertia_mws)
    return (50 - np.interp(run.trip_time_s + after_s, run.time_s, speed_hz)) / after_s


def test_inertia_lowers_the_rocof_in_proportion(study, compiled):
    _, without = sound(compiled, trip(study))
    stored_mws = without.inertia_mws.sum()
    _, synthetic = sound(compiled, trip(study, reserve={"Inertial": 20}))
    share = 1 - fall_hz_s(synthetic, 1.0) / fall_hz_s(without, 1.0)
    # The meter and the converter take a third of that second.
    assert 0.5 < share / (20 * 20 / (stored_mws + 20 * 20)) < 1


def test_a_condenser_adds_inertia_and_holds_the_voltage(study, compiled):
    _, without = sound(compiled, trip(study))
    _, run = sound(compiled, trip(study, output={"Spin": 0}))
    assert run.inertia_mws.sum() - without.inertia_mws.sum() == pytest.approx(6 * 80)
    expected = without.inertia_mws.sum() / run.inertia_mws.sum()
    assert fall_hz_s(run, 0.3) / fall_hz_s(without, 0.3) == pytest.approx(expected, abs=0.03)
    assert not run.mechanical_mw[:, run.machines.index("Spin")].round(6).any()
    bus = run.buses.index("5")
    sag_pu, unheld_pu = (r.voltage_pu[0, bus] - r.voltage_pu[-1, bus] for r in (run, without))
    assert 0 < sag_pu < unheld_pu

    loaded = [trip(study, output=output) for output in ({}, {"Spin": 0})]
    loaded = [replace(point, load_q_mvar=6 * point.load_q_mvar) for point in loaded]
    unheld, held = (solve_power_flow(study.grid, point) for point in loaded)
    voltage_pu = abs(held.voltage_pu[bus])
    assert voltage_pu > abs(unheld.voltage_pu[bus]) + 0.003
    assert held.q_mvar[-1] == pytest.approx(80 * (1 - voltage_pu) / 0.12, rel=1e-3)


@pytest.mark.parametrize(("name", "dead_band_pu"), [("Inertial", 0.005), ("Forming", 0)])
def test_voltage_support_follows_its_droop(study, compiled, name, dead_band_pu):
    _, run = sound(compiled, trip(study))
    voltage_pu = run.voltage_pu[:, run.buses.index("3")]
    mvar = run.converter_mvar[:, run.converters.index(name)]
    expected_mvar = 0.33 * 20 * (voltage_pu[0] - voltage_pu[-1] - dead_band_pu) / 0.05
    assert expected_mvar > 0.5
    assert (mvar[0], mvar[-1]) == pytest.approx((0, expected_mvar), abs=0.05)
    assert np.abs(run.converter_mvar[:, run.converters.index("Plain")]).max() < 0.01


def test_the_current_limit_holds_at_a_low_voltage(tmp_path):
    edits = [{"model": model, "set": {"v0": 0.85}} for model in ("PV", "Slack")]
    study, names = study_of(tmp_path, edits=edits, condensers=[]), ("Plain", "Forming")
    scenario = trip(study, "Coal", dict.fromkeys(names, 12), dict.fromkeys(names, 8))
    _, run = sound(Recipe(study, SETTINGS, "compiled").build(), scenario)
    for name, bus in zip(names, "53", strict=True):
        most_mva = 1.15 * 20 * run.voltage_pu[:, run.buses.index(bus)]
        mva = np.hypot(power_mw(run, name), run.converter_mvar[:, run.converters.index(name)])
        assert (mva / most_mva).max() == pytest.approx(1, abs=0.002)
        assert power_mw(run, name)[-1] == pytest.approx(most_mva[-1], rel=0.002)
        assert most_mva[-1] < 19.8


def test_the_settled_frequency_is_foreseen(study, compiled, settled):
    for reserve_mw in (3, 20):
        scenario = trip(study, "GasA", reserve={"Plain": reserve_mw, "Ridge": 60, "Inertial": 20})
        outcome, run = sound(compiled, scenario)
        assert run.time_s[-1] < 11
        assert outcome.settled_hz == pytest.approx(sound(settled, scenario)[0].settled_hz, abs=2e-3)


def test_a_derated_governor_ends_early(study, compiled, settled):
    scenario = trip(study, derating={"Coal": 75})
    outcome, run = sound(settled, scenario)
    rise_mw = np.ptp(run.mechanical_mw[:, 0])
    assert outcome.p_mw[0] + rise_mw == pytest.approx(190 - 75, abs=0.5)
    exported = json.loads(StockSimulator(study, SETTINGS).case_json(scenario, outcome))
    assert exported["TGOV1"][0]["VMAX"] == pytest.approx(115 / 220)
    assert sound(compiled, scenario)[0].settled_hz == pytest.approx(outcome.settled_hz, abs=2e-3)


def test_the_simulators_agree_side_by_side(study, compiled):
    everything = dict.fromkeys((*BATTERIES, "Ridge", "Sun"), 12)
    scenarios = Scenarios.concatenate(
        [
            trip(study, "GasA", dict.fromkeys(BATTERIES, -5) | {"Spin": 0}, everything),
            trip(study, "Plain", {"Plain": 20}, everything),
            trip(study, "Forming", {"Forming": 20, "Sun": 0}, everything),
            trip(study, "Ridge", {"Inertial": -20}, {"Plain": 1}),
        ]
    )
    references = StockSimulator(study, SETTINGS, together=4).label(scenarios)
    for outcome, reference in zip(compiled.label(scenarios), references, strict=True):
        assert (outcome.breach, reference.breach) == (None, None) and outcome.nadir_hz < 49.9
        for field in ("nadir_hz", "settled_hz", "voltage_pu"):
            assert getattr(outcome, field) == pytest.approx(getattr(reference, field), abs=1e-3)


def test_plain_andes_and_simulate_replay_a_charging_battery(tmp_path):
    study = study_of(tmp_path, batteries=[STORE | {"name": "B"}])
    simulator = StockSimulator(study, SimulationSettings(horizon_s=2))
    scenario = trip(study, "GasA", {"B": -8}, {"B": 10})
    (tmp_path / "trip.json").write_text(
        text := simulator.case_json(scenario, Outcome(Status.STABLE))
    )
    assert "Summary" not in json.loads(text)
    system = andes.run(
        str(tmp_path / "trip.json"),
        routine="tds",
        default_config=True,
        no_output=True,
        pycode_path=str(shutil.copytree(pycode_folder(), tmp_path / "pycode")),  # it writes there
    )
    replayed_mw = 100 * system.dae.ts.y[:, system.REGCA1.Pe.a[-1]]
    assert system.TDS.test_ok and (replayed_mw[0], replayed_mw.max()) == pytest.approx(
        (-8, 2), 0.01
    )

    again, _ = trial_of(Config(case=str(tmp_path / "trip.json"), trip="1"))
    assert [event["amount"] for event in again.case["Alter"]] == pytest.approx([-1.15 * 0.2], 1e-3)
    assert initialise(solved_system(again.case, again.config)) is None


def test_the_guard_fires_on_plants_that_are_not_held(study, compiled, monkeypatch):
    """They keep the limits of the template, in which a battery has all its headroom."""
    monkeypatch.setattr(template, "plant_changes", lambda *_: {})
    output = dict.fromkeys((*BATTERIES, "Rotor"), 2) | {"Ridge": 12, "Sun": 4}
    held = dict.fromkeys(output, 18)
    outcome, _ = compiled.trace(trip(study, "GasA", output, held | {"Forming": 1}))
    assert outcome.breach.startswith("Forming gives") and "has only 3.0" in outcome.breach
    derated = trip(study, "GasA", output, held, derating={"Coal": 75})
    outcome, run = compiled.trace(derated)
    breach = guarded(replace(outcome, breach=None), run, study.grid, derated).breach
    assert breach.startswith("the turbine of Coal gives") and "has only 115" in breach


def test_the_guard_fires_on_a_converter_beyond_its_reserve_or_current(study, compiled):
    scenario = trip(study, "Coal", {"Plain": -10}, {"Plain": 8})
    outcome, run = sound(compiled, scenario)
    less = replace(scenario, reserve_mw=scenario.reserve_mw / 2)
    assert (
        guarded(outcome, run, study.grid, less).breach == "Plain gives -2.0 MW, but has only -6.0"
    )
    run.converter_mvar[40:60, run.converters.index("Plain")] = 24
    assert "pu of current, above 1.15" in guarded(outcome, run, study.grid, scenario).breach
