"""How well the predictors do on held-out labels.

An error is the predicted nadir less the simulated one. A positive error is optimistic: it could
pass an insecure schedule.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from fcuc.arrays import Floats
from fcuc.errors import InputError
from fcuc.labeling.dataset import Dataset
from fcuc.learning.network import NadirPredictor, StabilityNetwork
from fcuc.learning.settings import ROI_DROP_HZ

OPTIMISM_WEIGHT = 4.0  # in the promotion score, against 1 for a cautious error


@dataclass(frozen=True)
class Accuracy:
    """Largest, median and mean absolute error in Hz, and R². None where samples are too few."""

    max_e: float | None
    med_e: float | None
    mea_e: float | None
    r2: float | None
    samples: int

    @classmethod
    def of(cls, predicted_hz: Floats, simulated_hz: Floats) -> Self:
        if not len(simulated_hz):
            return cls(None, None, None, None, 0)
        errors = np.abs(predicted_hz - simulated_hz)
        r2 = float(1 - np.mean(errors**2) / simulated_hz.var()) if np.ptp(simulated_hz) else None
        largest, median, mean = (float(f(errors)) for f in (np.max, np.median, np.mean))
        return cls(largest, median, mean, r2, len(errors))


@dataclass(frozen=True)
class NadirMetrics:
    roi: Accuracy  # simulated drops within the region of interest
    full: Accuracy  # every stable label


@dataclass(frozen=True)
class StabilityMetrics:
    accuracy: float | None
    unstable_recall: float | None  # the share of unstable labels that the network objects to
    samples: int
    unstable_samples: int


def nadir_metrics(
    predictor: NadirPredictor, labels: Dataset, nominal_hz: float, roi_drop_hz: float = ROI_DROP_HZ
) -> NadirMetrics:
    predicted_hz, simulated_hz = predicted_and_simulated_hz(predictor, labels)
    roi = simulated_hz >= nominal_hz - roi_drop_hz
    return NadirMetrics(
        Accuracy.of(predicted_hz[roi], simulated_hz[roi]), Accuracy.of(predicted_hz, simulated_hz)
    )


def stability_metrics(network: StabilityNetwork, labels: Dataset) -> StabilityMetrics:
    labels = labels[labels.stable | labels.unstable]
    right = (network.margin(labels.scenarios) < 0) == labels.unstable
    caught = right[labels.unstable]
    accuracy, recall = (float(hits.mean()) if len(hits) else None for hits in (right, caught))
    return StabilityMetrics(accuracy, recall, len(right), len(caught))


def predicted_and_simulated_hz(predictor: NadirPredictor, labels: Dataset) -> tuple[Floats, Floats]:
    """The nadirs of the stable labels."""
    if not labels.stable.any():
        return np.empty(0), np.empty(0)
    return predictor.nadir_hz(labels.scenarios[labels.stable]), labels.nadir_hz[labels.stable]


def held_out_errors_hz(
    predictor: NadirPredictor, labels: Dataset, nominal_hz: float, roi_drop_hz: float = ROI_DROP_HZ
) -> Floats:
    """Signed errors where either nadir lies in the region of interest.

    A deep drop that is predicted as shallow counts too: those are the errors that do harm.
    """
    predicted_hz, simulated_hz = predicted_and_simulated_hz(predictor, labels)
    matters = np.maximum(predicted_hz, simulated_hz) >= nominal_hz - roi_drop_hz
    return (predicted_hz - simulated_hz)[matters]


def margin_hz(errors_hz: Floats, coverage: float) -> float:
    """The margin that covers the optimism of a new sample with probability `coverage`.

    This is the split-conformal quantile. Where the errors are too few to certify the coverage,
    it is the largest of them.
    """
    if not 0 < coverage <= 1:
        raise InputError(f"a margin's coverage must be above 0 and at most 1, not {coverage:g}")
    if not len(errors_hz):
        raise InputError(
            "the model has no held-out errors in the region of interest to take a margin from: "
            "give a fixed margin, or train with more labels"
        )
    rank = min(math.ceil(coverage * (len(errors_hz) + 1)), len(errors_hz))
    return max(float(np.sort(errors_hz)[rank - 1]), 0.0)


def promotion_score_hz(errors_hz: Floats) -> float:
    """Mean absolute error with optimistic errors weighted most. Lower is better."""
    if not len(errors_hz):
        raise InputError("no held-out label lies in the region of interest: draw more of them")
    return float(np.mean(np.where(errors_hz > 0, OPTIMISM_WEIGHT * errors_hz, -errors_hz)))
