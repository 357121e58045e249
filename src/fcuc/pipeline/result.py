"""What a command hands back."""

import html
import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fcuc.errors import StorageError
from fcuc.files import write_atomically
from fcuc.spreadsheet import unguard_text

if TYPE_CHECKING:
    import pandas as pd

SUMMARY_FORMAT = 1
SUMMARY_FILE = "summary.json"
_TRIALS = "trials"
_NAME_COLUMNS = ("unit", "tripped_unit", "nadir_bus", "setting")  # text, even if "1" or "NA"


@dataclass(frozen=True)
class Result:
    """`summary` is the content of `out/summary.json`, and `text` is what the command prints."""

    out: Path
    summary: dict[str, Any]
    text: str
    exit_status: int = 0

    @property
    def tables(self) -> Mapping[str, "pd.DataFrame"]:
        """Each CSV file in `out` by its stem, read when asked for, and a sweep's `trials`."""
        return _Tables(self)

    def _repr_html_(self) -> str:
        """How a notebook shows it."""
        tables = f"\nTables: {', '.join(self.tables)}" if len(self.tables) else ""
        return f'<pre style="overflow-x: auto">{html.escape(self.text + tables)}</pre>'


class _Tables(Mapping[str, "pd.DataFrame"]):
    def __init__(self, result: Result) -> None:
        self._result = result
        self._names = sorted(path.stem for path in result.out.glob("*.csv"))
        self._is_sweep = isinstance(result.summary.get(_TRIALS), list)
        self._names += [_TRIALS] * (self._is_sweep and _TRIALS not in self._names)

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __repr__(self) -> str:
        return f"<tables: {', '.join(self._names)}>"

    def __getitem__(self, name: str) -> "pd.DataFrame":
        import pandas as pd

        out, summary = self._result.out, self._result.summary
        if name == _TRIALS and self._is_sweep:
            return pd.json_normalize(summary[_TRIALS])
        written = out / SUMMARY_FILE
        if not written.is_file() or written.read_text() != _as_json(summary):
            raise StorageError(f"{out}: a later command has moved this result's files to earlier/")
        if name not in self:
            raise KeyError(f"there is no table {name!r}, only {', '.join(self._names) or 'none'}")
        as_text = dict.fromkeys(_NAME_COLUMNS, str)
        table = pd.read_csv(
            out / f"{name}.csv", dtype=as_text, keep_default_na=False, na_values=[""]
        )
        for column in table.columns.intersection(_NAME_COLUMNS):
            table[column] = table[column].map(unguard_text, na_action="ignore")
        return table


def finish(out: Path, summary: dict[str, Any], text: str, exit_status: int = 0) -> Result:
    """Write the summary. It comes last, so that a script which finds it finds the rest too."""
    summary = summary | {"format_version": SUMMARY_FORMAT}
    write_atomically(out / SUMMARY_FILE, _as_json(summary))
    return Result(out, summary, f"{text}\nFiles: {out}", exit_status)


def _as_json(summary: dict[str, Any]) -> str:
    return json.dumps(summary, indent=2, allow_nan=False) + "\n"
