"""Runs: starting them, ending them whatever happens, and finding them again."""

import contextlib
import logging
import re
import socket
import tempfile
import time
import uuid
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from fcuc.arrays import fingerprint
from fcuc.errors import StorageError
from fcuc.tracking.provenance import code_tags
from fcuc.tracking.run import Run, RunRecord, tag_texts
from fcuc.tracking.schedule_outcome import ScheduleOutcome
from fcuc.tracking.store import Store, all_pages

logger = logging.getLogger(__name__)

_OWNER = "mlflow.fcuc.owner"  # the UI hides tags that begin with "mlflow."
_PARENT = "mlflow.parentRunId"


class Tracker:
    """A workspace's runs.

    A run's process holds a file lock while it lives. The system frees the lock however the
    process ends, so a running run whose lock is free is dead, and the next command closes it.
    """

    def __init__(self, workspace: Path | str) -> None:
        self.store = Store(workspace)
        # On a server, only commands that share our lock folder can be judged by it.
        place = (socket.gethostname(), str(self.store.locks))
        self._site = "workspace" if self.store.embedded else fingerprint(place)
        self._close_dead_runs()

    @contextlib.contextmanager
    def run(
        self,
        name: str,
        parent: Run | str | None = None,
        tags: Mapping[str, Any] | None = None,
        resume: RunRecord | None = None,
    ) -> Iterator[Run]:
        """Ends FINISHED, FAILED on an exception, or KILLED on Ctrl-C or an exit.

        With `resume`, that earlier run goes on and no new one is made. A run that has judged a
        schedule ends with the verdict in its name and description.
        """
        owner = f"{self._site}-{uuid.uuid4().hex}"
        all_tags = code_tags() | tag_texts(tags or {}) | {_OWNER: owner}
        if parent is not None:
            all_tags[_PARENT] = parent if isinstance(parent, str) else parent.id
        with contextlib.ExitStack() as stack:
            with self.store.failures("start a run"):
                stack.enter_context(self._holding(owner))
                if resume is None:
                    created = self.store.client.create_run(
                        self.store.experiment_id, tags=all_tags, run_name=name
                    )
                    run = Run(self.store, created.info.run_id)
                else:
                    run = self.reopen(resume.id)
                    if ended_ms := self.store.client.get_run(run.id).info.end_time:
                        run.idle_s = time.time() - ended_ms / 1000
                    run.set_tags(all_tags)
                    if "ended_by" in resume.tags:
                        self.store.client.delete_tag(run.id, "ended_by")
                    self.store.client.update_run(run.id, status="RUNNING")
            try:
                yield run
            except BaseException as error:
                status = "FAILED" if isinstance(error, Exception) else "KILLED"
                with contextlib.suppress(StorageError):  # the first failure is the one to report
                    self._end(run.id, status, f"{type(error).__name__}: {error}", run.idle_s)
                raise
            self._show_outcome(run)
            self._end(run.id, run.status, idle_s=run.idle_s)

    def reopen(self, run_id: str) -> Run:
        """Add to a run that has ended, without changing its status."""
        return Run(self.store, run_id)

    def delete(self, run_id: str) -> None:
        """Move a run to the UI's bin, from which it can be restored."""
        with self.store.failures("delete a run"):
            self.store.client.delete_run(run_id)

    def find(self, tags: Mapping[str, Any]) -> RunRecord | None:
        """The newest finished run that has all these tags."""
        return next(self._search(tag_texts(tags), "FINISHED"), None)

    def runs(self, tags: Mapping[str, Any] | None = None) -> list[RunRecord]:
        """Runs of any status that have all these tags, newest first."""
        return list(self._search(tag_texts(tags or {})))

    def record(self, run_id: str) -> RunRecord:
        with self.store.failures(f"read run {run_id}"):
            return RunRecord.of(self.store.client.get_run(run_id))

    def download(self, run_id: str, name: str, folder: Path) -> Path:
        """Copy an artifact, file or folder, into `folder`, and give its path there."""
        with self.store.failures(f"fetch {name} of run {run_id}"):
            folder.mkdir(parents=True, exist_ok=True)
            return Path(self.store.client.download_artifacts(run_id, name, str(folder)))

    def read_bytes(self, run_id: str, name: str) -> bytes:
        with self.store.failures(f"read {name}"), tempfile.TemporaryDirectory() as folder:
            return self.download(run_id, name, Path(folder)).read_bytes()

    def read_text(self, run_id: str, name: str) -> str:
        return self.read_bytes(run_id, name).decode(errors="replace")

    def _search(self, tags: Mapping[str, str], status: str | None = None) -> Iterator[RunRecord]:
        # MLflow's filters cannot quote every text, so only plain values go into the query.
        plain = {key: value for key, value in tags.items() if re.fullmatch(r"[\w.\-]+", value)}
        clauses = [f"tags.`{key}` = '{value}'" for key, value in plain.items()]
        query = " AND ".join(clauses + ([f"attributes.status = '{status}'"] if status else []))
        with self.store.failures("search the runs"):
            for run in all_pages(self.store.client.search_runs, [self.store.experiment_id], query):
                if tags.items() <= run.data.tags.items():
                    yield RunRecord.of(run)

    def _show_outcome(self, run: Run) -> None:
        """Or in the table of runs, a schedule that fails every hour looks like a secure one."""
        record = self.record(run.id)
        if outcome := ScheduleOutcome.of(record):
            run.describe(outcome.words)
            with self.store.failures("name a run"):
                self.store.client.update_run(run.id, name=f"{outcome.label}: {record.name}")

    def _end(
        self, run_id: str, status: str, reason: str | None = None, idle_s: float = 0.0
    ) -> None:
        with self.store.failures("end a run"):
            self.store.client.set_terminated(run_id, status, int((time.time() - idle_s) * 1000))
        if reason:
            self.reopen(run_id).set_tags({"ended_by": reason.removesuffix(": ")})

    @contextlib.contextmanager
    def _holding(self, owner: str) -> Iterator[None]:
        """Raises `Timeout` at once if the owner is alive."""
        path = self.store.locks / f"{owner}.lock"
        with contextlib.ExitStack() as stack:
            lock = FileLock(path, timeout=0, thread_local=False)
            lock.acquire()
            stack.callback(path.unlink, missing_ok=True)
            stack.callback(lock.release)
            yield

    def _close_dead_runs(self) -> None:
        for run in list(self._search({}, "RUNNING")):
            owner = run.tags.get(_OWNER, "")
            if not re.fullmatch(rf"{self._site}-[0-9a-f]{{32}}", owner):
                continue
            with (
                self.store.failures("end a run"),
                contextlib.suppress(Timeout),
                self._holding(owner),
            ):
                if self.record(run.id).status == "RUNNING":  # it may have ended since the search
                    self._end(run.id, "KILLED", "its process died")
                    logger.info("Closed the run '%s', whose process had died", run.name)
