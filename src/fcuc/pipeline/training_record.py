"""What a training run keeps of its labels and its test, for figures and for later reports."""

import json
import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fcuc.arrays import Floats
from fcuc.errors import StorageError
from fcuc.reporting.content import Accuracy, Sampling, Score
from fcuc.reporting.figures.accuracy import predicted_against_true
from fcuc.reporting.figures.canvas import save_figure
from fcuc.reporting.figures.sampling import edges_around, labels_by_round
from fcuc.tracking.run import Run
from fcuc.tracking.tracker import Tracker

logger = logging.getLogger(__name__)
FORMAT_VERSION = 1
_ARTIFACT = "evidence.json"
_SCOPES = {"roi": "Region of interest", "full": "Full range"}


@dataclass(frozen=True, eq=False)
class TrainingRecord:
    scores: dict[str, Any]
    true_nadir_hz: Floats  # of the stable test labels
    predicted_nadir_hz: Floats
    sampling: Sampling

    @property
    def accuracy(self) -> Accuracy:
        scores = tuple(
            Score(title, found["max_e"], found["med_e"], found["mea_e"], found["r2"])
            for scope, title in _SCOPES.items()
            if (found := self.scores["metrics"][scope])["r2"] is not None
        )
        classifier = self.scores["stability"]
        return Accuracy(
            self.true_nadir_hz,
            self.predicted_nadir_hz,
            scores,
            classifier["accuracy"],
            classifier["unstable_recall"],
        )


def log(run: Run, found: TrainingRecord, out: Path, limit_hz: float, nominal_hz: float) -> None:
    sampling = found.sampling
    content = {
        "format_version": FORMAT_VERSION,
        "scores": found.scores,
        "true_nadir_hz": found.true_nadir_hz.tolist(),
        "predicted_nadir_hz": found.predicted_nadir_hz.tolist(),
        "strategy": sampling.strategy,
        "round": sampling.round.tolist(),
        "nadir_hz": [None if np.isnan(value) else value for value in sampling.nadir_hz.tolist()],
        "unstable": sampling.unstable.tolist(),
    }
    run.log_text(json.dumps(content), _ARTIFACT)
    figures = {"sampling.png": labels_by_round([sampling], edges_around(limit_hz, nominal_hz))}
    if len(found.true_nadir_hz):
        figures["accuracy.png"] = predicted_against_true(
            found.true_nadir_hz, found.predicted_nadir_hz, limit_hz
        )
    for name, figure in figures.items():
        save_figure(out / name, figure)
        run.log_file(out / name)


def read(tracker: Tracker, run_id: str) -> TrainingRecord | None:
    """None if it cannot be had. A model is still usable without its training run."""
    try:
        content = json.loads(tracker.read_text(run_id, _ARTIFACT))
        if content["format_version"] > FORMAT_VERSION:
            raise ValueError("a newer release of fcuc wrote it")
        nadir_hz, unstable = np.array(content["nadir_hz"], float), np.array(content["unstable"])
        return TrainingRecord(
            content["scores"],
            np.array(content["true_nadir_hz"]),
            np.array(content["predicted_nadir_hz"]),
            Sampling(content["strategy"], np.array(content["round"]), nadir_hz, unstable),
        )
    except (StorageError, ValueError, KeyError, TypeError) as error:
        logger.warning("Cannot read %s of run %s: %s", _ARTIFACT, run_id, error)
        return None
