from pathlib import Path

import numpy as np
import pytest

from fcuc.errors import InputError
from fcuc.grid.case import copy_case
from fcuc.grid.readers.case import read_case
from fcuc.grid.readers.corrections import correct_case, with_psse_torque
from tests.grid.readers.andes_runs import simulate

PUBLIC = Path(__file__).parents[4] / "shared/data/psse-generator-trip"
MACHINE = {"GENROU": [{"idx": 1, "gen": 1, "Sn": 500, "D": 1}], "PV": [{"idx": 1, "p0": 4}]}
FILTER = ("A1", "A2", "A3", "A4", "A5", "A6")


@pytest.mark.skipif(not PUBLIC.exists(), reason="the public PSS/E case is not beside the checkout")
def test_public_case_follows_psse():
    loaded = read_case(PUBLIC / "FourBusMulti.raw", PUBLIC / "FourBus_multigen.dyr")
    case = with_psse_torque(correct_case(loaded.case, loaded.base_mva)[0], loaded.base_mva)
    model = "FCUC_REGCA1"
    plant = next(plant for plant in case[model] if loaded.machine_ids[plant["gen"]] == "SW")
    case["Toggle"] = [{"model": model, "dev": plant["idx"], "t": 1.0}]
    case["BusFreq"] = [{"bus": bus["idx"]} for bus in case["Bus"]]
    system = simulate(case, tf=12)

    series = system.dae.ts
    assert 60 * series.y[:, system.BusFreq.f.a].min() == pytest.approx(59.28, abs=0.01)
    psse = np.loadtxt(PUBLIC / "psse_machine_speeds.csv", delimiter=",", skiprows=1)
    mean_speed_hz = 60 * series.x[:, system.GENROU.omega.a].mean(axis=1)
    expected_hz = np.interp(series.t, psse[:, 0], psse[:, 1:].mean(axis=1))
    assert mean_speed_hz == pytest.approx(expected_hz, abs=0.015)


@pytest.mark.parametrize(
    ("model", "data"),
    [
        *[(model, {}) for model in ("IEESGO", "IEEEG1", "HYGOV", "HYGOVDB", "HYGOV4", "TG2")],
        ("IEEEST", {"A4": 0}),
        ("Line", {"bus1": 1, "bus2": 1, "b2": 0.5}),
        ("REECB1", {"reg": 1, "VMIN": 0.9, "VMAX": 1.1, "VFLAG": 1, "Kqv": 0}),
        ("GGOV1", {"Kpload": 0}),
    ],
)
def test_corrects_once_and_leaves_its_input_alone(model, data):
    converter = {"REGCA1": [{"idx": 1}]} if "reg" in data else {}
    case = MACHINE | converter | {"Bus": [{"idx": 1}], model: [{"idx": 1, "syn": 1} | data]}
    before = copy_case(case)
    corrected, notes = correct_case(case, 100)
    assert case == before != corrected
    assert notes
    assert correct_case(corrected, 100) == (corrected, ())


def test_a_turbine_rating_of_its_own_is_honoured():
    case = MACHINE | {"IEESGO": [{"idx": 1, "syn": 1, "Tn": 300, "K1": 20, "PMAX": 1}]}
    (governor,) = correct_case(case, 100)[0]["IEESGO"]
    assert (governor["K1"], governor["PMAX"], governor["Tn"]) == (60, 3, 100)


@pytest.mark.parametrize(
    "values", [(1, 0.1, 0.3, 0, 2, 0.4), (1, 0, 0.3, 0, 2, 0.4), (0, 0, 0.3, 0, 2, 0)]
)
def test_a_rewritten_stabiliser_filter_is_the_same_filter(values):
    def response(a1, a2, a3, a4, a5, a6):
        s = np.array([0.3j, 2j, 11j])
        return (1 + a5 * s + a6 * s**2) / (1 + a1 * s + a2 * s**2) / (1 + a3 * s + a4 * s**2)

    case = {"IEEEST": [dict(zip(FILTER, values, strict=True))]}
    (stabiliser,) = correct_case(case, 100)[0]["IEEEST"]
    assert stabiliser["A4"] > 0
    assert response(*(stabiliser[key] for key in FILTER)) == pytest.approx(response(*values))


def test_psse_torque_adds_the_output_to_the_damping():
    assert with_psse_torque(MACHINE, 100)["GENROU"][0]["D"] == pytest.approx(1 + 400 / 500)


@pytest.mark.parametrize(
    ("model", "data", "message"),
    [
        ("TGOV1", {"R": 0}, "R is 0"),
        ("GAST", {"R": -0.05}, "must be positive"),
        ("IEESGO", {"K1": -20}, "K1 is -20"),
        ("IEEEG1", {"syn2": 2}, "cross-compound"),
        ("HYGOVDB", {"dbL": -0.001}, "dead band"),
        ("HYGOV", {"Tg": 0, "Tf": 0}, "Tg must be positive"),
        ("IEEEST", dict.fromkeys(FILTER, 0) | {"A5": 1}, "more zeros than poles"),
    ],
)
def test_what_data_cannot_mend_is_refused_by_name(model, data, message):
    with pytest.raises(InputError, match=f"{model} 7: .*{message}"):
        correct_case(MACHINE | {model: [{"idx": 7, "syn": 1} | data]}, 100)
