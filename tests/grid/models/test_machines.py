"""Our machines in stock ANDES. PSS/E's own results judge two of them in test_simulate.py."""

import numpy as np
import pytest

from tests.grid.models.bench import LOADING, ROUND, Bench

SALIENT = ROUND | {"xd": 1.1, "xq": 0.7}
UNSATURATED = {"S10": 0, "S12": 0}
# A round rotor whose second q-axis winding does nothing is a salient one.
AS_SALIENT = SALIENT | {"xq1": 0.7, "Tq10": 1e6}
PLANTS = {
    "GENROE": ("GENROE", ROUND),
    "GENSAL": ("GENSAL", SALIENT),
    "GENSAE": ("GENSAE", SALIENT),
    "linear GENROE": ("GENROE", ROUND | UNSATURATED),
    "linear GENROU": ("GENROU", ROUND | UNSATURATED),
    "linear GENSAL": ("GENSAL", SALIENT | UNSATURATED),
    "linear GENSAE": ("GENSAE", SALIENT | UNSATURATED),
    "salient GENROU": ("GENROU", AS_SALIENT | UNSATURATED),
    "salient GENROE": ("GENROE", AS_SALIENT),
}


@pytest.fixture(scope="module")
def bench():
    return Bench.run({name: ({m: data}, 0.5 - 0.5j) for name, (m, data) in PLANTS.items()}, 2.0)


@pytest.mark.parametrize("model", ["GENROE", "GENSAL", "GENSAE"])
@pytest.mark.parametrize("variable", ["delta", "XadIfd"])
def test_starts_flat_and_does_not_depend_on_the_rating(bench, model, variable):
    bench.assert_flat_start_and_any_rating("SynGen", variable, model)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("linear GENROE", "linear GENROU"),
        ("linear GENSAL", "salient GENROU"),
        ("linear GENSAE", "salient GENROU"),
    ],
)
@pytest.mark.parametrize("variable", ["delta", "XadIfd"])
def test_without_saturation_it_is_the_machine_of_andes(bench, ours, theirs, variable):
    expected = bench.trace("SynGen", variable, theirs)
    assert bench.trace("SynGen", variable, ours) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("variable", ["delta", "vf"])
def test_gensae_saturates_as_genroe_does(bench, variable):
    """Their starts come from different formulas."""
    salient, round_ = (bench.trace("SynGen", variable, p)[0] for p in ("GENSAE", "salient GENROE"))
    assert salient == pytest.approx(round_, abs=1e-6)
    assert abs(salient - bench.trace("SynGen", variable, "linear GENSAE")[0]) > 0.01


def test_gensal_adds_its_saturation_to_the_field_of_the_phasor_diagram(bench):
    reactive = bench.trace("SynGen", "Qe", "GENSAL")[0] / 9
    current = (LOADING - 1j * reactive) / 1.02
    behind_xq = 1.02 + (0.003 + 0.7j) * current
    direct = -(current * np.exp(-1j * np.angle(behind_xq))).imag
    flux = abs(behind_xq) - (0.7 - 0.3) * direct
    # The root of a parabola is straight, through S(1.0) 1.0 = 0.1 and S(1.2) 1.2 = 0.48.
    saturation = np.interp(flux, [1.0, 1.2], np.sqrt([0.1, 0.48])) ** 2
    expected = flux + (1.1 - 0.3) * direct + saturation
    assert bench.trace("SynGen", "vf", "GENSAL")[0] == pytest.approx(expected, abs=1e-5)
