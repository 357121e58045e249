"""What a command hands back."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from fcuc.files import write_atomically

SUMMARY_FORMAT = 1


@dataclass(frozen=True)
class Result:
    """`summary` is the content of `out/summary.json`, and `text` is what the command prints."""

    out: Path
    summary: dict[str, Any]
    text: str
    exit_status: int = 0


def finish(out: Path, summary: dict[str, Any], text: str, exit_status: int = 0) -> Result:
    """Write the summary. It comes last, so that a script which finds it finds the rest too."""
    summary = summary | {"format_version": SUMMARY_FORMAT}
    write_atomically(out / "summary.json", json.dumps(summary, indent=2, allow_nan=False) + "\n")
    return Result(out, summary, f"{text}\nFiles: {out}", exit_status)
