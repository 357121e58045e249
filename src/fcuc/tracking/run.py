"""Writing to a run, and reading one back."""

import json
import math
import re
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from fcuc.labeling.dataset import Dataset
from fcuc.tracking.library import entities
from fcuc.tracking.store import Store

_LONGEST_VALUE = 6000  # MLflow's limit for a parameter; a tag's is higher


@dataclass(frozen=True)
class RunRecord:
    """A run as stored. `metrics` holds the last value of each."""

    id: str
    name: str
    status: str  # RUNNING, FINISHED, FAILED or KILLED
    params: dict[str, str]
    metrics: dict[str, float]
    tags: dict[str, str]

    @classmethod
    def of(cls, run: entities.Run) -> Self:
        info, data = run.info, run.data
        return cls(info.run_id, info.run_name, info.status, data.params, data.metrics, data.tags)


class Run:
    """Nested mappings are flattened, so `{"roi": {"r2": 1}}` is logged as `roi.r2`."""

    def __init__(self, store: Store, run_id: str) -> None:
        self._store = store
        self.id = run_id

    def log_params(self, params: Mapping[str, Any]) -> None:
        self._log(params=[entities.Param(key, _text(value)) for key, value in _flatten(params)])

    def set_tags(self, tags: Mapping[str, Any]) -> None:
        self._log(tags=[entities.RunTag(key, value) for key, value in tag_texts(tags).items()])

    def describe(self, markdown: str) -> None:
        """Set the description at the top of the run's page."""
        self.set_tags({"mlflow.note.content": markdown})

    def log_metrics(self, metrics: Mapping[str, Any], step: int = 0) -> None:
        """Values that are None or not finite are left out."""
        self._log_points([(key, value, step) for key, value in _flatten(metrics)])

    def log_curves(
        self, curves: Mapping[str, Sequence[float | None]], steps: Sequence[int] | None = None
    ) -> None:
        """Whole curves in a few requests. Steps count from 1 unless given."""
        self._log_points(
            [
                (key, value, index + 1 if steps is None else steps[index])
                for key, values in _flatten(curves)
                for index, value in enumerate(values)
            ]
        )

    def log_dataset(self, dataset: Dataset, role: str) -> None:
        """Fill the UI's dataset column, and the tag `dataset.<role>`, with the fingerprint."""
        counts = {"stable": int(dataset.stable.sum()), "unstable": int(dataset.unstable.sum())}
        profile = json.dumps({"num_rows": len(dataset)} | counts)
        entity = entities.Dataset(role, dataset.fingerprint, "code", '{"tags": {}}', None, profile)
        context = entities.InputTag("mlflow.data.context", role)
        with self._store.failures("log a dataset"):
            self._store.client.log_inputs(self.id, [entities.DatasetInput(entity, [context])])
        self.set_tags({f"dataset.{role}": dataset.fingerprint})

    def log_text(self, text: str, name: str) -> None:
        with self._store.failures(f"store {name}"):
            self._store.client.log_text(self.id, text, name)

    def log_file(self, path: Path, folder: str | None = None) -> None:
        with self._store.failures(f"store {path}"):
            self._store.client.log_artifact(self.id, str(path), folder)

    def _log_points(self, points: list[tuple[str, Any, int]]) -> None:
        now_ms = int(time.time() * 1000)
        metrics = [
            entities.Metric(key, float(value), now_ms, int(step))
            for key, value, step in points
            if value is not None and math.isfinite(value)
        ]
        self._log(metrics=metrics)

    def _log(self, **batch: Any) -> None:
        with self._store.failures("log to a run"):
            self._store.client.log_batch(self.id, synchronous=True, **batch)


def tag_texts(tags: Mapping[str, Any]) -> dict[str, str]:
    return {key: _text(value) for key, value in _flatten(tags)}


def _flatten(mapping: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in mapping.items():
        # Keys may hold users' names, and MLflow allows few characters in them.
        name = prefix + re.sub(r"[^\w.\- ]", "_", str(key))
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{name}.")
        else:
            yield name, value


def _text(value: Any) -> str:
    return str(list(value) if isinstance(value, tuple) else value)[:_LONGEST_VALUE]
