"""The compiled simulator against stock ANDES, along whole trajectories."""

import numpy as np
import pytest

from fcuc.dynamics.outcome import Status
from fcuc.dynamics.protocol import SimulationSettings
from fcuc.dynamics.recipe import Recipe, choose_recipe
from fcuc.grid.readers.study import load_study
from fcuc.labeling.space import draw_scenarios
from tests.studies import island_copy, losing, scenario, study_of_case, with_column

SETTINGS = SimulationSettings(horizon_s=6)


def agree(study, point, settings=SETTINGS):
    """Asserts agreement, and gives stock ANDES's trajectory."""
    (ours, run), (theirs, stock) = (
        Recipe(study, settings, name).build().trace(point) for name in ("compiled", "andes")
    )
    assert ours.status is theirs.status is Status.STABLE
    assert ours.nadir_hz == pytest.approx(theirs.nadir_hz, abs=1e-3)
    assert run.machines == stock.machines
    after = run.time_s > run.trip_time_s + 0.3
    largest_mw = np.abs(stock.mechanical_mw).max()
    for name, tolerance in {
        "frequency_hz": 2e-3,
        "rotor_speed_hz": 2e-3,
        "voltage_pu": 2e-3,
        "mechanical_mw": 1e-3 * largest_mw,
    }.items():
        columns = zip(getattr(run, name).T, getattr(stock, name).T, strict=True)
        worst = max(
            np.abs(a - np.interp(run.time_s, stock.time_s, b))[after].max() for a, b in columns
        )
        assert worst < tolerance, name
    assert ours.nadir_hz < study.grid.frequency_hz - 0.02  # something did happen
    return stock


def test_39_buses_with_a_governor_at_its_limit(ieee39_ideal):
    point = scenario(ieee39_ideal, [1000, 0, 700, 0, 0, 300, 0, 0, 500, 450], [700, 0, 500, 600], 2)
    stock = agree(ieee39_ideal, point)
    g1_mw, g9_mw = (stock.mechanical_mw[:, stock.machines.index(name)] for name in ("G1", "G9"))
    assert g1_mw.max() < 1040 and np.ptp(g1_mw) / 1040 < 0.3 * np.ptp(g9_mw) / 1684


def test_anti_windup_limits_of_valves_and_exciters(tmp_path):
    edits = [{"model": "SEXS", "where": {"idx": "GasB"}, "set": {"EMAX": 1.75}}]
    path = island_copy(tmp_path, edits=edits)
    with_column(tmp_path, "overload_mw", 30)
    limited = load_study(path)
    point = scenario(limited, [90, 118, 90, 30, 30], [40], 0)
    stock = agree(limited, point)
    assert stock.mechanical_mw[:, 0].max() < 140  # GasA's valve is at VMAX

    path = island_copy(tmp_path)
    with_column(tmp_path, "overload_mw", 30)
    free = load_study(path)
    _, unlimited = Recipe(free, SETTINGS, "compiled").build().trace(point)
    assert unlimited.voltage_pu[-1, 1] > stock.voltage_pu[-1, 1] + 0.002  # GasB's is at EMAX


@pytest.mark.parametrize("step_s", [0.05, 0.0125])
def test_a_valve_that_glides_into_its_limit_stops_there(small_study, step_s):
    """So smooth a run needs one iteration a step, in which a limit is not yet believed."""
    point = scenario(small_study, [0, 0, 57, 0, 39], [114], 4)
    agree(small_study, point, SimulationSettings(horizon_s=6, step_s=step_s))


@pytest.mark.parametrize("fixture", ["small_study", "ieee39"])
def test_no_nadir_owes_anything_to_stopping_newtons_method_early(request, fixture):
    study = request.getfixturevalue(fixture)
    scenarios = draw_scenarios(study, 0, "test", 0, 150)
    usual, strict = (
        [
            outcome.nadir_hz
            for outcome in Recipe(study, settings, "compiled").build().label(scenarios)
        ]
        for settings in (SimulationSettings(), SimulationSettings(tolerance=1e-8))
    )
    assert usual == pytest.approx(strict, abs=1e-4)


@pytest.mark.parametrize(
    ("case", "dyr", "lost"),
    [
        ("kundur/kundur_full.xlsx", None, 1),
        ("ieee14/ieee14_full.xlsx", None, 1),
        ("ieee14/ieee14.raw", "ieee14/ieee14.dyr", 2),
        ("ieee14/ieee14_exac1.xlsx", None, 1),  # initialised by iteration
    ],
)
def test_cases_that_andes_ships(tmp_path, case, dyr, lost):
    study = study_of_case(tmp_path, case, dyr)
    assert study.psse_torque == bool(dyr)
    point = losing(study, lost)
    point.p_mw[0, :2] += np.array([1, -1]) * 0.3 * point.p_mw[0, 1]  # not the template's point
    agree(study, point)


@pytest.mark.parametrize(("name", "unit"), [("npcc", "G55"), ("wecc", "G12")])
def test_the_large_bundled_studies(name, unit):
    study = load_study(name)
    agree(study, losing(study, [u.name for u in study.grid.units].index(unit)))


def test_a_trip_that_makes_voltages_jump_far_is_solved():
    """Newton's method diverges across these trips unless it factorises at every iteration."""
    study = load_study("wecc")
    points = draw_scenarios(study, 0, "train", 0, 150, "largest")[np.array([40, 146])]
    for name in ("compiled", "andes"):
        outcomes = Recipe(study, SimulationSettings(), name).build().label(points)
        assert [outcome.status for outcome in outcomes] == [Status.ANGLE, Status.STABLE], name


def test_governors_that_the_corrections_replace(tmp_path):
    hydro = {"R": 0.05, "r": 0.3, "Tr": 5, "Tf": 0.05, "Tg": 0.3, "Tw": 1, "GMAX": 1, "VELM": 0.2}
    edits = [
        {"model": "TGOV1", "where": {"idx": "GasA"}, "replace_with": "HYGOV", "set": hydro},
        {"model": "TGOV1", "where": {"idx": "GasB"}, "replace_with": "TG2"},
        {"model": "TGOV1", "where": {"idx": "Oil"}, "replace_with": "GAST"},
    ]
    study = load_study(island_copy(tmp_path, edits=edits))
    agree(study, scenario(study, [90, 50, 50, 30, 45], [40], 4))


def test_a_label_does_not_depend_on_the_rest_of_its_batch(ieee39, compiled39):
    scenarios = draw_scenarios(ieee39, 1, "test", 0, 300)
    scenarios.load_p_mw[7] = np.nan
    together = compiled39.label(scenarios)
    assert together[7].status is Status.NO_POWER_FLOW
    assert sum(outcome.status.is_unstable for outcome in together) >= 3
    assert compiled39.label(scenarios[::-1])[::-1] == together


def test_a_model_that_cannot_be_compiled_falls_back_by_name(tmp_path, caplog):
    def add_python_model(case):
        case["FreqDiv"] = [{"idx": bus, "bus": bus} for bus in range(1, 7)]

    study = load_study(island_copy(tmp_path, add_python_model))
    assert choose_recipe(study, SETTINGS, "auto").name == "andes"
    assert "FreqDiv" in caplog.text


def test_compiled_is_chosen_where_it_applies(small_study):
    assert choose_recipe(small_study, SETTINGS, "auto").name == "compiled"
    assert choose_recipe(small_study, SETTINGS, "andes").name == "andes"
