"""CSV files that a spreadsheet can open without taking a name for a formula."""

import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from fcuc.files import write_atomically

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def guard_text(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would evaluate."""
    return f"'{text}" if _needs_guard(text) else text


def unguard_text(text: str) -> str:
    """Undo `guard_text`."""
    return text[1:] if text.startswith("'") and _needs_guard(text) else text


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """Write UTF-8 atomically. None and NaN become empty cells, and booleans 1 and 0."""
    buffer = io.StringIO()
    writer = csv.writer(buffer, lineterminator="\n")
    writer.writerow(map(guard_text, header))
    writer.writerows(map(_cell, row) for row in rows)
    write_atomically(path, buffer.getvalue())


def _needs_guard(text: str) -> bool:
    # Looking past apostrophes keeps the guard reversible for a name such as '=1.
    return text.lstrip("'").startswith(_FORMULA_STARTS)


def _cell(value: object) -> object:
    if isinstance(value, bool | np.bool_):
        return int(value)
    if isinstance(value, float | np.floating):
        return "" if np.isnan(value) else value
    if value is None or isinstance(value, int | np.integer):
        return value
    return guard_text(str(value))
