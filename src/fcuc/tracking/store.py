"""The connection to MLflow: a workspace's own store, or the one `MLFLOW_TRACKING_URI` names."""

import contextlib
import os
import re
import sqlite3
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from filelock import FileLock
from sqlalchemy.exc import SQLAlchemyError

from fcuc.arrays import fingerprint
from fcuc.errors import StorageError
from fcuc.files import cache_folder
from fcuc.tracking.embedded import DATABASE, artifact_root, database_uri, prepare_database
from fcuc.tracking.library import MlflowClient, MlflowException

_EXPERIMENT = "fcuc"  # unless MLFLOW_EXPERIMENT_NAME or MLFLOW_EXPERIMENT_ID names another
_EXPERIMENT_TAGS = {
    "mlflow.experimentKind": "custom_model_development",  # the UI then opens on the table of runs
    "mlflow.note.content": "Labelling, training, sweeps and schedules of fcuc.",
}
_LONGEST_CAUSE = 300


class Store:
    """Opening one creates the database and the experiment if they are missing."""

    def __init__(self, workspace: Path | str) -> None:
        self.folder = Path(workspace).resolve() / "mlruns"
        outside = os.environ.get("MLFLOW_TRACKING_URI", "").strip()
        self.embedded = not outside
        self.uri = outside or database_uri(self.folder / DATABASE)
        self.name = _without_password(outside) or str(self.folder / DATABASE)
        # A server's locks are shared by all of this user's workspaces.
        home = self.folder if self.embedded else cache_folder() / "mlflow" / fingerprint(self.uri)
        self.locks = home / "locks"
        self._lock = FileLock(self.locks / "store.lock")
        with self.exclusively("open"):
            if self.embedded:
                prepare_database(self.folder)
            self.client = MlflowClient(self.uri, self.uri)
            self.experiment_id = self._experiment()

    @contextlib.contextmanager
    def failures(self, action: str) -> Iterator[None]:
        """Turn whatever the store, its disk or its server raises into a `StorageError`."""
        try:
            yield
        except (MlflowException, SQLAlchemyError, sqlite3.Error, OSError) as error:
            raise StorageError(f"{self.name}: cannot {action}: {_cause(error)}") from error

    @contextlib.contextmanager
    def exclusively(self, action: str) -> Iterator[None]:
        """As `failures`, while no other command on this machine is in such a block."""
        with self.failures(action), self._lock:
            yield

    def page_of(self, run_id: str) -> str:
        """The address of a run of this experiment, from any page of the UI."""
        return f"#/experiments/{self.experiment_id}/runs/{run_id}"

    def _experiment(self) -> str:
        name = os.environ.get("MLFLOW_EXPERIMENT_NAME", "").strip()
        if not name and (number := os.environ.get("MLFLOW_EXPERIMENT_ID", "").strip()):
            name = self.client.get_experiment(number).name
        name = name or _EXPERIMENT
        experiment = self.client.get_experiment_by_name(name)
        if experiment is None:
            location = artifact_root(self.folder) if self.embedded else None
            return self.client.create_experiment(name, location, _EXPERIMENT_TAGS)
        if experiment.lifecycle_stage == "deleted":
            raise StorageError(
                f"{self.name}: the experiment '{name}' was deleted. Bring it back with "
                f"`mlflow experiments restore -x {experiment.experiment_id}` on this store."
            )
        return experiment.experiment_id


def all_pages(search: Callable[..., Any], *arguments: Any, **keywords: Any) -> Iterator[Any]:
    """Every result of one of the client's `search_...` methods."""
    page = search(*arguments, **keywords)
    yield from page
    while page.token:
        page = search(*arguments, **keywords, page_token=page.token)
        yield from page


def _cause(error: Exception) -> str:
    text = _without_password(str(error)).partition("\n")[0]
    if re.search("NewConnectionError|NameResolutionError|timed out|timeout exception", text):
        return "the MLflow server does not answer. Start it, or unset MLFLOW_TRACKING_URI."
    return text[:_LONGEST_CAUSE]


def _without_password(text: str) -> str:
    return re.sub(r"://[^/\s]*@", "://", text)
