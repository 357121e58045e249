"""The bundled studies' plants are credible, and work made for their earlier ones still runs."""

import re

import numpy as np
import pytest
import yaml

from fcuc.arrays import fingerprint
from fcuc.dynamics.criteria import Criteria
from fcuc.dynamics.protocol import SimulationSettings
from fcuc.dynamics.recipe import Recipe
from fcuc.errors import InputError
from fcuc.grid.readers.schedule import read_schedule
from fcuc.grid.readers.study import load_study
from fcuc.grid.scenarios import Scenarios
from fcuc.pipeline.flattering_data import flattering_data
from fcuc.tracking.pair import obstacles
from tests.conftest import EXAMPLE_ISLAND, ROOT
from tests.studies import island_copy, scenario

SLOW_VALVES = ROOT / "tests" / "data" / "slow-valves"
HOURS = np.array([2, 17, 23])  # the highest voltage, and the lowest nadirs on ideal and slow valves
G1, G10 = 0, 9


@pytest.fixture(scope="module")
def slow_valves():
    return load_study(SLOW_VALVES / "study.yaml")


def released_day(study, hours=HOURS, **settings):
    """The outcome of each infeed's loss, by hour and contingency."""
    day = read_schedule(SLOW_VALVES / "schedule.csv", study.grid, 24)
    rows, lost = np.nonzero(np.hstack([day.on, day.wind_mw > 0])[hours - 1])
    trips = day.scenarios(study.grid, study.forecast, hours[rows] - 1, lost)
    outcomes = Recipe(study, SimulationSettings(**settings), "compiled").build().label(trips)
    return dict(zip(zip(hours[rows], lost, strict=True), outcomes, strict=True))


def lowest_nadirs_hz(outcomes):
    return np.array([min(o.nadir_hz for (h, _), o in outcomes.items() if h == t) for t in HOURS])


def on_the_island(folder, **keys):
    path = folder / "mine.yaml"
    path.write_text(yaml.safe_dump({"base": str(EXAMPLE_ISLAND / "study.yaml")} | keys))
    return load_study(path)


def test_the_released_day_fails_on_slow_valves_and_ieee39_is_no_better(slow_valves, ieee39):
    slow_hz = lowest_nadirs_hz(released_day(slow_valves))
    assert slow_hz.max() < 59 and slow_hz.min() == pytest.approx(57.94, abs=0.005)
    assert (lowest_nadirs_hz(released_day(ieee39)) <= slow_hz).all()


def test_on_ideal_plants_the_released_day_fails_only_by_high_voltage(ieee39_ideal):
    outcomes, limits = released_day(ieee39_ideal), Criteria(high_voltage_pu=1.1)
    assert lowest_nadirs_hz(outcomes) == pytest.approx(59, abs=0.01)
    assert {limits.failed(o) for o in outcomes.values()} == {(), ("high_voltage",)}
    assert not limits.met_by(outcomes[2, G10])


def test_all_fifteen_trips_that_settle_too_high_are_caught(ieee39_ideal):
    """Runs of 80 s give these fifteen. Seven of them are still below 1.1 pu after 10 s."""
    outcomes = released_day(ieee39_ideal, np.arange(1, 25)).values()
    assert sum(outcome.high_voltage_pu > 1.1 for outcome in outcomes) == 15


def test_a_long_run_finds_the_voltage_that_still_creeps_up_on_ideal_plants(ieee39_ideal):
    outcomes = released_day(ieee39_ideal, until_settled=True)
    high = {trip: o.high_voltage_pu for trip, o in outcomes.items() if o.high_voltage_pu > 1.1}
    assert high == pytest.approx({(2, G1): 1.102, (2, G10): 1.124}, abs=0.001)


def test_the_earlier_data_are_those_of_release_a113c3a(ieee39, ieee39_ideal):
    assert fingerprint(ieee39_ideal.identity) == "c1e804701c291359"
    assert not obstacles(ieee39_ideal.identity, ieee39)


def test_an_edit_of_a_model_that_is_gone_runs_on_the_ideal_plants(slow_valves, ieee39_ideal):
    [warning] = slow_valves.warnings
    assert "study.yaml: edits.0" in warning and "IEESGO" in warning and "ieee39-ideal" in warning
    assert slow_valves.case["IEEEX1"] == ieee39_ideal.case["IEEEX1"]
    assert not slow_valves.typical_dynamics


def test_edits_change_the_typical_models(tmp_path):
    edits = [
        {"model": "GENROU", "set": {"xd": 2.0}},
        {"model": "WSIEG1", "where": {"idx": "typical_Coal"}, "set": {"K": 10}},
    ]
    study = on_the_island(tmp_path, edits=edits)
    assert {machine.xd_pu for machine in study.grid.machines} == {2.0} and not study.warnings
    assert study.grid.machines[0].droop_mw_per_hz == pytest.approx(10 * 190 / 50)
    with pytest.raises(InputError, match="has no GAST"):
        on_the_island(tmp_path, edits=[{"model": "GAST", "set": {"R": 0.04}}])


def test_a_study_that_was_not_upgraded_has_no_earlier_plants(tmp_path, small_study):
    typical = [{"kind": "steam", "replace": ["governor"]}]
    study = load_study(island_copy(tmp_path, typical_dynamics=typical))
    assert obstacles(small_study.identity, study) == ["TGOV1 data", "WSIEG1 data"]
    edits = [{"model": "TGOV1", "set": {"R": 0.04}}]
    with pytest.raises(InputError, match="has no TGOV1"):
        load_study(island_copy(tmp_path, typical_dynamics=typical, edits=edits))


def test_only_a_model_of_the_same_earlier_plants_is_let_in(tmp_path, small_study):
    heavier = [{"model": "GENROU", "set": {"M": 12}}]
    trained = load_study(island_copy(tmp_path / "earlier", edits=heavier)).identity
    example = load_study(EXAMPLE_ISLAND / "study.yaml")
    edited = on_the_island(tmp_path, edits=heavier)
    assert not obstacles(trained, edited) and obstacles(small_study.identity, edited)
    assert "GENROU data" in obstacles(trained, example)


def test_the_islands_peak_hour_can_be_secured():
    study = load_study(EXAMPLE_ISLAND / "study.yaml")
    trips = [scenario(study, [57, 56, 55, 54, 47], [30], lost) for lost in range(6)]
    simulator = Recipe(study, SimulationSettings(), "compiled").build()
    assert trips[0].load_mw[0] >= study.forecast.load_mw.max()
    limits = Criteria(49, voltage_pu=0.9, damping=0.05, nominal_hz=50)
    assert all(map(limits.met_by, simulator.label(Scenarios.concatenate(trips))))


def test_ideal_plants_are_called_flattering_and_typical_ones_are_not(ieee39, ieee39_ideal):
    droop, rate, dead_band = flattering_data(ieee39_ideal)
    assert "G9 (2.6%)" in droop and "G1 " not in droop  # 5 % of 1,684 MVA, for 865 MW
    assert "no rate limit" in rate and "no dead band" in dead_band
    assert not flattering_data(ieee39)


@pytest.mark.parametrize(
    ("model", "values", "finding"),
    [
        ("GENROU", {"M": 20}, "inertia .* for Coal .11.6 s."),
        ("WSIEG1", {"K": 40}, "droop .* for Coal .2.5%."),
        ("WSIEG1", {"UO": 2}, "within a second for Coal"),
        ("WSIEG1", {"db1": 0}, "no dead band for Coal"),
    ],
)
def test_each_flattering_value_is_named_alone(tmp_path, model, values, finding):
    where = {"idx": "Coal" if model == "GENROU" else "typical_Coal"}
    study = on_the_island(tmp_path, edits=[{"model": model, "where": where, "set": values}])
    [warning] = flattering_data(study)
    assert re.search(finding + r"\.$", warning)
