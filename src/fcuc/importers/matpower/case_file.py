"""The tables of a MATPOWER case file, which is MATLAB code that we never run.

matpowercaseframes takes a table as MATPOWER saves it, and overlooks all else: a line that converts
kW to MW, or a `%` before an older table. So it is given each assignment alone, in that layout,
and a file with any other statement is refused.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from fcuc.errors import InputError
from fcuc.grid.readers import sources

_LAST_NEEDED = {
    "bus": "VMIN",
    "gen": "PMIN",
    "branch": "BR_STATUS",
    "dcline": "QT",
    "gencost": "NCOST",
}
_LABELS_OF = {"bus_name": "bus", "gentype": "gen", "genfuel": "gen"}
_MAY_BE_INFINITE = ("QMAX", "QMIN", "RATE_A", "RAMP_AGC", "RAMP_10", "RAMP_30")
_TEXT = r"'(?:[^'\n]|'')*'|\"[^\"\n]*\""
_BLOCK_COMMENT = re.compile(r"^[ \t]*[%#]\{[ \t]*$.*?^[ \t]*[%#]\}[ \t]*$", re.M | re.S)
_COMMENT = re.compile(rf"({_TEXT})|[%#].*|(\.\.\.).*\n")
_JOINED = "\v"  # stands for a line break after `...`, so that lines can still be counted
_VALUE = rf"\[[^\[\]]*\]|\{{(?:{_TEXT}|[^{{}}'\"])*+\}}|{_TEXT}|[-+.\w]+"
_STATEMENT = re.compile(
    rf"(?:function\b[^\n]*|(?:end|endfunction|return)\b|mpc\.(?P<field>[\w.]+)\s*=\s*"
    rf"(?P<value>{_VALUE}))[ \t]*(?:[;,\n]|\Z)[\s;]*"
)


@dataclass(frozen=True, eq=False)
class MatrixRow:
    place: str
    columns: list[str]  # MATPOWER's names
    values: list[float]

    def __getitem__(self, column: str) -> float:
        """0 in a column that the file leaves off, as in MATPOWER."""
        index = self.columns.index(column)
        value = self.values[index] if index < len(self.values) else 0.0
        if math.isnan(value) or (math.isinf(value) and column not in _MAY_BE_INFINITE):
            raise self.error(f"{column} is {value}")
        return value

    def whole(self, column: str) -> int:
        if (value := self[column]) != int(value):
            raise self.error(f"{column} is {value:g}, but must be a whole number")
        return int(value)

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.place}: {cause}")


@dataclass(frozen=True, eq=False)
class CaseFile:
    path: Path
    base_mva: float
    tables: dict[str, list[MatrixRow]]  # empty where the file has none
    labels: dict[str, list[str]]  # for each row of their table, or else empty texts
    unread: list[str]


def read_case_file(path: Path) -> CaseFile:
    fields = {name: (line, value) for name, line, value in _assignments(path)}
    if absent := [f"mpc.{f}" for f in ("baseMVA", "bus", "gen", "branch") if f not in fields]:
        raise InputError(f"{path}: not a MATPOWER case of version 2: no {', '.join(absent)}")
    line, version = fields.pop("version", (0, "2"))
    if version.strip("'\"") != "2":
        raise InputError(f"{path}, line {line}: the format's version is {version}; only 2 is read")
    line, base = fields.pop("baseMVA")
    if not re.fullmatch(r"[0-9]+\.?[0-9]*([eE][-+]?[0-9]{1,2})?", base) or not float(base):
        raise InputError(f"{path}, line {line}: baseMVA is {base}, but must be a positive number")
    tables = {name: _table(path, name, *fields.pop(name, (0, "[]"))) for name in _LAST_NEEDED}
    labels = {}
    for name, table in _LABELS_OF.items():
        line, cells = fields.pop(name, (0, ""))
        texts = [text[1:-1].replace("''", "'").strip() for text in re.findall(_TEXT, cells)]
        if cells and len(texts) != len(tables[table]):
            raise InputError(
                f"{path}, line {line}: mpc.{name} has {len(texts)} entries, "
                f"but mpc.{table} has {len(tables[table])} rows"
            )
        labels[name] = texts or [""] * len(tables[table])
    return CaseFile(path, float(base), tables, labels, [f"mpc.{name}" for name in fields])


def _assignments(path: Path) -> Iterator[tuple[str, int, str]]:
    """Each field, with its line and the text of its value."""
    text = re.sub(r"\r\n?", "\n", sources.decode(path, sources.read_bytes(path)))
    text = _BLOCK_COMMENT.sub(lambda block: "\n" * block[0].count("\n"), text)
    text = _COMMENT.sub(lambda found: _JOINED if found[2] else found[1] or "", text)
    position = len(text) - len(text.lstrip())
    while position < len(text):
        line = 1 + _line_breaks(text[:position])
        if not (statement := _STATEMENT.match(text, position)):
            code = text[position:].partition("\n")[0].strip()[:60]
            raise InputError(
                f"{path}, line {line}: {code!r} is not a complete `mpc.NAME = value`. Code is not "
                "run, so if the file has any, save the case again with MATPOWER's savecase"
            )
        if statement["field"]:
            yield statement["field"], line, statement["value"]
        position = statement.end()


def _line_breaks(text: str) -> int:
    return text.count("\n") + text.count(_JOINED)


def _table(path: Path, name: str, line: int, matrix: str) -> list[MatrixRow]:
    from matpowercaseframes.constants import COLUMNS  # it imports pandas, which is slow
    from matpowercaseframes.reader import parse_file

    if not matrix.startswith("["):
        raise InputError(f"{path}, line {line}: mpc.{name} must be a matrix in square brackets")
    places, written = list[str](), []
    for text, end in re.findall(r"([^;\n]*)([;\n]|\Z)", matrix[1:-1]):
        if cells := text.replace(",", " ").split():
            places.append(f"{path}, line {line} (row {len(places) + 1} of mpc.{name})")
            written.append(" ".join(cells))
        line += _line_breaks(text + end)
    parsed = parse_file(name, f"mpc.{name} = [\n" + "\n".join(written) + "\n];")
    rows, needed = [], COLUMNS[name].index(_LAST_NEEDED[name]) + 1
    for place, values in zip(places, parsed, strict=True):
        if wrong := [value for value in values if isinstance(value, str)]:
            raise InputError(f"{place}: {wrong[0]!r} is not a number")
        if len(values) < needed:
            raise InputError(f"{place}: {len(values)} columns, but {needed} are needed")
        if len(values) != len(parsed[0]):
            raise InputError(f"{place}: {len(values)} columns, but row 1 has {len(parsed[0])}")
        rows.append(MatrixRow(place, COLUMNS[name], [float(value) for value in values]))
    return rows
