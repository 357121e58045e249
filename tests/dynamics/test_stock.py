import pytest

from fcuc.dynamics import stock
from fcuc.dynamics.outcome import Status
from fcuc.dynamics.protocol import SimulationSettings
from fcuc.dynamics.recipe import Recipe
from fcuc.grid.readers.study import load_study
from fcuc.grid.scenarios import Scenarios
from tests.studies import island_copy, scenario

SETTINGS = SimulationSettings(horizon_s=5)


def test_islands_give_what_separate_runs_give_and_a_lost_one_harms_none(small_study, monkeypatch):
    calm = [scenario(small_study, [90, 50, 50, 30, 30], [40], lost) for lost in (1, 3, 4)]
    collapsing = scenario(small_study, [180, 0, 0, 0, 40], [0], 0)
    alone = scenario(small_study, [150, 0, 0, 0, 0], [0], 0)
    unsolvable = scenario(small_study, [0, 0, 0, 0, 0], [100], 0)
    scenarios = Scenarios.concatenate([calm[0], collapsing, calm[1], alone, unsolvable, calm[2]])
    separate = Recipe(small_study, SETTINGS, "andes").build().label(scenarios)

    solo_runs, run_trial = [], stock.run_trial
    monkeypatch.setattr(stock, "run_trial", lambda *a: solo_runs.append(a) or run_trial(*a))
    together = Recipe(small_study, SETTINGS, "andes", side_by_side=True).build().label(scenarios)

    assert len(solo_runs) == 2
    assert [o.status for o in together] == [o.status for o in separate]
    assert [o.status is Status.STABLE for o in together] == [1, 0, 1, 0, 0, 1]
    assert together[4].status is Status.NO_POWER_FLOW
    for ours, theirs in zip(together, separate, strict=True):
        assert ours.nadir_hz == pytest.approx(theirs.nadir_hz, abs=1e-5)
        assert (ours.nadir_bus, ours.p_mw) == (theirs.nadir_bus, theirs.p_mw)


def test_a_failed_initialisation_is_not_simulated(tmp_path, simulator_of):
    """Two units alone need more field than their exciters' ceiling allows, before any trip."""
    study = load_study(island_copy(tmp_path, edits=[{"model": "SEXS", "set": {"EMAX": 2.0}}]))
    [outcome] = simulator_of(study).label(scenario(study, [190, 0, 0, 0, 50], [0], 4))
    assert outcome.status is Status.NO_POWER_FLOW
    assert outcome.detail.startswith("initialisation fails") and "SEXS" in outcome.detail


def test_the_fingerprint_follows_what_decides_a_label(small_study, ieee39):
    recipes = [
        Recipe(small_study, SETTINGS, "andes"),
        Recipe(small_study, SETTINGS, "compiled"),
        Recipe(small_study, SimulationSettings(), "andes"),
        Recipe(ieee39, SETTINGS, "andes"),
    ]
    assert len({recipe.fingerprint for recipe in recipes}) == 4
    assert Recipe(small_study, SETTINGS, "andes").fingerprint == recipes[0].fingerprint


@pytest.mark.parametrize("limit_pu", [2.0, 2.1])
def test_a_regulator_beyond_its_limit_is_no_steady_start(tmp_path, simulator_of, limit_pu):
    """Only another state reads this one, and ANDES's own test looks before it clips."""
    data = {"KA": 50, "TA": 0.05, "KE": 1, "TE": 0.4, "KF1": 0.05, "TF1": 1, "VRMIN": -8}
    data |= {"E1": 7, "SE1": 0.1, "E2": 8, "SE2": 0.3, "VRMAX": limit_pu}
    edit = {"model": "SEXS", "replace_with": "IEEEX1", "set": data}
    study = load_study(island_copy(tmp_path, edits=[edit]))
    strained = [scenario(study, [p_mw, 0, 0, 0, 50], [0], 4) for p_mw in (180, 185, 190)]
    easy = scenario(study, [90, 50, 50, 30, 30], [40], 4)
    simulator = simulator_of(study)
    *refused, sound = simulator.label(Scenarios.concatenate([*strained, easy]))
    assert sound.status is Status.STABLE
    assert all(o.status is Status.NO_POWER_FLOW and "IEEEX1" in o.detail for o in refused)
    if not isinstance(simulator, stock.StockSimulator):
        assert all(o.detail.endswith(f"IEEEX1 {o.strained_unit}") for o in refused)


def test_islands_whose_outcome_is_open_go_on_together(small_study, monkeypatch):
    short = SimulationSettings(horizon_s=2)
    points = [scenario(small_study, [90, 50, 50, 30, 30], [40], lost) for lost in (1, 2, 3, 4)]
    scenarios = Scenarios.concatenate(points)
    separate = Recipe(small_study, short, "andes").build().label(scenarios)
    assert sum(o.end_time_s > 1.5 * short.horizon_s for o in separate) >= 3

    monkeypatch.delattr(stock, "run_trial")
    together = Recipe(small_study, short, "andes", side_by_side=True).build().label(scenarios)
    for ours, theirs in zip(together, separate, strict=True):
        assert ours.status is theirs.status is Status.STABLE
        assert ours.end_time_s == theirs.end_time_s
        assert ours.nadir_hz == pytest.approx(theirs.nadir_hz, abs=1e-5)
