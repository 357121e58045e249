"""Cut a raw file into its sections, and those into records of one or more lines."""

import re
from collections import defaultdict, deque
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from fcuc.errors import InputError
from fcuc.grid.readers.psse_raw.fields import Line, Row, is_number, split_line
from fcuc.grid.readers.psse_raw.layouts import OPTIONAL_SECTIONS, VERSIONS, columns, section_order

_VERSION_IN_COMMENT = re.compile(r"PSS\S{0,5}E[- ]+([0-9]{2})\b", re.IGNORECASE)
_POINTS_ON_A_LINE = 6  # of an impedance correction table, from version 34


@dataclass(frozen=True, eq=False)
class RawFile:
    path: Path
    version: int
    base_mva: float
    frequency_hz: float
    records: dict[str, list[list[Line]]]
    notes: list[str]

    def row(self, kind: str, line: Line) -> Row:
        return Row(line, kind, columns(kind, self.version))

    def rows(self, section: str) -> list[Row]:
        """The first line of each record."""
        return [self.row(section, record[0]) for record in self.records[section]]


def split_file(path: Path, text: str) -> RawFile:
    first, *rest = _lines(path, text)
    header, lines = Row(first, "header", columns("header", 30)), deque(rest)
    notes: list[str] = []
    if not first.fields or not is_number(header.text("IC", "0")):
        raise first.error("not a PSS/E raw file, which starts like `0, 100.0, 33`")
    if header.code("IC", 0):
        raise header.error("IC is 1, so the file only changes another case; save the whole case")
    version = _version(header, lines, notes)
    raw = RawFile(
        path,
        version,
        header.positive("SBASE", 100.0),
        header.positive("BASFRQ", 60.0),
        defaultdict(list),
        notes,
    )
    if version < 31 and not header.text("BASFRQ"):
        notes.append("the file gives no frequency, so 60 Hz is taken; BASFRQ in line 1 sets it")
    if version >= 34:
        _skip_system_wide_data(lines)
    _read_sections(raw, lines, rest[-1] if rest else first)
    return raw


def _lines(path: Path, text: str) -> list[Line]:
    """The header, and every line of data after the two titles."""
    lines: list[Line] = []
    titles, heading = 2, ""
    for number, content in enumerate(re.split(r"\r*\n|\r", text), 1):
        if content.lstrip().startswith("@!"):
            heading = content
        elif lines and titles:
            titles -= 1
        elif (line := split_line(path, number, content, heading)).fields:
            lines.append(line)
    if not lines:
        raise InputError(f"{path}, line 1: not a PSS/E raw file; it holds no data")
    return lines


def _version(header: Row, lines: deque[Line], notes: list[str]) -> int:
    if not (version := header.integer("REV", 0)):
        if stated := _VERSION_IN_COMMENT.search(header.line.comment):
            version = int(stated[1])
        elif lines and _names_its_bus_last(lines[0]):
            raise lines[0].error(
                "a bus record of version 23 or before, with the load in it and the name tenth; "
                f"versions {VERSIONS[0]} to {VERSIONS[-1]} are read"
            )
        else:  # up to version 30, a bus record holds its shunt too
            version = 30 if lines and len(lines[0].fields) in (10, 11) else 33
            notes.append(f"the file names no version, and is read as {version}; REV sets it")
    if version not in VERSIONS:
        raise header.error(f"version {version}; versions {VERSIONS[0]} to {VERSIONS[-1]} are read")
    return version


def _names_its_bus_last(bus: Line) -> bool:
    """Later versions have the name second, and only numbers after it."""
    if len(bus.fields) < 10 or bus.fields[1] not in ("1", "2", "3", "4"):
        return False
    # A name may be a number or blank. Then the load's place, where the type is now, gives it away.
    is_named = bool(bus.fields[9]) and not is_number(bus.fields[9])
    return is_named or (len(bus.fields) == 12 and bus.fields[3] not in ("", "1", "2", "3", "4"))


def _skip_system_wide_data(lines: deque[Line]) -> None:
    """The solver's settings: records that start with a word."""
    while lines and lines[0].fields[0][:1].isalpha() and not _ends_file(lines[0]):
        lines.popleft()
    if lines and _ends_section(lines[0]):
        lines.popleft()


def _read_sections(raw: RawFile, lines: deque[Line], last: Line) -> None:
    order, announced = section_order(raw.version), ""
    for section in order:
        if announced and OPTIONAL_SECTIONS.get(section, "") not in announced:
            continue
        while lines and not _ends_section(lines[0]):
            if _ends_file(lines[0]):
                return
            raw.records[section].append(list(_record(raw, section, lines)))
        if not lines:
            if order.index(section) <= order.index("transformer"):
                raise last.error(f"the file ends within its {section} data; is it cut short?")
            if order.index(section) <= order.index("switched shunt"):
                raw.notes.append(f"the file ends in its {section} data with no Q; is it cut short?")
            return
        announced = lines.popleft().comment.upper().partition("BEGIN")[2]


def _ends_file(line: Line) -> bool:
    return line.fields in (("Q",), ("q",))


def _ends_section(line: Line) -> bool:
    first, *rest = line.fields
    return first == "0" and (not rest or rest[0].upper() == "END")


def _record(raw: RawFile, section: str, lines: deque[Line]) -> Iterator[Line]:
    first = line = lines.popleft()
    yield first

    def following() -> Line:
        if not lines or _ends_file(lines[0]) or _ends_section(lines[0]):
            raise first.error(f"{section}: the record lacks a line; is the file cut short?")
        return lines.popleft()

    if section == "impedance correction" and raw.version >= 34:
        while len(line.fields) >= 3 * _POINTS_ON_A_LINE and not _ends_table(line):
            yield (line := following())
    for _ in range(_further_lines(raw, section, first)):
        yield following()


def _ends_table(line: Line) -> bool:
    return all(re.fullmatch(r"[+-]?[0.]+([EeDd].*)?", field) for field in line.fields[-3:])


def _further_lines(raw: RawFile, section: str, first: Line) -> int:
    match section:
        case "transformer":
            return 4 if raw.row(section, first).integer("K", 0) else 3
        case "two-terminal DC" | "VSC DC":
            return 2
        case "multi-terminal DC":
            row = raw.row(section, first)
            return sum(row.integer(count) for count in ("NCONV", "NDCBS", "NDCLN"))
    return 0
