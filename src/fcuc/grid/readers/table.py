"""The one reader of users' tables: finds the header, then gives typed cells or a located error."""

import csv
import difflib
import functools
import io
import itertools
import logging
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from fcuc.errors import InputError
from fcuc.grid.readers import sources
from fcuc.grid.readers.numerals import decimal_marks_shown, readings
from fcuc.spreadsheet import unguard_text

_DELIMITERS = ",;\t|"
_HEADER_WITHIN_ROWS = 50
# A row of units under the header is skipped only if they are the units that we read.
_UNIT_LABEL = re.compile(r"[(\[]?(-|MW|Mvar|MVAr|h|MW/h|([$€£]|USD|EUR|GBP)(/h|/MWh)?)?[)\]]?")
_TEXT_COLUMNS = {"unit", "bus", "id", "date", "time"}  # they say nothing of the decimal mark
_UNNAMED = "Unnamed: {}"  # what pandas calls its index, once saved and read again
_SET_ASIDE = " (not read)"
_YES = {"true", "yes", "y", "on", "wahr", "vrai"}
_NO = {"false", "no", "n", "off", "falsch", "faux"}

Cell = str | float  # a float only where a workbook stored a number
Line = tuple[int, list[Cell]]  # a filled row and its number in the file
Headings = Mapping[str, str | None]  # the user's headings, and our column for each, if any
Warn = Callable[[str], None]

log_warning: Warn = logging.getLogger(__name__).warning


@dataclass(frozen=True)
class Row:
    """A data row. Cells are looked up by `column_key`; an absent column reads as empty."""

    path: Path
    position: int
    cells: dict[str, Cell]
    decimal_mark: str | None
    headings: dict[str, str]

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.path}, row {self.position}: {cause}")

    def heading(self, column: str) -> str:
        return self.headings.get(column_key(column), column)

    def has(self, column: str) -> bool:
        return self.cells.get(column_key(column), "") != ""

    def text(self, column: str) -> str:
        return unguard_text(_as_text(self._filled(column)))

    def identifier(self, column: str) -> str:
        """Text, but a whole number in its plain form: 30 for `30.0`."""
        return re.sub(r"^([0-9]+)[.,]0{1,2}$", r"\1", self.text(column))

    def number(self, column: str, at_least: float | None = None) -> float:
        cell = self._filled(column)
        value = cell if isinstance(cell, float) else self._parse(column, cell)
        if at_least is not None and value < at_least:
            raise self.error(
                f"{self.heading(column)} is {value:g}, but must be at least {at_least:g}"
            )
        return value

    def optional_number(self, column: str) -> float | None:
        return self.number(column) if self.has(column) else None

    def count(self, column: str, first: int = 1) -> int:
        """A whole number from `first`."""
        value = self.number(column, at_least=first)
        if not value.is_integer():
            raise self.error(f"{self.heading(column)} is {value:g}, but must be a whole number")
        return int(value)

    def flag(self, column: str) -> bool:
        word = self.text(column).casefold()
        if word in _YES | _NO:
            return word in _YES
        # Solvers leave their binaries slightly off, as in 0.9999999 or -0.0.
        if readings(word) and min(abs(value := self.number(column)), abs(value - 1)) < 1e-5:
            return value > 0.5
        raise self.error(
            f"{self.heading(column)} is {word!r}, but must be 1 or 0 (or true/false, yes/no)"
        )

    def _filled(self, column: str) -> Cell:
        if not self.has(column):
            raise self.error(f"{self.heading(column)} is empty")
        return self.cells[column_key(column)]

    def _parse(self, column: str, text: str) -> float:
        values = readings(text)
        if not values:
            raise self.error(f"{self.heading(column)} is {text[:40]!r}, which is not a number")
        if self.decimal_mark in values:
            return values[self.decimal_mark]
        if len(distinct := set(values.values())) == 1:
            return distinct.pop()
        raise self.error(
            f"{self.heading(column)} is {text!r}, "
            f"which could be {min(distinct):g} or {max(distinct):g}; "
            "write it without a thousands separator, or with other than three decimals"
        )


@dataclass(frozen=True)
class Table:
    """`headings` maps each column's key to its heading as written."""

    path: Path
    header_position: int
    headings: dict[str, str]
    rows: tuple[Row, ...]

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.path}, row {self.header_position}: {cause}")

    def has(self, column: str) -> bool:
        return column_key(column) in self.headings

    def require(self, columns: Iterable[str]) -> None:
        if missing := [column for column in columns if not self.has(column)]:
            found = ", ".join(self.headings.values())
            raise self.error(f"no column named {', '.join(missing)}; the header has {found}")

    def heading(self, column: str) -> str:
        return self.headings[column_key(column)]

    def other_columns(self, known: Collection[str]) -> list[str]:
        """Their keys, in the file's order."""
        keys = {column_key(column) for column in known}
        return [key for key in self.headings if key not in keys]

    def warn_of_unread(self, read: Collection[str], warn: Warn) -> None:
        if unread := [repr(self.headings[key]) for key in self.other_columns(read)]:
            noun, verb = ("columns", "are") if len(unread) > 1 else ("column", "is")
            warn(f"{self.path}: {noun} {', '.join(unread)} {verb} not read.")

    def misspellings(self, known: Collection[str]) -> Iterator[tuple[str, str]]:
        """Each other column that resembles a known one that is absent, with that one."""
        absent = {column_key(column): column for column in known if not self.has(column)}
        for key in self.other_columns(known):
            meant = difflib.get_close_matches(key, absent, 1, cutoff=0.75)
            if meant and not is_set_aside(key):
                yield key, absent[meant[0]]


def is_set_aside(key: str) -> bool:
    """Whether the study's headings say that this column is not one of ours."""
    return key.endswith(column_key(f"a{_SET_ASIDE}")[1:])


def is_unnamed(key: str) -> bool:
    return key.startswith(column_key(_UNNAMED.format("")))


def is_flag(text: str) -> bool:
    return text.casefold() in _YES | _NO or bool({0.0, 1.0} & set(readings(text).values()))


@functools.lru_cache(maxsize=4096)
def column_key(heading: str) -> str:
    """What headings are compared by: `Load (MW)`, `load-mw` and `load_mw` are one column."""
    return re.sub(r"[\s_\-()\[\]]+", "_", name_key(heading)).strip("_")


def name_key(name: str) -> str:
    """What names are compared by: letter case and the Unicode form do not count."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def read_table(
    path: Path,
    columns: Sequence[str],
    names: Iterable[str] = (),
    headings: Headings | None = None,
    optional: Sequence[str] = (),
) -> Table:
    """The table whose header has most of `columns` and `optional`, or of the user's `headings`.

    `names` help to tell a legacy code page.
    """
    headings = headings or {}
    content, keys = sources.read_bytes(path), set(map(column_key, [*columns, *optional, *headings]))
    if sources.is_workbook(content):
        lines, usual_mark = _workbook_lines(path, content, keys), None
    else:
        text = sources.decode(path, content, [*names, *headings])
        delimiter = max(_DELIMITERS, key=lambda mark: _find_header(_split(path, text, mark), keys))
        lines, usual_mark = list(_split(path, text, delimiter)), "." if delimiter == "," else None
    matches, minus_index = _find_header(lines, keys)
    if not matches:
        raise InputError(f"{path}: found no header row with the columns {', '.join(columns)}")
    (position, header), *body = lines[-minus_index:]
    written = [unguard_text(_as_text(cell)) for cell in header]
    if body and all(_UNIT_LABEL.fullmatch(_as_text(cell)) for cell in body[0][1]):
        del body[0]
    if not body:
        raise InputError(f"{path}: no data below the header in row {position}")
    for place in _index_columns(written, body):
        written[place] = _UNNAMED.format(place)
    ours = our_keys(written, headings)
    records = _records(path, position, written, ours, body)
    mark = _decimal_mark(records, keys, usual_mark)
    named = {key: heading for key, heading in zip(ours, written, strict=True) if key}
    rows = (Row(path, at, cells, mark, named) for (at, _), cells in zip(body, records, strict=True))
    return Table(path, position, named, tuple(rows))


def _index_columns(written: Sequence[str], body: list[Line]) -> list[int]:
    """Filled columns with no heading that come first, or that hold a time in every row."""
    named = [place for place, heading in enumerate(written) if column_key(heading)]
    found = []
    for place in sorted(set(range(len(written))) - set(named)):
        texts = [_as_text(cells[place]) if place < len(cells) else "" for _, cells in body]
        if any(texts) if place < named[0] else all(re.search("[0-9]:[0-9]", t) for t in texts):
            found.append(place)
    return found


def our_keys(written: Sequence[str], headings: Headings) -> list[str]:
    """A mapped heading takes the place of a column that happens to have our name."""
    keys = [column_key(heading) for heading in written]
    ours = {column_key(theirs): column_key(column or "") for theirs, column in headings.items()}
    taken = {ours[key] for key in keys if key in ours}
    return [
        key and (ours.get(key, "" if key in taken else key) or column_key(key + _SET_ASIDE))
        for key in keys
    ]


def _records(
    path: Path, position: int, written: list[str], keys: list[str], body: list[Line]
) -> list[dict[str, Cell]]:
    places: dict[str, int] = {}
    for place, key in enumerate(keys):
        if key and (first := places.setdefault(key, place)) != place:
            cause = f"column {written[place]!r} appears twice"
            if column_key(written[first]) != column_key(written[place]):
                cause = f"the study's headings make both {written[first]!r} and "
                cause += f"{written[place]!r} stand for {key}"
            raise InputError(f"{path}, row {position}: {cause}")
    for number, cells in body:
        for key, cell in itertools.zip_longest(keys, cells, fillvalue=""):
            if not key and cell != "":
                raise InputError(
                    f"{path}, row {number}: {_as_text(cell)[:40]!r} stands under no heading; "
                    "is there a stray separator, or a decimal comma in a comma-separated file?"
                )
    return [{key: cells[at] for key, at in places.items() if at < len(cells)} for _, cells in body]


def _decimal_mark(records: list[dict[str, Cell]], read: set[str], usual: str | None) -> str | None:
    """The columns that are `read` decide. Others have a say only where those show no mark."""
    for columns in (read, {key for row in records for key in row}):
        numeric = columns - _TEXT_COLUMNS
        cells = {cell for row in records for key, cell in row.items() if key in numeric}
        texts = [cell for cell in cells if isinstance(cell, str)]
        if marks := decimal_marks_shown(texts):
            return marks.pop() if len(marks) == 1 else None
    return None if any("," in text and readings(text) for text in texts) else usual


def _find_header(lines: Iterable[Line], keys: set[str]) -> tuple[int, int]:
    """How many `keys` the best row has, and minus its index, so that the largest pair is best."""
    scores = (
        (len(keys & {column_key(unguard_text(_as_text(cell))) for cell in cells}), -index)
        for index, (_, cells) in enumerate(itertools.islice(lines, _HEADER_WITHIN_ROWS))
    )
    return max(scores, default=(0, 0))


def _workbook_lines(path: Path, content: bytes, keys: set[str]) -> list[Line]:
    sheets = {
        sheet.title: list(_filled_lines(sheet.rows.items()))
        for sheet in sources.read_worksheets(path, content)
        if sheet.visible
    }
    matches = {title: _find_header(lines, keys)[0] for title, lines in sheets.items()}
    best = [title for title, count in matches.items() if count and count == max(matches.values())]
    if len(best) > 1:
        raise InputError(f"{path}: sheets {', '.join(best)} each hold such a table; keep one")
    return sheets[best[0]] if best else []


def _split(path: Path, text: str, delimiter: str) -> Iterator[Line]:
    if text.count(delimiter) + max(text.count("\n"), text.count("\r")) > sources.MAX_CELLS:
        raise InputError(f"{path}: more than the limit of {sources.MAX_CELLS:,} cells")
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    try:
        yield from _filled_lines((reader.line_num, row) for row in reader)
    except csv.Error as error:
        raise InputError(f"{path}, row {reader.line_num}: not valid CSV: {error}") from error


def _filled_lines(rows: Iterable[tuple[int, Sequence[object]]]) -> Iterator[Line]:
    for number, row in rows:
        cells = [_cell(value) for value in row]
        if any(cell != "" for cell in cells):
            yield number, cells


def _cell(value: object) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e300:
        return float(value)
    return "" if value is None else " ".join(str(value).replace("\u200b", "").split())


def _as_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else repr(cell).removesuffix(".0")
