import numpy as np

from fcuc.dynamics.outcome import Status
from fcuc.labeling.dataset import Dataset
from fcuc.learning.error_model import ErrorModel
from tests.learning import toy

FRESH = toy.scenarios(500, seed=9)
WINDY = FRESH.wind_mw[:, 0] > 160


def rough_when_windy(points):
    noise_hz = np.random.default_rng(0).normal(0, 0.1, len(points))
    return toy.true_nadir_hz(points) + noise_hz * (points.wind_mw[:, 0] > 160)


def outlook(labels, seed=0):
    error_model = ErrorModel(toy.GRID, FRESH, toy.LIMIT_HZ, 1.6, seed)
    for count in range(400, len(labels) + 1, 400):
        error_model.fit(labels[:count])
    return error_model.outlook(FRESH)


def test_it_learns_the_drop_and_where_it_cannot():
    drop, log_error = outlook(toy.labels(1600, nadir_hz=rough_when_windy, unstable_above_mw=999))
    true_drop = (toy.NOMINAL_HZ - toy.true_nadir_hz(FRESH)) / (toy.NOMINAL_HZ - toy.LIMIT_HZ)
    assert np.median(np.abs(drop - true_drop)[~WINDY]) < 0.03
    assert WINDY[np.argsort(-log_error)[:40]].mean() > 0.85


def test_a_batch_with_no_nadir_is_harmless_and_a_seed_decides_the_result():
    labels = Dataset.concatenate([toy.labels(400), toy.unlabelled(400, Status.NO_POWER_FLOW)])
    first = np.array(outlook(labels))
    assert np.isfinite(first).all()
    assert np.array_equal(first, outlook(labels))
    assert not np.array_equal(first, outlook(labels, seed=1))
