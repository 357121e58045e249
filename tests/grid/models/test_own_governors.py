"""Our governors in stock ANDES, while the grid's speed falls by 0.5 %."""

import numpy as np
import pytest
from numpy import polyadd, polymul

from fcuc.errors import InputError
from fcuc.grid.readers.corrections import correct_case
from fcuc.grid.readers.own_governors import own_limited, own_steady_state_pu
from fcuc.grid.readers.records import with_defaults
from tests.grid.models.bench import LOADING, Bench, lags, response

FALL_PU = 0.005
GGOV1 = {"Rselect": -1, "Flag": 0, "R": 0.05, "Kpgov": 12, "Kigov": 20, "Kdgov": 1, "Tdgov": 0.5}
GGOV1 |= {"Tact": 0.2, "Tb": 0.3, "Tc": 0.1, "Teng": 0.2, "Ropen": 9, "Ka": 0}
GGOV1 |= {"Kpload": 0, "Kiload": 0}
WSIEG1 = {"T1": 0.2, "T2": 0.1, "UO": 9, "T5": 1, "T6": 0.4, "K1": 0.3, "K3": 0.4, "K5": 0.2}
CURVE = {"GV1": 0.4, "PGV1": 0.6, "GV2": 0.8, "PGV2": 0.8, "GV3": 1.0, "PGV3": 1.0}
FREE = {"GGOV1": GGOV1, "WSIEG1": WSIEG1}
# The data that differ, and the power added in the end, by hand.
SETTLING = {
    "GGOV1": ({}, 1.5 * FALL_PU / 0.05),
    "GGOV1 on power": ({"Rselect": 1, "Tpelec": 0.1}, FALL_PU / 0.05),
    "GGOV1 on demand": ({"Rselect": -2, "Kdgov": 0}, 1.5 * FALL_PU / 0.05),
    "GGOV1 dead band": (
        {"db": 0.002, "Kpgov": 4, "Kigov": 12, "Kdgov": 0, "Tact": 0.05},
        1.5 * (FALL_PU - 0.002) / 0.05,
    ),
    "GGOV1 shaft pump": ({"Flag": 1}, 1.5 * (0.6 + 0.1) * (1 - FALL_PU) - 1.5 * 0.6),
    "GGOV1 valve": ({"Vmax": 0.62, "Tact": 0.005}, 1.5 * 0.02),
    "GGOV1 load limit": ({"Ldref": 0.64, "Kpload": 2, "Kiload": 2, "Tfload": 0.5, "Tsa": 5}, 0.04),
    "GGOV1 integral load limit": ({"Ldref": 0.64, "Kiload": 1, "Tfload": 0.2, "Tsa": 5}, 0.04),
    "GGOV1 load control": ({"Rselect": 1, "Tpelec": 0.1, "Kimw": 0.03}, 0),
    "WSIEG1": ({}, 0.9 * 20 * FALL_PU),
    "WSIEG1 dead band": ({"db1": 0.002}, 0.9 * 20 * (FALL_PU - 0.002)),
    "WSIEG1 curve": (CURVE, 0.9 * 0.5 * 20 * FALL_PU),
    "WSIEG1 backlash": ({"db2": 0.01, "PMAX": 0.7}, 0.9 * (0.7 - 0.01) - LOADING),
    "WSIEG1 valve": ({"PMAX": 0.7}, 0.9 * 0.7 - LOADING),
}
RAMPING = {
    "GGOV1 actuator": ({"Ropen": 0.004}, 1.5 * 0.004),
    "GGOV1 acceleration": ({"Ka": 2, "Aset": 0.002}, 1.5 * 0.004),
    "GGOV1 error": ({"maxerr": 0.0002}, 1.5 * 20 * 0.0002),
    "WSIEG1 servo": ({"UO": 0.004}, 0.9 * 0.004),
}
BLOCKED = {"WSIEG1 blocked": {"PMAX": 0, "IBLOCK": 3}, "GGOV1 above its limit": {"Vmax": 0.5}}
CAPPED = {"GGOV1 capped": {"Dm": 2}, "WSIEG1 capped": CURVE}


def data_of(plant):
    model = plant.split()[0]
    changes = (BLOCKED | CAPPED).get(plant) or (SETTLING | RAMPING)[plant][0]
    data = with_defaults(model, FREE[model] | changes)
    data |= own_limited(model, data, 0.62) if plant in CAPPED else {}
    return model, {key: data[key] for key in data.keys() - {"idx", "syn", "name"}}


@pytest.fixture(scope="module")
def bench():
    plants = {}
    for plant in SETTLING | RAMPING | BLOCKED | CAPPED:
        model, data = data_of(plant)
        damping = 0 if data.get("Rselect") == 1 else 80  # it would count as electrical power
        plants[plant] = {"GENCLS": {"M": 8, "xd1": 0.2, "D": damping}, model: data}, 0
    return Bench.run(plants, end_s=12, step_s=0.05, fall_pu=FALL_PU)


def added_pu(bench, plant):
    return bench.change("SynGen", "tm", plant) / 9


@pytest.mark.parametrize("plant", SETTLING | RAMPING)
def test_starts_flat_and_does_not_depend_on_the_rating(bench, plant):
    bench.assert_flat_start_and_any_rating("SynGen", "tm", plant, power=True)


@pytest.mark.parametrize("plant", SETTLING)
def test_settles_where_it_should(bench, plant):
    settled_pu = added_pu(bench, plant)[-1000:].mean()
    assert settled_pu == pytest.approx(SETTLING[plant][1], abs=0.002)


@pytest.mark.parametrize("plant", RAMPING)
def test_rises_no_faster_than_its_limit(bench, plant):
    power = added_pu(bench, plant)
    assert (power[-1] - power[-1001]) / 2 == pytest.approx(RAMPING[plant][1], rel=0.03)


@pytest.mark.parametrize("plant", BLOCKED)
def test_a_unit_with_no_room_gives_nothing(bench, plant):
    assert np.abs(added_pu(bench, plant)).max() < 1e-4


@pytest.mark.parametrize("plant", CAPPED)
def test_stops_at_the_power_that_it_is_limited_to(bench, plant):
    assert LOADING + added_pu(bench, plant).max() == pytest.approx(0.62, abs=1e-4)


@pytest.mark.parametrize("plant", ["GGOV1 valve", "GGOV1 load limit", "WSIEG1 valve"])
def test_the_stated_maximum_is_the_simulated_one(plant):
    model, data = data_of(plant)
    assert own_steady_state_pu(model, data)[1] == pytest.approx(LOADING + SETTLING[plant][1])


@pytest.mark.parametrize("plant", ["GGOV1", "GGOV1 on power", "GGOV1 load control", "WSIEG1"])
def test_the_stated_droop_is_the_simulated_one(plant):
    assert own_steady_state_pu(*data_of(plant))[0] * FALL_PU == pytest.approx(SETTLING[plant][1])


def test_they_follow_their_transfer_functions(bench):
    pid = polyadd(polymul([12, 20], lags(0.5)), [1, 0, 0])
    valve = polyadd([*lags(0.5, 0.2), 0], 0.05 * pid)
    stages = polyadd(polyadd(0.3 * lags(1, 0.4), 0.4 * lags(0.4)), [0.2])
    for model, transfer in {
        "GGOV1": (1.5 * polymul(pid, lags(0.1)), polymul(valve, lags(0.1, 0.1, 0.3))),
        "WSIEG1": (20 * polymul(lags(0.1), stages), lags(0.2, 0.2, 0.3, 1, 0.4)),
    }.items():
        expected = response(transfer, bench.time_s, -bench.change("SynGen", "omega", model))
        assert added_pu(bench, model) == pytest.approx(expected, abs=5e-4), model


@pytest.mark.parametrize(
    ("model", "data", "message"),
    [
        ("GGOV1", {"Rselect": 0}, "Rselect is 0, but must be 1 or -1 or -2"),
        ("WSIEG1", {"err": 0.001}, "err is 0.001, but must be 0"),
        ("WSIEG1", {"K1": 0, "K3": 0, "K5": 0}, "K1, K3, K5 and K7 add up to no power"),
    ],
)
def test_what_they_cannot_do_is_refused(model, data, message):
    with pytest.raises(InputError, match=f"{model} 7: {message}"):
        correct_case({model: [{"idx": 7, "syn": 1} | data]}, 100)
