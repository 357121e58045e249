"""Our own models in a study: both simulators, the limits of the tables, and exported cases."""

import json
from dataclasses import replace

import numpy as np
import pytest

from fcuc.dynamics import replay
from fcuc.dynamics.compiled.template import build_template
from fcuc.dynamics.guard import guarded
from fcuc.dynamics.protocol import SimulationSettings
from fcuc.dynamics.recipe import Recipe
from fcuc.dynamics.stock import StockSimulator
from fcuc.errors import InputError
from fcuc.grid.models import OWN_MODELS
from fcuc.grid.readers import study as study_reader
from fcuc.grid.readers.case import read_case
from fcuc.grid.readers.field_ceilings import ceiling_pu
from fcuc.grid.readers.records import INFINITE_M_S, with_defaults
from fcuc.grid.readers.study import load_study
from tests.grid.models.test_exciters import CAPPED, FREE
from tests.studies import island_copy, scenario

SETTINGS = SimulationSettings(horizon_s=6)
UNITS = ("Coal", "GasA", "GasB", "Oil", "Waste")
MACHINE = {"xd": 1.4, "xq": 0.9, "xd1": 0.3, "xl": 0.15, "S10": 0.1, "S12": 0.4}
# What the units get instead, in order. Three studies have room for every model.
FIRST = {
    "GENROU": ("GENSAL",),
    "SEXS": ("ESAC1A",),
    "TGOV1": (None, "GGOV1", "WSIEG1"),
}
OTHERS = [
    {"GENROU": ("GENROE", "GENSAE"), "SEXS": ("ESAC6A", "EXPIC1", "IEEET2", "AC8B", "ESDC1A")},
    {"SEXS": ("EXAC2", "EXST1", "SCRX", "FCUC_ESDC2A"), "PSS": ("PSS2A", "STAB2A")},
]


def study_with(folder, models):
    def change(case):
        for old, replacements in models.items():
            for unit, new in zip(UNITS, replacements, strict=False):
                if old == "PSS":
                    case[new] = [{"idx": unit, "avr": unit}]
                elif new:
                    [record] = [record for record in case[old] if record["idx"] == unit]
                    case[old].remove(record)
                    kept = record if old == "GENROU" else {"idx": unit, "syn": unit}
                    data = MACHINE if old == "GENROU" else FREE.get(new, {})
                    case.setdefault(new, []).append(kept | data)

    return load_study(island_copy(folder, change))


def trip(study):
    return scenario(study, [120, 118, 118, 30, 30], [40], 4)


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    study = study_with(tmp_path_factory.mktemp("own"), FIRST)
    return study, *StockSimulator(study, SETTINGS).trace(trip(study))


def test_the_compiled_simulator_can_take_every_model(tmp_path, first):
    """The template holds the kernels' source, and checks its start against ANDES's."""
    studies = [first[0], *(study_with(tmp_path / str(k), m) for k, m in enumerate(OTHERS))]
    parts = [part for study in studies for part in build_template(study, SETTINGS).parts]
    converters = {name for name in OWN_MODELS if name.startswith(("GFM", "FCUC_RE"))}  # run apart
    assert OWN_MODELS.keys() - converters <= {part.program.name for part in parts}


def test_the_simulators_agree_and_the_turbines_stop_at_p_max(first):
    study, *stock = first
    compiled = Recipe(study, SETTINGS, "compiled").build().trace(trip(study))
    for outcome, run in (stock, compiled):
        assert (outcome.status, outcome.breach) == ("stable", None)
        assert outcome.nadir_hz == pytest.approx(stock[0].nadir_hz, abs=1e-3)
        assert outcome.voltage_pu == pytest.approx(stock[0].voltage_pu, abs=1e-3)
        power_mw = run.mechanical_mw[:, [run.machines.index(name) for name in ("GasA", "GasB")]]
        assert power_mw.max() < 120.01 and power_mw[-1].min() > 118.5


def test_values_left_at_0_keep_their_limits_in_both_simulators(tmp_path, simulator_of):
    """GasA's load limit is 0.75 of 140 MW, and GasB's field ends at `E2` times the voltage."""

    def change(case):
        for model, unit in (("TGOV1", "GasA"), ("SEXS", "GasB")):
            case[model] = [record for record in case[model] if record["idx"] != unit]
        limiter = {"Kpload": 0, "Kiload": 1, "Ldref": 0.75, "Tfload": 0.2, "Tsa": 5}
        case["GGOV1"] = [{"idx": "GasA", "syn": "GasA", "Flag": 0} | limiter]
        unset = {"VRMAX": 0, "E2": 1.8, "SE2": 0}
        case["EXDC2"] = [{"idx": "GasB", "syn": "GasB"} | FREE["EXDC2"] | unset]

    study = load_study(island_copy(tmp_path, change))
    loss = scenario(study, [100, 103, 100, 40, 30], [40], 3)
    _, run = simulator_of(study, horizon_s=6, step_s=0.1).trace(loss)
    assert run.mechanical_mw[-1, run.machines.index("GasA")] == pytest.approx(105, abs=0.2)
    field_pu = run.field_pu[:, run.machines.index("GasB")]
    assert field_pu[-1] == pytest.approx(1.8 * run.voltage_pu[-1, run.buses.index("2")], abs=0.005)


def test_the_guard_fires_on_a_governor_that_is_not_limited(tmp_path, monkeypatch):
    monkeypatch.setattr(study_reader, "limit_turbines", lambda case, _: (case, []))
    study = study_with(tmp_path, FIRST)
    outcome, run = StockSimulator(study, SETTINGS).trace(trip(study))
    for name in ("GasA", "GasB"):
        others_free = [replace(u, overload_mw=1e3 * (u.name != name)) for u in study.grid.units]
        grid = replace(study.grid, units=tuple(others_free))
        breach = guarded(replace(outcome, breach=None), run, grid, trip(study)).breach
        assert breach.startswith(f"the turbine of {name} gives")


@pytest.mark.parametrize("plant", CAPPED)
def test_the_guard_knows_the_ceiling_at_which_the_exciter_stops(plant):
    model, data, simulated = CAPPED[plant]
    known_pu = ceiling_pu(model, with_defaults(model, FREE[model] | data))
    if plant in ("EXAC2 field", "EXPIC1 source"):  # a limit ahead of the one that the guard knows
        assert simulated(1.0, 0.0) < known_pu < np.inf
    else:
        assert known_pu == pytest.approx(simulated(1.0, 0.0) / 0.75 ** (0.5 * ("KC" in data)))


def test_an_exported_case_says_what_it_needs_and_replays(tmp_path, first, small_study, capsys):
    study, outcome, _ = first
    path = tmp_path / "case.json"
    path.write_text(StockSimulator(study, SETTINGS).case_json(trip(study), outcome))
    [notice] = json.loads(path.read_text())["Summary"]
    assert "GGOV1" in notice["comment"] and f"python -m {replay.__name__}" in notice["comment2"]
    assert replay.main([str(path)]) == 0
    assert f"{outcome.nadir_hz:.3f} Hz" in capsys.readouterr().out
    assert read_case(path).case["FCUC_ESAC1A"] == study.case["FCUC_ESAC1A"]
    plain = StockSimulator(small_study, SETTINGS).case_json(trip(small_study), outcome)
    assert "Summary" not in json.loads(plain)


def test_a_study_refuses_an_infinite_bus(tmp_path):
    path = island_copy(tmp_path, lambda case: case["GENROU"][0].update(M=INFINITE_M_S))
    with pytest.raises(InputError, match="unit Coal is an infinite bus"):
        load_study(path)
