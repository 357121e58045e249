"""PSS/E power flow files. ANDES parses them; this guards its input and restores what it drops."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from andes.io import psse

from fcuc.errors import InputError
from fcuc.grid.case import Case, Record
from fcuc.grid.readers.andes_system import bare_system
from fcuc.grid.readers.records import devices_of

_BEFORE_COMMENT = re.compile(r"""(?:'[^']*'|"[^"]*"|[^/])*""")
_UNSUPPORTED = {
    "swdev": "system switching devices",
    "twotermdc": "two-terminal DC lines",
    "vscdc": "VSC DC lines",
    "mtdc": "multi-terminal DC lines",
    "facts": "FACTS devices",
    "gne": "GNE devices",
    "indmach": "induction machines",
}
_PARSED = ("bus", "load", "fshunt", "gen", "branch", "transf", "area", "swshunt")

Fields = list[str]
Sections = dict[str, list[Fields]]


@dataclass(frozen=True, eq=False)
class RawCase:
    case: Case
    frequency_hz: float
    base_mva: float
    notes: tuple[str, ...]


def read_raw(path: Path, text: str) -> RawCase:
    lines = [line for line in re.split(r"\r\n?|\n", text.lstrip()) if not line.startswith("@!")]
    header = _fields(lines[0]) if lines else []
    version = int(header[2]) if len(header) > 2 and header[2].isdecimal() else None
    if version not in psse._VERSION_CONFIGS:
        raise InputError(f"{path}, line 1: not a raw file of PSS/E version 32, 33 or 34")
    layout = psse._VERSION_CONFIGS[version]
    order = ["system-wide"] * -layout["initial_block_idx"] + layout["blocks"]
    sections = _sections(path, lines[3:], order)

    system = bare_system()
    try:
        psse.read(system, io.StringIO(_plain_text(header, sections)))
        case = devices_of(system)
        lines_left = iter(case.get("Line", []))
        for fields, line in zip(sections["branch"], lines_left, strict=False):
            _restore_branch(line, fields, layout["branch_cols"], system.config.mva)
        for rows in _transformers(sections["transf"]):
            _restore_transformer(
                [next(lines_left) for _ in range(1 if len(rows) == 4 else 3)], rows
            )
    except (ValueError, TypeError, LookupError, ArithmeticError) as error:
        raise InputError(
            f"{path}: a record is incomplete, holds text for a number, "
            f"or names an unknown bus ({type(error).__name__}: {error})"
        ) from error
    notes = _restore_generators(case, sections["gen"])
    if sections["impedcorr"]:
        notes.append("transformer impedance correction tables are ignored")
    if sections["swshunt"]:
        notes.append("switched shunts are held at their initial value")
    return RawCase(case, system.config.freq or 60.0, system.config.mva, tuple(notes))


def _fields(line: str) -> Fields:
    data = _BEFORE_COMMENT.findall(line.replace("\t", " "))[0].strip()
    quote = '"' if '"' in data and "'" not in data else "'"
    row = next(csv.reader([data[:10_000]], quotechar=quote, skipinitialspace=True), [])
    return [field.strip() for field in row]


def _sections(path: Path, lines: list[str], order: list[str]) -> Sections:
    sections: Sections = {name: [] for name in order}
    names = iter(order)
    name = next(names)
    for number, fields in enumerate(map(_fields, lines), 4):
        if fields == ["Q"] or name == "Q":
            break
        if fields == ["0"]:
            name = next(names)
        elif fields and name in _UNSUPPORTED:
            raise InputError(f"{path}, line {number}: ANDES cannot read {_UNSUPPORTED[name]}")
        elif fields:
            sections[name].append(fields)
    else:
        if order.index(name) <= order.index("transf"):
            raise InputError(f"{path}: the file ends within its {name} data; is it cut short?")
    return sections


def _plain_text(header: Fields, sections: Sections) -> str:
    """The one spelling that ANDES's parser reads safely."""
    lines = [",".join(header), "", ""]
    for name, rows in sections.items():
        if name in _PARSED:
            lines += [",".join("'" + cell.replace("'", "") + "'" for cell in row) for row in rows]
        lines.append("Q" if name == "Q" else "0 /")
    return "\n".join(lines)


def _restore_branch(line: Record, fields: Fields, columns: dict[str, int], base_mva: float) -> None:
    """ANDES takes every line to be on 100 MVA, and drops the shunts at its ends."""
    line["Sn"] = base_mva
    for key, column in (("g1", "gi"), ("b1", "bi"), ("g2", "gj"), ("b2", "bj")):
        line[key] = float(fields[columns[column]] or 0)


def _transformers(rows: list[Fields]) -> Iterator[list[Fields]]:
    start = 0
    while start < len(rows):
        length = 4 if int(rows[start][2]) == 0 else 5
        yield rows[start : start + length]
        start += length


def _restore_transformer(lines: list[Record], rows: list[Fields]) -> None:
    """ANDES drops the second winding's ratio, and a three-winding unit's status and ratio code."""
    ratio_code, status = int(rows[0][4]), int(rows[0][11])
    if len(lines) == 1:
        if ratio_code != 2:  # with ratios in kV, ANDES does use both
            ratio = float(rows[3][0]) or 1.0
            line = lines[0]
            line.update(tap=line["tap"] / ratio, r=line["r"] * ratio**2, x=line["x"] * ratio**2)
        return
    for line, winding, out_alone in zip(lines, rows[2:], (4, 2, 3), strict=True):
        line["u"] = int(status not in (0, out_alone))
        if ratio_code == 2:
            line["tap"] = float(winding[0]) / line["Vn1"] or 1.0
        elif ratio_code == 3:
            line["tap"] *= float(winding[1]) / line["Vn1"] or 1.0


def _restore_generators(case: Case, rows: list[Fields]) -> list[str]:
    """Keep IDs as written, and leave one slack machine on a swing bus that has several."""
    for record in case.get("PV", []) + case.get("Slack", []):
        record["subidx"] = rows[record["idx"] - 1][1].upper() or "1"
    slack: dict[int, Record] = {}
    for record in sorted(case.get("Slack", []), key=lambda record: not record["u"]):
        if slack.setdefault(record["bus"], record) is not record:
            case.setdefault("PV", []).append({key: record[key] for key in record if key != "a0"})
    case["Slack"] = list(slack.values())
    remote = sum(row[7] not in ("", "0", row[0]) for row in rows)
    return [f"{remote} machine(s) hold their own bus's voltage, not a remote one"] if remote else []
