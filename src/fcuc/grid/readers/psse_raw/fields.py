"""PSS/E's free format: a line becomes fields, and a field a value or its default."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path

from fcuc.errors import InputError

# A quote closes a name only before a separator, so that 'O'HARE' stays whole.
_TOKEN = re.compile(r"""'.*?'(?=[\s,/]|$)|".*?"(?=[\s,/]|$)|[,/]|[^\s,/]+""")
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([EeDd][+-]?[0-9]+)?")
_LARGEST, _SMALLEST = 1e30, 1e-30  # within these, no product of a few fields overflows


@dataclass(frozen=True)
class Line:
    path: Path
    number: int
    fields: tuple[str, ...]
    comment: str
    heading: str = ""  # the last `@!` line above it, in which PSS/E names the columns

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.path}, line {self.number}: {cause}")


def split_line(path: Path, number: int, text: str, heading: str = "") -> Line:
    """Fields are parted by a comma or blanks. Nothing between two commas is an empty field."""
    tokens, comment = [], ""
    for match in _TOKEN.finditer(text):
        if match[0] == "/":
            comment = text[match.end() :]
            break
        tokens.append(match[0])
    groups: list[list[str]] = [[]]
    for token in tokens:
        if token == ",":
            groups.append([])
        else:
            groups[-1].append(token)
    fields = []
    for group in groups:
        if len(groups) > 2 and group and group[0][0].isalpha():  # a name that lost its quotes
            group = [" ".join(group)]
        fields += [_unquoted(token) for token in group] or [""]
    while fields and not fields[-1]:
        fields.pop()
    return Line(path, number, tuple(fields), comment, heading)


def is_number(text: str) -> bool:
    return _NUMBER.fullmatch(text) is not None


def _unquoted(token: str) -> str:
    quoted = len(token) > 1 and token[0] == token[-1] and token[0] in "'\""
    return token[1:-1].strip() if quoted else token


@dataclass(frozen=True)
class Row:
    """A line whose fields have PSS/E's names. A field with no default must be given."""

    line: Line
    kind: str
    columns: Mapping[str, int]

    def error(self, cause: str) -> InputError:
        return self.line.error(f"{self.kind}: {cause}")

    def text(self, name: str, default: str = "") -> str:
        fields = self.line.fields
        position = self.columns.get(name, len(fields))
        return (fields[position] if position < len(fields) else "") or default

    def number(self, name: str, default: float | None = None) -> float:
        if not (text := self.text(name)):
            if default is None:
                raise self.error(f"{name} is missing")
            return default
        if not is_number(text):
            raise self.error(f"{name} is {text[:40]!r}, which is not a number")
        value = float(text.upper().replace("D", "E"))  # Fortran's other exponent
        if abs(value) > _LARGEST:
            raise self.error(f"{name} is {text[:40]}, which is too large")
        return 0.0 if 0 < abs(value) < _SMALLEST else value

    def positive(self, name: str, default: float | None = None) -> float:
        """A base or a ratio. Where it has a default, 0 asks for that too."""
        if (value := self.number(name, default) or default or 0.0) <= 0:
            raise self.error(f"{name} is {value:g}, but must be positive")
        return value

    def integer(self, name: str, default: int | None = None) -> int:
        if (value := self.number(name, default)) != int(value):
            raise self.error(f"{name} is {value:g}, which is not a whole number")
        return int(value)

    def code(self, name: str, default: int, allowed: Collection[int] = (0, 1)) -> int:
        if (value := self.integer(name, default)) not in allowed:
            raise self.error(f"{name} is {value}, but must be one of {sorted(allowed)}")
        return value
