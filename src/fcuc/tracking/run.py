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
from fcuc.tracking.descriptions import plain
from fcuc.tracking.library import entities
from fcuc.tracking.store import Store

_LONGEST_VALUE = 6000  # MLflow's limit for a parameter; a tag's is higher
_NOTE = "mlflow.note.content"
_OUR_NOTE = "mlflow.fcuc.note"  # the part of the description that is not the user's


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
        self.page = store.page_of(run_id)
        self.status = "FINISHED"  # to end with, unless an exception ends it
        self.idle_s = 0.0  # spent waiting for other runs, and so no part of its duration
        self._points_sent: dict[str, int] = {}

    def log_params(self, params: Mapping[str, Any]) -> None:
        self._log(params=[entities.Param(key, _text(value)) for key, value in flatten(params)])

    def set_tags(self, tags: Mapping[str, Any]) -> None:
        self._log(tags=[entities.RunTag(key, value) for key, value in tag_texts(tags).items()])

    def describe(self, markdown: str) -> None:
        """Set our part of the description on the run's page. What the user wrote there stays."""
        tags = self._tags()
        theirs = tags.get(_NOTE, "").replace(tags.get(_OUR_NOTE, ""), "").strip()
        markdown = markdown[: max(_LONGEST_VALUE - len(theirs) - 2, 0)].strip()
        self.set_tags({_NOTE: f"{markdown}\n\n{theirs}".strip(), _OUR_NOTE: markdown})

    def add_note(self, text: str) -> None:
        """Add a user's words to the description, as plain text, unless they are there already."""
        described = self._tags().get(_NOTE, "")
        if (note := plain(text)) not in described.split("\n\n"):
            self.set_tags({_NOTE: f"{described}\n\n{note}".strip()})

    def curve(self, key: str) -> dict[int, float]:
        """What was logged of a metric, by step."""
        with self._store.failures("read a metric"):
            return {m.step: m.value for m in self._store.client.get_metric_history(self.id, key)}

    def log_metrics(self, metrics: Mapping[str, Any], step: int = 0) -> None:
        """Values that are None or not finite are left out."""
        self._log_points([(key, value, step) for key, value in flatten(metrics)])

    def log_curves(
        self, curves: Mapping[str, Sequence[float | None]], steps: Sequence[int] | None = None
    ) -> None:
        """Whole curves in a few requests. Steps count from 1 unless given."""
        self._log_points(
            [
                (key, value, index + 1 if steps is None else steps[index])
                for key, values in flatten(curves)
                for index, value in enumerate(values)
            ]
        )

    def extend_curves(self, curves: Mapping[str, Sequence[float]]) -> None:
        """Log the points that the curves have gained since the last call. Steps count from 1."""
        sent = self._points_sent
        points = [
            (key, value, step)
            for key, values in flatten(curves)
            for step, value in enumerate(values, 1)
            if step > sent.get(key, 0)
        ]
        if points:
            self._log_points(points)
            sent |= {key: step for key, _, step in points}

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

    def _tags(self) -> dict[str, str]:
        with self._store.failures(f"read run {self.id}"):
            return self._store.client.get_run(self.id).data.tags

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
    return {key: _text(value) for key, value in flatten(tags)}


def flatten(mapping: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in mapping.items():
        # Keys may hold users' names, and MLflow allows few characters in them.
        name = prefix + re.sub(r"[^\w.\- ]", "_", str(key))
        if isinstance(value, Mapping):
            yield from flatten(value, f"{name}.")
        else:
            yield name, value


def _text(value: Any) -> str:
    return str(list(value) if isinstance(value, tuple) else value)[:_LONGEST_VALUE]
