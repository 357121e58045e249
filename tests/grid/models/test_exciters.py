"""The exciters that we wrote or mended, in stock ANDES, against their block diagrams."""

import numpy as np
import pytest
from numpy import polyadd, polymul

from fcuc.errors import InputError
from fcuc.grid.case import copy_case
from fcuc.grid.models import OWN_MODELS, STAND_IN
from fcuc.grid.readers.corrections import correct_case
from fcuc.grid.readers.field_ceilings import ceiling_pu
from fcuc.grid.readers.records import andes_model
from tests.grid.models.bench import ROUND, Bench, lags, response

LINEAR = {"E1": 0, "SE1": 0, "E2": 0, "SE2": 0, "KE": 1, "TE": 0.3}
SATURATED = {"E1": 2.0, "SE1": 0.05, "E2": 3.0, "SE2": 0.2}
REGULATOR = {"TR": 0.03, "TB": 2, "TC": 1, "KA": 60, "TA": 0.05, "VRMAX": 30, "VRMIN": -30}
AC = LINEAR | REGULATOR | {"KC": 0, "KD": 0, "VAMAX": 40, "VAMIN": -40, "KF": 0.03, "TF": 0.8}
PID = {"kP": 20, "kI": 5, "kD": 3, "Td": 0.1, "KA": 2}
PI = {"TR": 0.03, "KA": 8, "TA1": 2, "TA2": 0.05, "TA3": 0.1, "TA4": 0.2, "KP": 0}
PI |= {"VR1": 9, "VRMAX": 9, "KF": 0.02, "TF1": 0.8, "TF2": 0.1}
FREE = {
    "EXST1": REGULATOR | {"VIMAX": 9, "VIMIN": -9, "KC": 0.1, "KF": 0.01, "TF": 0.8},
    "ESAC1A": AC,
    "EXAC2": AC | {"KB": 2, "KH": 0.5, "KL": 4, "VLR": 20},
    "ESAC6A": AC | {"TK": 0.1, "TA": 0.2, "VFELIM": 1, "KH": 0.5, "TH": 0.1, "TJ": 0.05},
    "AC8B": AC | PID,
    "ESDC1A": LINEAR | REGULATOR | {"KF": 0.03, "TF1": 0.8},
    "IEEET1": LINEAR | {"TR": 0.03, "KA": 60, "TA": 0.05, "VRMAX": 30, "KF": 0.03, "TF": 0.8},
    "IEEET2": LINEAR | REGULATOR | {"KF": 0.03, "TF1": 0.8, "TF2": 0.3},
    "SCRX": {"TATB": 0.3, "TB": 2, "K": 60, "TE": 0.05, "EMAX": 9, "CSWITCH": 1},
    "EXPIC1": LINEAR | PI,
}
COMPOUND = {
    "IEEET3": {"KP": 1.6, "KI": 1.1, "KA": 20},
    "ESST3A": {"KI": 0.8, "XL": 0.1, "KM": 8, "TM": 0.4, "VGMAX": 9},
    "ESST4B": {"KI": 0.8, "XL": 0.1, "KPR": 10, "KIR": 2, "KG": 0},
    "EXPIC1": {"KP": 4, "KI": 1.5},
}
FREE["ESDC2A"] = FREE["FCUC_ESDC2A"] = FREE["ESDC1A"]
FREE["EXDC2"] = FREE["IEEEX1"] = {"KF1": FREE["ESDC1A"]["KF"]} | FREE["ESDC1A"]


def loop(forward, feedback):
    numerator = polymul(forward[0], feedback[1])
    return numerator, polyadd(polymul(forward[1], feedback[1]), polymul(forward[0], feedback[0]))


def series(first, second):
    return polymul(first[0], second[0]), polymul(first[1], second[1])


AMPLIFIER, EXCITER, RATE = (60 * lags(1), lags(2, 0.05)), ([1], lags(0.3)), ([0.03, 0], lags(0.8))
# From the sensed voltage's fall to the field voltage, by the published diagrams and the data above.
TRANSFER = {
    "EXST1": loop(AMPLIFIER, ([0.01, 0], lags(0.8))),
    "ESAC1A": loop(series(AMPLIFIER, EXCITER), RATE),
    "EXAC2": loop(series(AMPLIFIER, loop(([2], lags(0.3)), ([0.5], [1]))), RATE),
    "ESAC6A": series(
        (60 * lags(0.1, 1), lags(0.2, 2)), loop(EXCITER, (0.5 * lags(0.05), lags(0.1)))
    ),
    "AC8B": (2 * polyadd(polymul([20, 5], lags(0.1)), [3, 0, 0]), [*lags(0.1, 0.05, 0.3), 0]),
    "ESDC1A": loop(series(AMPLIFIER, EXCITER), RATE),
    "IEEET2": series(loop(([60], lags(0.05)), ([0.03, 0], lags(0.8, 0.3))), EXCITER),
    "SCRX": (60 * lags(0.6), lags(2, 0.05)),
    "EXPIC1": series(
        loop((8 * lags(2, 0.1), [*lags(0.05, 0.2), 0]), ([0.02, 0], lags(0.8, 0.1))), EXCITER
    ),
}  # fmt: skip
# The data that bind, and the ceiling at a terminal voltage and field current. At E2 = 3 a saturated
# exciter needs (KE + SE2) E2 = 3.6.
CAPPED = {
    "EXST1": ("EXST1", {"VRMAX": 3.4}, lambda v, ifd: 3.4 * v - 0.1 * ifd),
    "ESAC1A": ("ESAC1A", SATURATED | {"VRMAX": 3.6}, lambda v, ifd: 3),
    "ESAC1A amplifier": ("ESAC1A", {"VAMAX": 3, "TA": 0}, lambda v, ifd: 3),
    "ESAC1A loaded": (
        "ESAC1A",
        {"VRMAX": 6, "KC": 1.2, "KD": 0.3, "TE": 0.02},
        lambda v, ifd: np.sqrt(0.75 * (6 - 0.3 * ifd) ** 2 - (1.2 * ifd) ** 2),
    ),
    "EXAC2": ("EXAC2", {"VRMAX": 3}, lambda v, ifd: 3),
    "EXAC2 field": ("EXAC2", {"VLR": 3.375}, lambda v, ifd: 3),  # KB KL (VLR - 3) = 3
    "ESAC6A": ("ESAC6A", {"VRMAX": 3.2, "TE": 0.02}, lambda v, ifd: 3.2 * v),
    "AC8B": ("AC8B", {"VRMAX": 3}, lambda v, ifd: 3),
    "AC8B field": ("AC8B", SATURATED | {"VFEMAX": 3.6}, lambda v, ifd: 3),
    "AC8B loaded": ("AC8B", {"VFEMAX": 4, "KD": 0.4}, lambda v, ifd: 4 - 0.4 * ifd),
    "ESDC1A": ("ESDC1A", SATURATED | {"VRMAX": 3.6}, lambda v, ifd: 3),
    "ESDC1A left to fcuc": ("ESDC1A", SATURATED | {"VRMAX": 0}, lambda v, ifd: 3),
    "IEEET1 left to fcuc": ("IEEET1", SATURATED | {"VRMAX": 0}, lambda v, ifd: 3),
    "IEEEX1 left to fcuc": ("IEEEX1", SATURATED | {"VRMAX": 0}, lambda v, ifd: 3),
    "EXDC2 left to fcuc": ("EXDC2", {"VRMAX": 0, "E2": 3, "SE2": 0}, lambda v, ifd: 3 * v),
    "ESDC2A": ("FCUC_ESDC2A", {"VRMAX": 3}, lambda v, ifd: 3 * v),
    "IEEET2": ("IEEET2", SATURATED | {"VRMAX": 3.6}, lambda v, ifd: 3),
    "SCRX": ("SCRX", {"EMAX": 3, "TE": 0.002}, lambda v, ifd: 3),
    "SCRX bus fed": ("SCRX", {"EMAX": 3, "CSWITCH": 0, "TE": 0}, lambda v, ifd: 3 * v),
    "EXPIC1": ("EXPIC1", {"EFDMAX": 3, "TE": 0}, lambda v, ifd: 3),
    "EXPIC1 source": (
        "EXPIC1",
        {"KP": 3.5, "VRMAX": 1, "TE": 0},
        lambda v, ifd: 3.5 * v - 0.577 * 0.08 * ifd,
    ),
}
pytestmark = pytest.mark.filterwarnings("ignore:invalid value")  # in branches that are not taken
SMALL_STEP, DEEP_SAG = -0.1j, -2.5j
PLANTS = {f"free {model}": (model, data, SMALL_STEP) for model, data in FREE.items()}
PLANTS |= {f"compound {model}": (model, data, SMALL_STEP) for model, data in COMPOUND.items()}
PLANTS |= {name: (model, FREE[model] | data, DEEP_SAG) for name, (model, data, _) in CAPPED.items()}
del PLANTS["free IEEET1"]  # it is ANDES's own, unless KE or VRMAX is 0
PLANTS["floor"] = ("AC8B", FREE["AC8B"] | {"VEMIN": 1.2}, 1.5j)
for name in ("ESDC2A", "EXDC2", "IEEEX1"):
    PLANTS[f"rheostat {name}"] = (name, FREE[name] | SATURATED | {"KE": 0, "VRMAX": 1}, SMALL_STEP)
PLANTS["rheostat"] = ("ESDC1A", FREE["ESDC1A"] | SATURATED | {"KE": 0, "VRMAX": 1}, SMALL_STEP)


@pytest.fixture(scope="module")
def bench():
    plants = {name: ({"GENROU": ROUND, m: data}, step) for name, (m, data, step) in PLANTS.items()}
    return Bench.run(plants, end_s=3.0)


def test_every_exciter_of_ours_is_covered():
    ours = {name for name in OWN_MODELS if andes_model(name).group == "Exciter"}
    assert {name.removeprefix(STAND_IN) for name in ours} <= FREE.keys() & CAPPED.keys()


@pytest.mark.parametrize("plant", PLANTS)
def test_starts_flat_and_does_not_depend_on_the_rating(bench, plant):
    bench.assert_flat_start_and_any_rating("SynGen", "vf", plant)


@pytest.mark.parametrize("model", TRANSFER)
def test_follows_its_transfer_function(bench, model):
    sensor = ([1], [1]) if model == "SCRX" else ([1], lags(0.03))
    fall = -bench.change("ACNode", "v", f"free {model}")
    expected = response(series(sensor, TRANSFER[model]), bench.time_s, fall)
    field = bench.change("SynGen", "vf", f"free {model}")
    assert field == pytest.approx(expected, abs=0.03 * expected.max())


@pytest.mark.parametrize("plant", CAPPED)
def test_stops_at_its_ceiling(bench, plant):
    field, current = (bench.trace("SynGen", name, plant) for name in ("vf", "XadIfd"))
    excess = field - CAPPED[plant][2](bench.trace("ACNode", "v", plant), current)
    assert excess.max() < 0.01  # an exciter lags a ceiling that falls
    assert excess[-1] > -0.02


def test_ac8b_stops_at_its_floor(bench):
    assert bench.trace("SynGen", "vf", "floor").min() == pytest.approx(1.2)


@pytest.mark.parametrize("plant", [name for name in PLANTS if name.startswith("rheostat")])
def test_a_self_excited_exciter_starts_at_a_tenth_of_its_range(bench, plant):
    assert bench.trace("Exciter", "VR", plant)[0] == pytest.approx(0.1)


def test_the_guards_ceiling_is_above_that_of_a_self_excited_exciter(bench):
    """Held at VRMAX = 1, it ends where KE E + B (E - A)^2 = 1; the points give A and B."""
    slope = np.sqrt(0.6) - np.sqrt(0.1)
    saturation = np.poly1d([slope, np.sqrt(0.1) - 2 * slope]) ** 2
    start = bench.trace("SynGen", "vf", "rheostat")[0]
    self_excitation = np.poly1d([(0.1 - saturation(start)) / start, 0])
    reached = (self_excitation + saturation - 1).roots.max()
    assert reached < ceiling_pu("ESDC1A", PLANTS["rheostat"][1]) < 1.25 * reached


@pytest.mark.parametrize("model", ["EXST1", "ESAC1A", "AC8B", "IEEET3", "ESST3A", "ESST4B"])
def test_corrects_once_and_leaves_its_input_alone(model):
    case = {"GENROU": [{"idx": 1, "Sn": 500}], model: [{"idx": 1, "syn": 1}]}
    before = copy_case(case)
    corrected, [note] = correct_case(case, 100)
    assert case == before != corrected
    assert note.startswith(model)
    assert correct_case(corrected, 100) == (corrected, ())


def test_exst1_with_no_limit_is_left_alone():
    case = {"EXST1": [{"idx": 1, "syn": 1, "VRMAX": 9999, "VRMIN": -9999}]}
    assert correct_case(case, 100) == (case, ())


def test_every_value_that_a_model_cannot_take_is_named():
    case = {"ESAC1A": [{"idx": 7, "syn": 1, "TE": 0}], "SCRX": [{"idx": 8, "syn": 2, "K": -1}]}
    with pytest.raises(InputError, match=r"(?s)(?=.*ESAC1A 7: TE is 0)(?=.*SCRX 8: K is -1)"):
        correct_case(case, 100)
