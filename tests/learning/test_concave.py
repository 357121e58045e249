"""The concave network keeps its shape whatever its parameters are."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from fcuc.grid.contingency import Contingency
from fcuc.grid.plants import Battery
from fcuc.grid.study import Study
from fcuc.labeling.space import draw_scenarios
from fcuc.learning.concave import Survivors, survivors_of
from fcuc.learning.concave_module import ConcaveModule
from fcuc.learning.perceptron import seeded_generator
from fcuc.learning.settings import NetworkSettings
from fcuc.learning.teacher import Targets
from fcuc.learning.training import train_concave
from tests import toys

GRID = replace(
    toys.star_grid(toys.large_fleet(16), farms=2),
    batteries=(Battery("Store", "hub", 30, 60, 30, 30),),
    events=(Contingency("both", (0, 1)),),
)
STUDY = Study("toy", GRID, {}, (), (), toys.day(1000), (900.0, 2000.0))
ROWS = draw_scenarios(STUDY, 0, "test", 0, 768, "infeeds", near_merit_order=True)
SOME = ROWS[:40]
SEEDS = given(st.integers(0, 10_000))
QUICK = settings(max_examples=15, derandomize=True, deadline=None)


def random_module(seed):
    module = ConcaveModule(GRID, ROWS, 1.0, (32, 8), generator := seeded_generator(seed))
    with torch.no_grad():
        for parameter in module.parameters():
            parameter += 0.7 * torch.randn(parameter.shape, generator=generator)
    return module


def random_state(rng):
    """As the relaxation may have it, with units partly on."""
    on = rng.random((len(SOME), len(GRID.resources)))
    return Survivors(on, 80 * rng.random(on.shape), 200 * rng.random(on.shape))


def limits_mw(network, state, drop_hz=1.0):
    drops_hz, context = np.full(len(SOME), drop_hz), network.context(SOME.lost, SOME.load_p_mw)
    totals = network.totals(state, drops_hz)
    return *network.tangents(totals, context, drops_hz), totals


@QUICK
@SEEDS
def test_it_is_concave_in_commitment_headroom_and_output(seed):
    network, rng = random_module(seed).to_arrays(), np.random.default_rng(seed)
    first, second, share = random_state(rng), random_state(rng), rng.random()
    between = Survivors(*(share * a + (1 - share) * b for a, b in zip(first, second, strict=True)))
    chord_mw = share * limits_mw(network, first)[0] + (1 - share) * limits_mw(network, second)[0]
    assert (limits_mw(network, between)[0] >= chord_mw - 1e-6).all()
    network.check(len(GRID.units), len(GRID.resources), 1, 1)


@QUICK
@SEEDS
def test_a_tangent_plane_touches_it_and_lies_above_it_everywhere(seed):
    network, rng = random_module(seed).to_arrays(), np.random.default_rng(seed)
    here, there = random_state(rng), random_state(rng)
    near = Survivors(*(a + 1e-6 * (b - a) for a, b in zip(here, there, strict=True)))
    value_mw, slopes, totals = limits_mw(network, here)
    gaps_mw = []
    for state in (there, near):
        other_mw, _, others = limits_mw(network, state)
        gaps_mw.append(value_mw + (slopes * (others - totals)).sum(axis=1) - other_mw)
    assert (gaps_mw[0] >= -1e-6).all() and np.abs(gaps_mw[1]).max() < 1e-6


@QUICK
@SEEDS
def test_the_nadir_is_the_drop_at_which_the_limit_meets_the_loss(seed):
    network = random_module(seed).to_arrays()
    left, drop_hz = survivors_of(network.weights, SOME), 60 - network.nadir_hz(SOME)
    rising_mw = [limits_mw(network, left, allowed_hz)[0] for allowed_hz in (0.3, 1.0, 2.0)]
    assert (np.diff(rising_mw, axis=0) >= 0).all()
    assert ((drop_hz <= 1.0) == (SOME.lost_mw <= rising_mw[1])).all()


def test_a_negative_slope_by_a_response_is_refused():
    network = random_module(0).to_arrays()
    broken = replace(network, weights=network.weights | {"slopes": -network.weights["slopes"]})
    with pytest.raises(ValueError, match="not concave"):
        broken.check(len(GRID.units), len(GRID.resources), 1, 1)


def test_it_learns_a_concave_truth_from_samples_that_show_every_unit_on_and_off():
    assert ROWS.on.any(axis=0).all() and not ROWS.on.all(axis=0).any()
    drop_hz = 60 - toys.Physics(GRID, gain=8).nadir_hz(ROWS)
    taught, none = Targets(ROWS[100:], drop_hz[100:]), Targets(ROWS[:0], drop_hz[:0])
    small = NetworkSettings(hidden=(16, 8), epochs=50)
    network, curves = train_concave(GRID, taught, none, small, 0, 1.0, 1.2)
    near = np.flatnonzero(np.abs(drop_hz[:100] - 1) < 0.3)
    assert np.abs(60 - network.nadir_hz(ROWS[near]) - drop_hz[near]).mean() < 0.02
    assert len(near) > 20 and len(curves["nadir.train_loss"]) == 50
