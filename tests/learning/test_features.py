from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fcuc.learning.features import aggregate_features, nadir_features, stability_features
from fcuc.learning.inputs import input_vectors
from fcuc.learning.network import ReluNetwork
from fcuc.learning.settings import FeatureSet
from tests.learning import toy

POINT = replace(
    toy.scenarios(1),
    on=np.array([[True, False, True, True]]),
    p_mw=np.array([[100.0, 0.0, 150.0, 200.0]]),
    wind_mw=np.array([[40.0]]),
    load_p_mw=np.array([[290.0, 195.0]]),
    lost=np.array([2]),
)
PAPER = [1, 0, 1, 1, 0, 0, 150, 0, 0]
SUMS = [150, 3 * 300 + 5 * 600, 120 + 240]


def test_features_match_a_hand_calculation():
    headroom = [*PAPER, 485, 0, 0, 1, 0, 0, 40, *SUMS, 200, 0, 0, 400]
    assert nadir_features(toy.GRID, "paper")(POINT)[0].tolist() == PAPER
    assert nadir_features(toy.GRID, "load")(POINT)[0].tolist() == [*PAPER, 485]
    assert nadir_features(toy.GRID, "headroom")(POINT)[0].tolist() == headroom
    assert nadir_features(toy.GRID, "full")(POINT)[0, -4:-2].tolist() == [290, 195]
    assert stability_features(toy.GRID, "paper")(POINT)[0].tolist() == [*PAPER, 100, 0, 150, 200]
    assert aggregate_features(toy.GRID)(POINT)[0].tolist() == SUMS


def test_a_feature_that_never_varied_is_ignored():
    points = replace(toy.scenarios(50), load_p_mw=np.full((50, 2), 0.1))
    scaled = nadir_features(toy.GRID, "load").standardised(points)
    assert scaled(points).std(axis=0) == pytest.approx([1] * 8 + [0, 0])
    assert scaled(points).mean(axis=0) == pytest.approx(0, abs=1e-12)
    assert scaled(POINT)[0, -1] == 0


@settings(derandomize=True, max_examples=20, deadline=None)
@given(st.sampled_from(FeatureSet), st.integers(0, 1000))
def test_folding_keeps_the_function(feature_set, seed):
    rng, points = np.random.default_rng(seed), toy.scenarios(30, seed)
    features = stability_features(toy.GRID, feature_set).standardised(points)
    weights = (rng.normal(size=(len(features.offset), 5)), rng.normal(size=(5, 2)))
    network = ReluNetwork(weights, (rng.normal(size=5), rng.normal(size=2)))
    folded = features.fold_into(network)
    assert folded(input_vectors(points)) == pytest.approx(network(features(points)))
