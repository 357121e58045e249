"""Our stabilisers in stock ANDES, against their block diagrams."""

import numpy as np
import pytest
from numpy import polyadd, polymul

from fcuc.errors import InputError
from fcuc.grid.readers.corrections import correct_case
from tests.grid.models.bench import ROUND, Bench, lags, response

STAB2A = {"K2": 1.1, "T2": 4, "K3": 0.8, "T3": 2, "K4": 0.3, "K5": 0.9, "T5": 0.05, "HLIM": 9}
PSS2A = {"M": 2, "N": 2, "TW1": 5, "TW2": 6, "T6": 0.05, "TW3": 4, "TW4": 0, "T7": 3, "KS2": 0.4}
PSS2A |= {"KS3": 0.9, "T8": 0.2, "T9": 0.1, "KS1": 8, "T1": 0.2, "T2": 0.05, "T3": 0.1, "T4": 0.3}
PSS2A |= {"VSTMAX": 9, "VSTMIN": -9}
PLANTS = {
    "STAB2A": ("STAB2A", STAB2A),
    "PSS2A": ("PSS2A", PSS2A),
    "capped STAB2A": ("STAB2A", STAB2A | {"HLIM": 0.002}),
    "capped PSS2A": ("PSS2A", PSS2A | {"VSTMAX": 0.002, "VSTMIN": -0.002}),
} | {f"input {mode}": ("PSS2A", PSS2A | {"MODE": mode, "MODE2": 0}) for mode in (2, 4, 5)}


@pytest.fixture(scope="module")
def bench():
    exciter = {"GENROU": ROUND, "SEXS": {"K": 20, "EMAX": 9}}
    return Bench.run({name: (exciter | {m: data}, 0.6) for name, (m, data) in PLANTS.items()}, 2.0)


def assert_output(bench, plant, expected):
    output = bench.trace("PSS", "vsout", plant)
    assert output == pytest.approx(expected, abs=0.04 * np.abs(expected).max())


@pytest.mark.parametrize("plant", PLANTS)
def test_starts_flat_and_does_not_depend_on_the_rating(bench, plant):
    bench.assert_flat_start_and_any_rating("PSS", "vsout", plant)


def test_stab2a_follows_its_transfer_function(bench):
    numerator = polymul([-((1.1 * 4) ** 3) * 0.9**2, 0, 0, 0], polyadd([0.8], 0.3 * lags(2)))
    transfer = numerator, lags(4, 4, 4, 2, 0.05, 0.05)
    power = bench.change("SynGen", "Pe", "STAB2A") / 9
    assert_output(bench, "STAB2A", response(transfer, bench.time_s, power))


@pytest.mark.parametrize("plant", ["PSS2A", "input 2", "input 4", "input 5"])
def test_pss2a_follows_its_transfer_functions(bench, plant):
    def through(numerator, denominator, signal):
        return response((numerator, denominator), bench.time_s, signal)

    def machine(variable):
        return bench.change("SynGen", variable, plant)

    first = {
        "PSS2A": machine("omega"),
        "input 2": through([1 / (120 * np.pi), 0], lags(0.04), bench.change("ACNode", "a", plant)),
        "input 4": (machine("tm") - machine("te")) / 9,
        "input 5": bench.change("ACNode", "v", plant),
    }[plant]
    first = through([5 * 6, 0, 0], lags(5, 6, 0.05), first)
    second = through([0.4 * 4, 0], lags(4, 3), machine("Pe") / 9) * (plant == "PSS2A")
    tracked = through(lags(0.2, 0.2), lags(0.1, 0.1, 0.1, 0.1), first + 0.9 * second)
    assert_output(bench, plant, through(8 * lags(0.2, 0.1), lags(0.05, 0.3), tracked - second))


@pytest.mark.parametrize("model", ["STAB2A", "PSS2A"])
def test_stops_at_its_limits_and_reaches_the_exciter(bench, model):
    output = bench.trace("PSS", "vsout", f"capped {model}")
    assert np.abs(output).max() == pytest.approx(0.002, abs=1e-5)
    error = bench.change("Exciter", "vi", model) + bench.change("ACNode", "v", model)
    assert error == pytest.approx(bench.trace("PSS", "vsout", model), abs=1e-5)


@pytest.mark.parametrize(
    ("data", "message"), [({"MODE": 6}, "MODE is 6, but must be 0 or"), ({"N": 2}, "M times N")]
)
def test_what_pss2a_cannot_do_is_refused(data, message):
    with pytest.raises(InputError, match=f"PSS2A 7: {message}"):
        correct_case({"PSS2A": [{"idx": 7} | data]}, 100)
