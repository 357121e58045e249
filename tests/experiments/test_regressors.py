import pytest

from experiments.regressors import fit_baselines
from fcuc.learning.metrics import nadir_metrics
from tests.learning import toy


def test_every_baseline_learns_and_the_linear_one_is_exact_on_a_plane():
    def plane_hz(points):
        return 50.0 - 0.005 * points.lost_mw + 0.0001 * points.load_mw

    train, test = toy.labels(400, 0, plane_hz), toy.labels(100, 1, plane_hz)
    baselines = fit_baselines(toy.GRID, train, "load", seed=0)
    scores = {name: nadir_metrics(model, test, 50.0).full for name, model in baselines.items()}
    assert scores["linear regression"].max_e == pytest.approx(0, abs=1e-9)
    assert scores["SVR"].r2 > 0.9
    assert scores["random forest"].r2 > 0.9
