from dataclasses import replace

import numpy as np
import pytest

from fcuc.learning.variations import draw_variations
from tests.learning import toy


def balanced(points, losses_mw=7.0):
    load_mw = points.p_mw.sum(axis=1) + points.wind_mw.sum(axis=1) - losses_mw
    return replace(points, load_p_mw=points.load_p_mw * (load_mw / points.load_mw)[:, None])


def test_variations_are_balanced_new_and_within_limits():
    known = balanced(toy.scenarios(50))
    varied = draw_variations(toy.GRID, known, 500, np.random.default_rng(0))
    supply_mw = varied.p_mw.sum(axis=1) + varied.wind_mw.sum(axis=1)
    assert supply_mw - varied.load_mw == pytest.approx(7.0)
    assert (varied.p_mw >= varied.on * toy.GRID.p_min_mw).all()
    assert (varied.p_mw <= varied.on * toy.GRID.p_max_mw).all()
    assert ((varied.wind_mw >= 0) & (varied.wind_mw <= 200)).all()
    assert varied.on[np.arange(500), varied.lost].all()
    assert len(np.unique(varied.load_mw)) > 490
    assert np.mean(varied.lost == varied.p_mw.argmax(axis=1)) < 0.5


def test_labels_of_the_largest_unit_get_variations_of_the_largest_unit():
    known = balanced(toy.scenarios(50))
    known = replace(known, lost=known.p_mw.argmax(axis=1))
    varied = draw_variations(toy.GRID, known, 200, np.random.default_rng(0))
    assert (varied.lost == varied.p_mw.argmax(axis=1)).all()
