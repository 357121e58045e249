"""The simulated plant is the scheduled plant, and the guard notices when it is not."""

import json
from dataclasses import replace

import numpy as np
import pytest

from fcuc.dynamics import trial
from fcuc.dynamics.guard import guarded
from fcuc.dynamics.outcome import Status
from fcuc.dynamics.protocol import SimulationSettings
from fcuc.dynamics.recipe import Recipe
from fcuc.dynamics.stock import StockSimulator
from fcuc.grid.readers import study as study_reader
from fcuc.grid.readers.field_ceilings import ceiling_pu
from fcuc.grid.readers.schedule import read_schedule
from fcuc.grid.readers.study import load_study
from fcuc.grid.readers.wind_plant import type3_farm
from fcuc.grid.scenarios import Scenarios
from tests.conftest import ISLAND, ROOT
from tests.grid.readers.test_governors import FREE
from tests.studies import island_copy, scenario, with_column

GOVERNED = {"Coal": 190 / 220, "GasA": 120 / 140, "GasB": 120 / 140, "Oil": 95 / 110}


def point(study, p_mw, wind_mw, load_mw, lost):
    p_mw = np.array([p_mw], float)
    loads = study.grid.share_load(np.array([load_mw]))
    return Scenarios(p_mw > 0, p_mw, np.array([[wind_mw]], float), *loads, np.array([lost]))


def stock(study, scenario):
    return StockSimulator(study, SimulationSettings()).trace(scenario)


def every_governor(folder):
    """A 100 MVA unit of each model, at 60 of its 62 MW, beside a large one and one to lose."""
    plants = dict.fromkeys(FREE, (100, 62)) | {"large": (2000, 2000), "lost": (400, 400)}
    case = {name: [] for name in ("Bus", "Line", "PV", "GENCLS", *FREE)}
    rows = [(ISLAND / "units.csv").read_text().splitlines()[0]]
    for bus, (name, (mva, max_mw)) in enumerate(plants.items(), 1):
        case["Bus"].append({"idx": bus})
        case["Line"].append({"bus1": bus, "bus2": 99, "Sn": mva, "r": 0, "x": 0.1})
        case["PV"].append({"idx": name, "bus": bus, "Sn": mva})
        machine = {"idx": name, "bus": bus, "gen": name, "Sn": mva, "M": 8, "xd1": 0.2, "D": 10}
        case["GENCLS"].append(machine)
        model = name if name in FREE else "TGOV1"
        case[model].append({"idx": name, "syn": name} | FREE[model])
        rows.append(f"{name},{bus},1,10,{max_mw},1,1,1,999,999,1,1")
    case["Bus"].append({"idx": 99})
    case |= {"Slack": [case["PV"].pop()], "PQ": [{"bus": 99, "p0": 18.0}]}
    path = island_copy(folder, wind_farms=[], load_range_mw=[1000, 2000])
    (folder / "case.json").write_text(json.dumps(case))
    (folder / "units.csv").write_text("\n".join(rows))
    (folder / "forecast.csv").write_text("period,load_mw\n1,1800\n")
    study = load_study(path)
    names = [unit.name for unit in study.grid.units]
    p_mw = np.array([[{"large": 800.0, "lost": 300.0}.get(name, 60.0) for name in names]])
    loads, lost = study.grid.share_load(p_mw.sum(axis=1)), np.array([names.index("lost")])
    return study, Scenarios(p_mw > 0, p_mw, np.zeros((1, 0)), *loads, lost)


def peaks_mw(run):
    return {model: run.mechanical_mw[:, run.machines.index(model)].max() for model in FREE}


def test_every_governor_stops_at_p_max(tmp_path, simulator_of):
    study, trip = every_governor(tmp_path)
    outcome, run = simulator_of(study).trace(trip)
    assert (outcome.status, outcome.breach) == (Status.STABLE, None)
    assert peaks_mw(run) == pytest.approx(dict.fromkeys(FREE, 62.0), abs=0.25)


def test_every_governor_stops_short_by_its_derating(tmp_path):
    study, trip = every_governor(tmp_path)
    derating_mw = np.array([[1.0 * (unit.name in FREE) for unit in study.grid.units]])
    simulator = Recipe(study, SimulationSettings(), "compiled").build()
    outcome, run = simulator.trace(replace(trip, derating_mw=derating_mw))
    assert (outcome.status, outcome.breach) == (Status.STABLE, None)
    assert peaks_mw(run) == pytest.approx(dict.fromkeys(FREE, 61.0), abs=0.25)


def test_the_guard_fires_on_every_governor_that_is_not_limited(tmp_path, monkeypatch):
    monkeypatch.setattr(study_reader, "limit_turbines", lambda case, _: (case, []))
    study, trip = every_governor(tmp_path)
    outcome, run = stock(study, trip)
    assert outcome.status is Status.STABLE and "has only 62" in outcome.breach
    for model in FREE:
        others_free = [replace(u, overload_mw=1e3 * (u.name != model)) for u in study.grid.units]
        grid = replace(study.grid, units=tuple(others_free))
        breach = guarded(replace(outcome, breach=None), run, grid, trip).breach
        assert breach.startswith(f"the turbine of {model} gives")


def test_an_overload_is_granted_up_to_the_governors_own_limit(tmp_path):
    path = island_copy(tmp_path)
    with_column(tmp_path, "overload_mw", 25)
    study = load_study(path)
    assert [m.governor_max_mw for m in study.grid.machines[:2]] == pytest.approx([215, 140])
    outcome, run = stock(study, scenario(study, [188, 50, 50, 30, 30], [40], 3))
    assert outcome.breach is None and 193 < run.mechanical_mw[:, 0].max() < 215


def test_a_unit_scheduled_above_its_maximum_is_a_breach(small_study):
    outcome, _ = stock(small_study, scenario(small_study, [100, 50, 50, 30, 58], [40], 3))
    assert outcome.status is Status.STABLE and "turbine of Waste" in outcome.breach


def test_the_released_day_fails_in_hours_8_to_23(ieee39_ideal):
    """It was called secure while governors ran on to their machines' ratings."""
    day = read_schedule(ROOT / "tests" / "data" / "beyond_maximum.csv", ieee39_ideal.grid, 24)
    periods, lost = np.nonzero(day.on)
    compiled = Recipe(ieee39_ideal, SimulationSettings(), "compiled").build()
    outcomes = compiled.label(
        day.scenarios(ieee39_ideal.grid, ieee39_ideal.forecast, periods, lost)
    )
    failed = {t + 1 for t, o in zip(periods, outcomes, strict=True) if (o.nadir_hz or 0) < 59}
    assert failed == set(range(8, 24))


def hopeful_farm(case):
    """Its plant control answers a fall in frequency with power, whatever the wind."""
    farm = type3_farm("W", case["Bus"][5], 120, 100)
    farm["PV"][0] |= {"subidx": "1", "p0": 0.3}
    farm["REPCA1"][0] |= {"Fflag": 1, "Dup": 24, "Ddn": 24, "Kpg": 1, "Kig": 0, "Tg": 0.1}
    farm["REPCA1"][0] |= {"femax": 9, "femin": -9, "Pmax": 1.2, "Pmin": -1.2}
    for model in ("PV", "REGCA1", "REECA1", "REPCA1"):
        case.setdefault(model, []).extend(farm[model])


def hopeful(tmp_path, overload_mw=0):
    farms = [{"name": "Ridge", "bus": 6, "capacity_mw": 120, "id": "1"}]
    path = island_copy(tmp_path, hopeful_farm, wind_farms=farms)
    with_column(tmp_path, "overload_mw", overload_mw)
    study = load_study(path)
    return study, point(study, [95, 60, 60, 0, 50], 30, 292.9, 0)


@pytest.mark.parametrize(("overload_mw", "nadir_hz"), [(30, 48.60), (0, 47.76)])
def test_a_farm_gives_no_wind_that_is_not_there(tmp_path, simulator_of, overload_mw, nadir_hz):
    """With the overload, the governors run on to their own limits."""
    study, trip = hopeful(tmp_path, overload_mw)
    outcome, run = simulator_of(study).trace(trip)
    assert (outcome.nadir_hz, outcome.breach) == (pytest.approx(nadir_hz, abs=0.01), None)
    assert run.converter_mw[run.time_s > 1].max() < 30.3


def test_the_guard_fires_on_a_farm_that_is_not_limited(tmp_path, monkeypatch):
    monkeypatch.setattr(trial, "limit_converters", lambda *_: None)
    outcome, _ = stock(*hopeful(tmp_path))
    assert outcome.nadir_hz == pytest.approx(49.12, abs=0.02)
    assert outcome.breach.startswith("Ridge gives 7") and "has only 30" in outcome.breach


@pytest.mark.parametrize(
    ("simulator_of", "overload_mw"),
    [("andes", 0), ("compiled", 0), ("compiled", 30)],  # stock ANDES takes a minute over the last
    indirect=["simulator_of"],
)
def test_a_temperature_limit_that_acts_late_is_waited_for(tmp_path, simulator_of, overload_mw):
    """With the overload, the valves open at first, and the first ten seconds look sound."""

    def gas_turbines(case):
        data = {"R": 0.05, "T1": 0.4, "T2": 0.1, "T3": 10.0, "KT": 5.0, "VMAX": 1.0, "VMIN": 0}
        case["GAST"] = [data | {"idx": n, "syn": n, "AT": at} for n, at in GOVERNED.items()]
        del case["TGOV1"]

    path = island_copy(tmp_path, gas_turbines)
    with_column(tmp_path, "overload_mw", overload_mw)
    study = load_study(path)
    trip = point(study, [162, 102, 0, 0, 50], 10, 321.7, 4)
    outcome, run = simulator_of(study, step_s=0.1).trace(trip)
    assert outcome.status is Status.FREQUENCY_COLLAPSE
    if overload_mw:
        assert run.frequency_hz[(run.time_s > 0.4) & (run.time_s < 10)].min() > 49.5


def test_turbine_fractions_scale_the_response(tmp_path):
    def nadir_hz(name, **own):
        def steam_turbines(case):
            data = {
                "T1": 0,
                "T2": 0,
                "T3": 0.2,
                "PMIN": 0,
                "T4": 0.3,
                "T5": 6,
                "T6": 0.4,
                "T7": 0.1,
            }
            case["IEEEG1"] = [data | own | {"idx": n, "syn": n} for n in GOVERNED]
            del case["TGOV1"]

        study = load_study(island_copy(tmp_path / name, steam_turbines))
        return stock(study, point(study, [110, 60, 60, 0, 50], 30, 307.8, 1))[0].nadir_hz

    given_hz = nadir_hz("given", K=20, UO=9, UC=-9, PMAX=1, K1=0.24, K3=0.56)
    assert given_hz == pytest.approx(48.82, abs=0.01)
    restated_hz = nadir_hz("restated", K=16, UO=7.2, UC=-7.2, PMAX=0.8, K1=0.3, K3=0.7)
    assert given_hz == pytest.approx(restated_hz, abs=1e-6)


def test_the_guard_fires_on_a_field_above_its_ceiling(small_study):
    trip = scenario(small_study, [90, 50, 50, 30, 30], [40], 3)
    outcome, run = stock(small_study, trip)
    assert outcome.breach is None
    run.field_pu[40, 1] = 5.5
    breach = guarded(outcome, run, small_study.grid, trip).breach
    assert breach.startswith("the exciter of GasA gives 5.50 pu, above its ceiling of 5.1")


def test_a_rotating_exciters_ceiling_is_where_saturation_takes_the_regulators_output():
    data = {"KE": 1.0, "E1": 3.0, "SE1": 0.1, "E2": 4.0, "SE2": 0.3}
    assert ceiling_pu("IEEEX1", data | {"VRMAX": 4.0 * 1.3}) == pytest.approx(4.0)
    assert ceiling_pu("IEEEX1", data | {"VRMAX": 3.0 * 1.1}) == pytest.approx(3.0)
    assert ceiling_pu("IEEEX1", data | {"VRMAX": 6.0, "SE1": 0, "SE2": 0}) == pytest.approx(6.0)
