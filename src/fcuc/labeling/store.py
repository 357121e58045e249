"""The label store: one SQLite file in the workspace, so that nothing is simulated twice."""

import contextlib
import hashlib
import sqlite3
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from fcuc.dynamics.outcome import Outcome
from fcuc.errors import StorageError
from fcuc.grid.scenarios import Scenarios
from fcuc.labeling.encoding import (
    decode_outcome,
    encode_outcome,
    encode_scenarios,
    lacks_measurements,
)

FORMAT_VERSION = 1

_APPLICATION_ID = int.from_bytes(b"fcuc")
_BUSY_TIMEOUT_S = 120.0
_START_AFRESH = "Move the file away, and its labels will be simulated again"
_TABLES = (
    "CREATE TABLE labels (key BLOB PRIMARY KEY, recipe TEXT NOT NULL, scenario BLOB NOT NULL, "
    "outcome TEXT NOT NULL, checksum BLOB NOT NULL)",
    "CREATE TABLE purposes (recipe TEXT NOT NULL, purpose TEXT NOT NULL, key BLOB NOT NULL, "
    "PRIMARY KEY (recipe, purpose, key)) WITHOUT ROWID",
)
_ADD = (
    "INSERT INTO labels VALUES (?, ?, ?, ?, ?) ON CONFLICT (key) DO UPDATE "
    "SET outcome = excluded.outcome, checksum = excluded.checksum "
    "WHERE instr(labels.outcome, 'high_voltage_pu') = 0"
)
# Cast, so that a damaged value reaches the checksum test whatever type it has become.
_COLUMNS = "labels.rowid, CAST(scenario AS BLOB), CAST(outcome AS BLOB), CAST(checksum AS BLOB)"


class _Row(NamedTuple):
    rowid: int
    scenario: bytes
    outcome: bytes
    checksum: bytes


class LabelStore:
    """Labels by recipe fingerprint and exact scenario. Several commands may use it at once.

    Each call is one transaction on a connection of its own, so there is nothing to close.
    """

    def __init__(self, workspace: Path) -> None:
        self.path = Path(workspace).absolute() / "labels" / "labels.sqlite"

    def find(self, recipe: str, scenarios: Scenarios) -> list[Outcome | None]:
        """Each row's outcome, or None where it has not been simulated and measured in full."""
        keys = [_key(recipe, scenario) for scenario in encode_scenarios(scenarios)]
        with self._transaction() as database:
            query = f"SELECT {_COLUMNS} FROM labels WHERE key = ?"
            rows = [database.execute(query, (key,)).fetchone() for key in keys]
        found = {key: _Row(*row) for key, row in zip(keys, rows, strict=True) if row}
        outcomes = self._checked_outcomes(recipe, found)
        whole = {key for key, row in found.items() if not lacks_measurements(row.outcome)}
        return [outcomes[key] if key in whole else None for key in keys]

    def add(
        self, recipe: str, scenarios: Scenarios, outcomes: Sequence[Outcome], purpose: str = ""
    ) -> None:
        """Commit labels. One that is stored already stays, unless it lacks measurements."""
        rows = []
        for scenario, outcome in zip(encode_scenarios(scenarios), outcomes, strict=True):
            key, text = _key(recipe, scenario), encode_outcome(outcome)
            rows.append((key, recipe, scenario, text, _checksum(key, text.encode())))
        with self._transaction(write=True) as database:
            database.executemany(_ADD, rows)
            if purpose:
                _tag(database, recipe, purpose, [row[0] for row in rows])

    def tag(self, recipe: str, scenarios: Scenarios, purpose: str) -> None:
        """Record that stored labels served another purpose too."""
        keys = [_key(recipe, scenario) for scenario in encode_scenarios(scenarios)]
        with self._transaction(write=True) as database:
            _tag(database, recipe, purpose, keys)

    def tagged(self, recipe: str, purpose: str, most: int) -> tuple[list[bytes], list[Outcome]]:
        """Encoded scenarios with their outcomes. Keys are digests, so their order is a shuffle."""
        query = (
            f"SELECT CAST(key AS BLOB), {_COLUMNS} FROM purposes JOIN labels USING (key) "
            "WHERE purposes.recipe = ? AND purpose = ? ORDER BY key LIMIT ?"
        )
        with self._transaction() as database:
            rows = database.execute(query, (recipe, purpose, most)).fetchall()
        found = {key: _Row(*row) for key, *row in rows}
        outcomes = self._checked_outcomes(recipe, found)
        return [row.scenario for row in found.values()], [outcomes[key] for key in found]

    def _checked_outcomes(self, recipe: str, found: dict[bytes, _Row]) -> dict[bytes, Outcome]:
        outcomes, damaged = {}, []
        for key, row in found.items():
            if not _is_intact(recipe, key, row):
                damaged.append((row.rowid,))
                continue
            try:
                outcomes[key] = decode_outcome(row.outcome)
            except (ValueError, TypeError, KeyError) as error:
                raise StorageError(
                    f"{self.path}: a label was written by a newer fcuc ({error}). "
                    "Upgrade fcuc, or use another workspace"
                ) from error
        if damaged:
            with self._transaction(write=True) as database:
                database.executemany("DELETE FROM labels WHERE rowid = ?", damaged)
            raise StorageError(
                f"{self.path}: {len(damaged)} stored label(s) were damaged and have been removed. "
                "Check the disk, then run the command again to simulate them anew"
            )
        return outcomes

    @contextlib.contextmanager
    def _transaction(self, write: bool = False) -> Iterator[sqlite3.Connection]:
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            # The default rollback journal: a write-ahead log is unsafe on network file systems.
            database = sqlite3.connect(self.path, timeout=_BUSY_TIMEOUT_S, isolation_level=None)
            with contextlib.closing(database):  # rolls back whatever was not committed
                database.execute("PRAGMA trusted_schema = OFF")
                database.execute("BEGIN IMMEDIATE" if write or not _schema(database) else "BEGIN")
                self._check_format(database)
                yield database
                database.execute("COMMIT")
        except OSError as error:
            raise StorageError(f"{self.path}: cannot write: {error.strerror or error}") from error
        except (sqlite3.Error, UnicodeDecodeError) as error:
            raise StorageError(f"{self.path}: {_explain(error)}") from error

    def _check_format(self, database: sqlite3.Connection) -> None:
        (application,) = database.execute("PRAGMA application_id").fetchone()
        (version,) = database.execute("PRAGMA user_version").fetchone()
        schema = _schema(database)
        if not (schema or application or version):
            for table in _TABLES:
                database.execute(table)
            database.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
            database.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
        elif application == _APPLICATION_ID and version > FORMAT_VERSION:
            raise StorageError(
                f"{self.path}: written in format {version} by a newer fcuc; this one reads format "
                f"{FORMAT_VERSION}. Upgrade fcuc, or use another workspace"
            )
        elif application != _APPLICATION_ID or schema != set(_TABLES):  # so no triggers or views
            raise StorageError(f"{self.path}: damaged, or not a label store. {_START_AFRESH}")


def _explain(error: Exception) -> str:
    match getattr(error, "sqlite_errorcode", 0) & 0xFF:
        case sqlite3.SQLITE_FULL | sqlite3.SQLITE_IOERR:
            return f"{error}. Finished labels are kept: free some space and run the command again"
        case sqlite3.SQLITE_BUSY | sqlite3.SQLITE_LOCKED:
            return f"another program has kept it locked for {_BUSY_TIMEOUT_S:g} s"
        case sqlite3.SQLITE_CANTOPEN | sqlite3.SQLITE_READONLY | sqlite3.SQLITE_PERM:
            return f"{error}. Check the folder's permissions and free space"
        case _:
            return f"damaged ({error}). {_START_AFRESH}"


def _schema(database: sqlite3.Connection) -> set[str]:
    return {sql for (sql,) in database.execute("SELECT sql FROM sqlite_master") if sql}


def _tag(database: sqlite3.Connection, recipe: str, purpose: str, keys: list[bytes]) -> None:
    rows = [(recipe, purpose, key) for key in keys]
    database.executemany("INSERT OR IGNORE INTO purposes VALUES (?, ?, ?)", rows)


def _is_intact(recipe: str, key: bytes, row: _Row) -> bool:
    with contextlib.suppress(TypeError):  # damage can leave a cell empty
        return (key, row.checksum) == (_key(recipe, row.scenario), _checksum(key, row.outcome))
    return False


def _key(recipe: str, scenario: bytes) -> bytes:
    return hashlib.sha256(recipe.encode() + b"\0" + scenario).digest()


def _checksum(key: bytes, outcome: bytes) -> bytes:
    return hashlib.sha256(key + outcome).digest()[:8]
