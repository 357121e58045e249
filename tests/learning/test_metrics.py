import json
from dataclasses import asdict
from types import SimpleNamespace

import numpy as np
import pytest
from sklearn.metrics import r2_score

from fcuc.dynamics.outcome import Outcome, Status
from fcuc.errors import InputError
from fcuc.labeling.dataset import Dataset
from fcuc.learning.metrics import (
    held_out_errors_hz,
    margin_hz,
    nadir_metrics,
    promotion_score_hz,
    stability_metrics,
)
from tests.learning import toy

SIMULATED_HZ = [49.5, 49.0, 48.9, 48.0, 47.0]
PREDICTED_HZ = np.array([49.6, 48.8, 48.9, 49.0, 47.5])
PREDICTOR = SimpleNamespace(nadir_hz=lambda points: PREDICTED_HZ[: len(points)])
LABELS = Dataset(
    toy.scenarios(8),
    tuple(Outcome(Status.STABLE, nadir_hz=nadir) for nadir in SIMULATED_HZ)
    + tuple(Outcome(s) for s in (Status.ANGLE, Status.LOW_VOLTAGE, Status.SIMULATOR_FAILURE)),
)


def test_nadir_metrics_match_a_hand_calculation():
    metrics = nadir_metrics(PREDICTOR, LABELS, 50.0)
    roi, full = metrics.roi, metrics.full
    assert (roi.max_e, roi.med_e, roi.mea_e, roi.samples) == pytest.approx((0.2, 0.1, 0.1, 3))
    assert (full.max_e, full.med_e, full.mea_e) == pytest.approx((1.0, 0.2, 0.36))
    assert full.r2 == pytest.approx(r2_score(SIMULATED_HZ, PREDICTED_HZ))


@pytest.mark.parametrize("count", [0, 1])
def test_too_few_samples_give_none_and_valid_json(count):
    metrics = nadir_metrics(PREDICTOR, LABELS[:count], 50.0)
    assert json.loads(json.dumps(asdict(metrics), allow_nan=False))["roi"]["r2"] is None


def test_classifier_metrics_leave_out_simulator_failures():
    network = SimpleNamespace(
        margin=lambda points: np.array([1, 1, -1, 1, 1, -1, 1])[: len(points)]
    )
    metrics = stability_metrics(network, LABELS)
    assert (metrics.accuracy, metrics.unstable_recall) == pytest.approx((5 / 7, 1 / 2))
    assert stability_metrics(network, LABELS[:5]).unstable_recall is None


def test_a_deep_drop_predicted_as_shallow_counts_among_the_held_out_errors():
    assert held_out_errors_hz(PREDICTOR, LABELS, 50.0) == pytest.approx([0.1, -0.2, 0.0, 1.0])


def test_the_margin_covers_its_share_of_new_errors():
    draws = np.random.default_rng(0).normal(0, 0.01, (4000, 20))
    covered = [errors[-1] <= margin_hz(errors[:-1], 0.9) for errors in draws]
    assert np.mean(covered) == pytest.approx(0.9, abs=0.015)


def test_the_margin_at_its_edges():
    assert margin_hz(np.array([0.03, -0.5, 0.01]), 0.99) == 0.03
    assert margin_hz(np.array([-0.1, -0.2]), 1.0) == 0.0
    with pytest.raises(InputError, match="coverage"):
        margin_hz(np.array([0.1]), 95)
    with pytest.raises(InputError, match="no held-out errors"):
        margin_hz(np.empty(0), 0.9)


def test_the_promotion_score_prefers_a_cautious_error_to_a_smaller_optimistic_one():
    assert promotion_score_hz(np.array([-0.02])) < promotion_score_hz(np.array([0.01]))
    assert promotion_score_hz(np.array([-0.02, 0.01])) == pytest.approx(0.03)
