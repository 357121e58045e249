import numpy as np
import pytest
from scipy import signal

from fcuc.dynamics.outcome import Status
from fcuc.dynamics.protocol import SimulationSettings
from fcuc.dynamics.stock import StockSimulator
from fcuc.errors import InputError
from fcuc.grid.readers.records import in_group
from fcuc.grid.readers.study import load_study
from fcuc.grid.readers.units import read_units, write_units
from tests.conftest import ISLAND
from tests.studies import island_copy, losing, with_column

EVERY_PART = ["machine", "exciter", "governor"]
KINDS = {
    "Coal": "steam",
    "GasA": "Combined cycle",
    "GasB": "combustion_turbine",
    "Oil": "hydro",
    "Waste": "nuclear",
}


def without_dynamics(case):
    for model in set(case) - {"Bus", "Line", "PQ", "PV", "Slack", "Shunt", "Area", "_config"}:
        case[model] = []
    case["_config"] = [{"section": "System", "key": "freq", "value": 50}]
    for generator in case["PV"] + case["Slack"]:
        generator["Sn"] = 250


def lag(seconds, lead_s=0.0):
    return np.array([lead_s, 1.0]), np.array([seconds, 1.0])


def through(blocks, values, time_s):
    for numerator, denominator in blocks:
        values = signal.lsim((np.trim_zeros(numerator, "f"), denominator), values, time_s)[1]
    return values


def test_each_kind_responds_as_its_documented_transfer_function(tmp_path):
    entries = [{"units": [name], "kind": kind} for name, kind in KINDS.items()]
    study = load_study(island_copy(tmp_path, typical_dynamics=[{"replace": EVERY_PART}, *entries]))
    own = load_study(ISLAND / "study.yaml")
    assert (own.typical_dynamics, study.typical_dynamics) == ((), tuple(KINDS))
    assert study.grid.inertia_mws == pytest.approx(own.grid.inertia_mws)
    assert [m.droop_mw_per_hz for m in study.grid.machines] == pytest.approx(
        [unit.p_max_mw / (0.05 * 50) for unit in study.grid.units[:4]] + [0]
    )

    outcome, run = StockSimulator(study, SimulationSettings()).trace(losing(study, 4))
    assert outcome.status is Status.STABLE and outcome.breach is None
    gas, time_s = [lag(11.7, 5), lag(0.5), lag(0.1)], np.arange(0, 10, 0.01)
    chest = [lag(0.1), lag(0.15), lag(0.3)]
    paths = {
        "Coal": [(0.3, chest), (0.42, [*chest, lag(8)]), (0.28, [*chest, lag(8), lag(0.4)])],
        "GasA": [(2 / 3, gas), (1 / 3, [*gas, lag(300)])],
        "GasB": [(1, gas)],
        "Oil": [(1, [lag(38, 5), *[lag(0.5)] * 4])],
    }
    for unit in study.grid.units[:4]:
        column = run.machines.index(unit.name)
        speed_hz, power_mw = (
            np.interp(time_s, run.time_s, values[:, column])
            for values in (run.rotor_speed_hz, run.mechanical_mw)
        )
        asked_mw = np.maximum(50 - speed_hz - 0.036, 0) / (0.05 * 50) * unit.p_max_mw
        expected_mw = sum(k * through(blocks, asked_mw, time_s) for k, blocks in paths[unit.name])
        assert expected_mw.max() > 1
        assert power_mw - power_mw[0] == pytest.approx(expected_mw, abs=0.03 * expected_mw.max())


def test_a_kind_changes_no_unit_that_has_a_model_and_is_written_back(tmp_path):
    path = island_copy(tmp_path)
    with_column(tmp_path, "kind", "geothermal")
    with_column(tmp_path, "co2_t_per_mwh", 0.25)
    study = load_study(path)
    assert study.identity == load_study(ISLAND / "study.yaml").identity and not study.warnings
    write_units(tmp_path / "next.csv", study.grid.units)
    units = read_units(tmp_path / "next.csv")
    assert {(unit.kind, unit.co2_t_per_mwh) for unit in units} == {("geothermal", 0.25)}


def test_only_the_named_parts_of_the_named_units_are_replaced(tmp_path):
    entry = {"units": ["gasa"], "kind": "steam", "replace": ["governor"]}
    study = load_study(island_copy(tmp_path, typical_dynamics=[entry]))
    own = load_study(ISLAND / "study.yaml")
    assert study.typical_dynamics == ("GasA",) and len(study.case["WSIEG1"]) == 1
    for group in ("SynGen", "Exciter"):
        assert list(in_group(study.case, group)) == list(in_group(own.case, group))
    assert len(list(in_group(study.case, "TurbineGov"))) == 4


@pytest.mark.parametrize(
    ("change_case", "entry", "cause"),
    [
        (None, {"units": ["Peat"]}, r"typical_dynamics\.0: the units table has no Peat"),
        (None, {"replace": ["governor"]}, "unit Coal: it has no kind"),
        (None, {"kind": "steam", "inertia_s": 4}, "unit Coal: it has a machine model"),
        (None, {"replace": ["exciter"], "inertia_s": 4}, "unit Coal: it keeps its machine"),
        (without_dynamics, {"kind": "tidal"}, "its kind is 'tidal'; those with .* steam"),
        (without_dynamics, {"kind": "steam", "rating_mva": 100}, "rated 100 MVA, below"),
        (without_dynamics, {"kind": "steam", "transient_reactance_pu": 0.2}, "must lie between"),
        (without_dynamics, {}, "unit Coal: needs one synchronous machine"),
    ],
)
def test_what_cannot_be_fitted_is_refused(tmp_path, change_case, entry, cause):
    with pytest.raises(InputError, match=cause):
        load_study(island_copy(tmp_path, change_case, typical_dynamics=[entry]))
