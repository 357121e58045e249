"""The records of a PSS/E dyr file, as text."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from fcuc.errors import InputError
from fcuc.grid.readers import sources

_TOKEN = re.compile(r"""'[^']*'|"[^"]*"|/|[^\s,/'"]+""")
_TEXT_FIELDS = ("ID2", "CKTID")


@dataclass(frozen=True)
class Entry:
    path: Path
    line: int
    bus: str
    model: str
    machine_id: str
    values: tuple[str, ...]

    @property
    def idx(self) -> str:
        return f"{self.model}_{self.bus}_{self.machine_id}"

    @property
    def machine(self) -> tuple[str, str]:
        return self.bus, self.machine_id

    def error(self, cause: str) -> InputError:
        subject = f"{self.model[:40]} for machine {self.machine_id[:20]} at bus {self.bus[:20]}"
        return InputError(f"{self.path}, line {self.line}: {subject}: {cause}")

    def numbers(self, names: list[str]) -> dict[str, float]:
        if len(self.values) != len(names):
            raise self.error(f"{len(self.values)} values, but the model takes {len(names)}")
        numbers = {}
        for name, text in zip(names, self.values, strict=True):
            if name in _TEXT_FIELDS:
                continue
            try:
                numbers[name] = float(text.upper().replace("D", "E"))  # Fortran's other exponent
            except ValueError:
                numbers[name] = math.nan
            if not math.isfinite(numbers[name]):
                raise self.error(f"{name} is {text[:40]!r}, which is not a number")
        return numbers


def read_entries(path: Path) -> Iterator[Entry]:
    tokens: list[str] = []
    start = 0
    for number, line in enumerate(sources.decode(path, sources.read_bytes(path)).splitlines(), 1):
        line = line.rstrip("\x1a")  # DOS's mark for the end of a file
        found = [] if line.lstrip().startswith("@!") else _TOKEN.findall(line)
        start = start if tokens else number
        ended = "/" in found  # the rest of the line is a comment
        tokens += [token.strip("'\" ") for token in found[: found.index("/") if ended else None]]
        if not ended or not tokens:
            continue
        if len(tokens) < 3:
            raise InputError(f"{path}, line {start}: a record needs a bus, a model and an ID")
        bus, model, machine_id = (token.upper() for token in tokens[:3])
        entry = Entry(path, start, bus.lstrip("0") or "0", model, machine_id, tuple(tokens[3:]))
        if model.startswith("USR") and entry.values:  # a user's model is named after the ID
            entry = replace(entry, model=f"{model} {entry.values[0].upper()}")
        yield entry
        tokens = []
    if tokens:
        raise InputError(
            f"{path}, line {start}: the record has no closing /; is the file cut short?"
        )
