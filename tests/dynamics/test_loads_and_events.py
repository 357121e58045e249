"""Loads that follow voltage and frequency, and the check that an event took effect."""

from dataclasses import replace

import numpy as np
import pytest

import fcuc
from fcuc.dynamics import trial
from fcuc.dynamics.assumptions import with_constant_power_load
from fcuc.dynamics.compiled.template import Template
from fcuc.dynamics.criteria import Criteria
from fcuc.dynamics.outcome import Status
from fcuc.dynamics.protocol import SimulationSettings
from fcuc.dynamics.recipe import Recipe
from fcuc.dynamics.replay import main as replay
from fcuc.errors import InputError
from fcuc.grid.readers.study import load_study
from fcuc.grid.scenarios import Scenarios
from tests.studies import island_copy, scenario

EVENTS = [{"name": "port", "lose": ["load:6"]}, {"name": "tie", "lose": ["line:5:1"]}]
AS_PLAIN = {  # constant current, and constant impedance for the reactive power
    "FLoad": {"ap": 1, "aq": 2},
    "ZIP": {"kpp": 0, "kpi": 100, "kpz": 0, "kqp": 0, "kqi": 0, "kqz": 100},
}


def island(folder, devices=(), **keys):
    def add(case):
        for number, (model, load, values) in enumerate(devices):
            case.setdefault(model, []).append({"idx": f"D{number}", "pq": load} | values)

    return load_study(island_copy(folder, add, contingencies=EVENTS, **keys))


def trips(study, *names):
    known = [contingency.name for contingency in study.grid.contingencies]
    rows = [scenario(study, [55, 45, 45, 30, 37], [30], known.index(name)) for name in names]
    return Scenarios.concatenate([replace(row, events=study.grid.events) for row in rows])


def label(study, *names, simulator="compiled", **settings):
    built = Recipe(study, SimulationSettings(**settings), simulator).build()
    return built.label(trips(study, *names))


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return island(tmp_path_factory.mktemp("plain"))


@pytest.mark.parametrize("simulator", ["andes", "compiled"])
@pytest.mark.parametrize(
    "models", [{"Town": "FLoad", "Port": "FLoad"}, {"Port": "ZIP"}], ids=["all", "one"]
)
def test_a_dynamic_load_is_lost_as_a_plain_one_is(tmp_path, plain, simulator, models):
    study = island(tmp_path, [(model, load, AS_PLAIN[model]) for load, model in models.items()])
    [found], [expected] = (
        label(study, "port", simulator=simulator, horizon_s=4),
        label(plain, "port", horizon_s=4),
    )
    assert found.peak_hz == pytest.approx(50.76, abs=0.02)
    assert found.peak_hz == pytest.approx(expected.peak_hz, abs=0.002)
    assert found.high_voltage_pu == pytest.approx(expected.high_voltage_pu, abs=1e-3)


def test_an_exported_loss_of_a_dynamic_load_replays(tmp_path, capsys):
    study = island(tmp_path, dynamic_loads=[{"p_frequency_exponent": 2}])
    stock, trip = Recipe(study, SimulationSettings(), "andes").build(), trips(study, "port")
    (tmp_path / "trip.json").write_text(stock.prepare(trip)[0].to_json().replace("10.1", "1.0"))
    assert replay([str(tmp_path / "trip.json")]) == 0
    assert float(capsys.readouterr().out.split()[-2]) > 50.05


def test_load_that_follows_frequency_adds_to_the_droop(tmp_path):
    entry = {"p_voltage_exponent": 0, "p_frequency_exponent": 10, "q_zip": [0.5, 0.3, 0.2]}
    study = island(tmp_path, dynamic_loads=[entry])
    [found] = label(study, "Oil", until_settled=True)
    # From the island's case.json: rating over droop, of the machines that stay.
    droop_mw_per_hz = (220 / 0.05 + 2 * 140 / 0.04) / 50
    relief_mw_per_hz = 10 * trips(study, "Oil").load_mw[0] / 50
    drop_hz = found.p_mw[3] / (droop_mw_per_hz + relief_mw_per_hz)
    assert 50 - found.settled_hz == pytest.approx(drop_hz, rel=0.03)
    [stock] = label(study, "Oil", simulator="andes", horizon_s=4)
    assert stock.nadir_hz == pytest.approx(found.nadir_hz, abs=0.002)


def test_the_constant_power_assumption_reaches_dynamic_loads(tmp_path, plain):
    devices = [("FLoad", "Town", AS_PLAIN["FLoad"] | {"bp": 2}), ("ZIP", "Port", AS_PLAIN["ZIP"])]
    study = island(tmp_path, devices, load_model="power")
    assert any("load_model does not apply to load(s)" in warning for warning in study.warnings)
    changed = with_constant_power_load(study)
    assert changed is not study and with_constant_power_load(changed) is changed
    [found], [expected] = label(changed, "Coal"), label(with_constant_power_load(plain), "Coal")
    assert found.nadir_hz == pytest.approx(expected.nadir_hz, abs=1e-3)


def test_a_later_entry_replaces_earlier_ones_and_the_cases_own(tmp_path, plain):
    entries = [{"p_frequency_exponent": 1}, {"buses": [6], "p_zip": [0.4, 0, 0.6]}]
    own = [("ZIP", "Port", AS_PLAIN["ZIP"]), ("FLoad", "Town", {"u": 0})]
    study = island(tmp_path, own, dynamic_loads=entries, load_model="impedance")
    laws = [(r["pq"], r["kp"], r["ap"], r["bp"]) for r in study.case["FLoad"]]
    assert laws == [("Town", 100, 2, 1), ("Port", 40, 2, 0), ("Port", 60, 0, 0)]
    assert "ZIP" not in study.case and not study.warnings
    assert "FLoad data" in study.identity.keys() - plain.identity.keys()


@pytest.mark.parametrize(
    ("devices", "entries", "message"),
    [
        (
            [("FLoad", "Port", {"kp": 80})],
            [],
            "FLoad D0: .* active power for load Port add up to 80",
        ),
        ([("FLoad", "Port", {})] * 2, [], "add up to 200"),
        ([], [{"buses": [1]}], "dynamic_loads: there is no load at bus 1"),
        ([], [{"p_zip": [0.5, 0.2, 0.2]}], "p_zip add up to 0.9"),
        ([], [{"q_zip": [1, 0, 0], "q_voltage_exponent": 1}], "not both"),
    ],
)
def test_loads_that_make_no_sense_are_refused(tmp_path, devices, entries, message):
    with pytest.raises(InputError, match=message):
        island(tmp_path, devices, dynamic_loads=entries)


def test_a_device_that_a_study_cannot_account_for_is_refused_by_name(tmp_path):
    def add(case):
        case["SHAFT5"] = [{"idx": "long", "syn": case["GENROU"][0]["idx"]}]

    with pytest.raises(InputError, match=r"case\.json: SHAFT5 long: a study cannot account"):
        load_study(island_copy(tmp_path, add))
    load_study(island_copy(tmp_path, add, edits=[{"model": "SHAFT5", "remove": True}]))


def test_simulate_says_where_load_model_does_not_apply(tmp_path):
    island(tmp_path, [("FLoad", "Port", {})])
    keys = f"case={tmp_path}/case.json", "trip=3:1", "load_model=power", "simulator.horizon_s=5"
    result = fcuc.simulate(fcuc.configure(*keys, f"out={tmp_path}/out"))
    assert "load_model does not apply to load(s) Port" in result.text


@pytest.mark.parametrize("simulator", ["andes", "compiled"])
def test_a_switch_that_does_nothing_is_never_secure(plain, monkeypatch, simulator):
    monkeypatch.setattr(trial, "_switched_with", lambda *_: [])
    monkeypatch.setattr(Template, "surviving", Template.connected)
    names = "port", "tie", "GasA", "Ridge"  # GasA shares its bus with GasB
    for name, found in zip(
        names, label(plain, *names, simulator=simulator, horizon_s=1), strict=True
    ):
        assert found.status is Status.SIMULATOR_FAILURE and not Criteria(49).met_by(found)
        assert found.detail.startswith(f"the loss of {name} did not take effect")


@pytest.mark.parametrize("simulator", ["andes", "compiled"])
def test_losses_that_change_next_to_nothing_pass(tmp_path, simulator):
    def add(case):  # two lines to a bus with nothing on it
        case["Bus"].append({"idx": 7, "Vn": 132})
        spur = {"bus1": 5, "bus2": 7, "Vn1": 132, "Vn2": 132, "x": 0.01}
        case["Line"] += [spur | {"idx": "spur"}, spur | {"idx": "twin"}]

    keys = {"contingencies": [{"name": "idle", "lose": ["spur"]}]}
    keys["condensers"] = [
        {"name": "Spinner", "bus": 5, "rating_mva": 30, "inertia_s": 3, "cost_per_h": 1}
    ]
    study = load_study(island_copy(tmp_path, add, **keys))
    point = replace(scenario(study, [55, 45, 45, 30, 37, 0], [0.05], 0), events=study.grid.events)
    rows = replace(point, on=np.ones_like(point.on))[[0, 0, 0]]
    rows = replace(rows, lost=np.array([5, 6, 7]))
    assert [study.grid.contingencies[k].name for k in rows.lost] == ["Spinner", "Ridge", "idle"]
    settings = SimulationSettings(horizon_s=5, step_s=0.1)
    outcomes = Recipe(study, settings, simulator, side_by_side=True).build().label(rows)
    assert [outcome.status for outcome in outcomes] == [Status.STABLE] * 3
