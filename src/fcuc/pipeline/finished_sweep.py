"""Read a finished sweep back from its folder."""

import json
import os
from pathlib import Path
from typing import Any

from fcuc.errors import InputError
from fcuc.pipeline.result import SUMMARY_FILE, SUMMARY_FORMAT, Result

_FAILED, _INSECURE = 1, 4


def load_sweep(out: str | os.PathLike[str]) -> Result:
    """Reopen a finished sweep. Nothing is run, and neither the study nor the workspace is needed.

    Args:
        out: The sweep's folder, which the sweep prints last.

    Returns:
        What `sweep` returned: see `summary["winner"]`, `tables["trials"]` and `tables["ranking"]`.

    Raises:
        InputError: The folder holds no finished sweep.
    """
    folder = Path(os.path.expanduser(out)).absolute()  # noqa: PTH111 (`Path` would raise)
    path = folder / SUMMARY_FILE
    try:
        summary = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; a sweep writes it as it ends") from error
    except ValueError as error:
        raise InputError(f"{path}: not valid JSON: {error}") from error
    if not isinstance(summary, dict) or not isinstance(trials := summary.get("trials"), list):
        raise InputError(f"{path}: not a sweep's summary, since it lists no trials")
    if (stamp := summary.get("format_version")) not in range(1, SUMMARY_FORMAT + 1):
        raise InputError(f"{path}: this release of fcuc cannot read format_version {stamp}")
    text = summary.get("text", f"A sweep of {len(trials)} trials.")
    return Result(folder, summary, f"{text}\nFiles: {folder}", _exit_status(summary))


def _exit_status(summary: dict[str, Any]) -> int:
    """Earlier releases kept none. Then any trial that failed or is insecure counts."""
    if "exit_status" in summary:
        return int(summary["exit_status"])
    if any(trial.get("secure") is False for trial in summary["trials"]):
        return _INSECURE
    return _FAILED if any(trial.get("error") for trial in summary["trials"]) else 0
