"""Which code produced a run."""

import functools
import hashlib
import importlib.metadata
import subprocess
from pathlib import Path

_PACKAGE = Path(__file__).parents[1]


@functools.cache
def code_tags() -> dict[str, str]:
    """The release, a digest of the source as it stands, and the commit if this is a checkout."""
    digest = hashlib.sha256()
    for source in sorted(_PACKAGE.rglob("*.py")):
        digest.update(source.read_bytes())
    release = importlib.metadata.version("fcuc")
    tags = {"code_version": f"{release}+{digest.hexdigest()[:10]}", "mlflow.source.name": "fcuc"}
    if commit := _commit(_PACKAGE.parents[1]):
        tags["mlflow.source.git.commit"] = commit
    return tags


def _commit(checkout: Path) -> str | None:
    if not (checkout / ".git").exists():
        return None
    try:
        command = ["git", "-C", str(checkout), "rev-parse", "HEAD"]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()
    except (OSError, subprocess.CalledProcessError):
        return None
