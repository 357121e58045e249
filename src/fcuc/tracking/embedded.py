"""The SQLite store in a workspace's `mlruns` folder."""

import contextlib
import sqlite3
from pathlib import Path
from urllib.parse import quote

from fcuc.errors import StorageError
from fcuc.tracking.library import MlflowClient

DATABASE = "mlflow.db"
_ARTIFACT_COLUMNS = (
    ("experiments", "artifact_location"),
    ("runs", "artifact_uri"),
    ("logged_models", "artifact_location"),
    ("model_versions", "source"),
    ("model_versions", "storage_location"),
)


def database_uri(database: Path) -> str:
    return f"sqlite:///{quote(database.as_posix(), safe='/:')}"


def artifact_root(folder: Path) -> str:
    return (folder / "artifacts").as_uri()


def prepare_database(folder: Path) -> None:
    """Create the database or check it. The caller holds the store's lock."""
    database = folder / DATABASE
    if not database.exists():
        _migrate(database)
    with contextlib.closing(sqlite3.connect(database, timeout=60)) as connection, connection:
        _check(connection, database)
        _follow_move(connection, artifact_root(folder))


def _migrate(database: Path) -> None:
    """Build the schema aside: MLflow cannot finish a migration that a kill cut short."""
    draft = database.with_suffix(".draft")
    for leftover in database.parent.glob(f"{draft.name}*"):
        leftover.unlink()
    MlflowClient(database_uri(draft))
    draft.replace(database)


def _check(connection: sqlite3.Connection, database: Path) -> None:
    try:
        # An emptied file is a valid database to SQLite, and MLflow would silently start afresh.
        connection.execute("SELECT version_num FROM alembic_version").fetchall()
        (finding,) = connection.execute("PRAGMA quick_check(1)").fetchone()
    except sqlite3.DatabaseError as error:
        if error.sqlite_errorname not in ("SQLITE_CORRUPT", "SQLITE_NOTADB", "SQLITE_ERROR"):
            raise  # busy, unreadable or out of space, but sound
        finding = str(error)
    if finding != "ok":
        raise StorageError(
            f"{database}: the MLflow store is damaged ({' '.join(finding.split())}). Restore it, "
            "or move it away to start a new one; the labels are kept elsewhere and are unharmed."
        )


def _follow_move(connection: sqlite3.Connection, root: str) -> None:
    """MLflow stores absolute paths, which a moved or copied workspace leaves behind."""
    query = (
        "SELECT DISTINCT artifact_location FROM experiments "
        "WHERE artifact_location LIKE 'file:%/mlruns/artifacts' AND artifact_location != ?"
    )
    for (old,) in connection.execute(query, (root,)).fetchall():
        for table, column in _ARTIFACT_COLUMNS:
            connection.execute(
                f"UPDATE {table} SET {column} = :new || substr({column}, length(:old) + 1) "
                f"WHERE substr({column}, 1, length(:old)) = :old",
                {"old": old, "new": root},
            )
