"""The finished days of a backtest, a file each, so that the same command resumes."""

import json
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np

from fcuc.errors import StorageError
from fcuc.files import write_atomically
from fcuc.grid.network import Grid
from fcuc.grid.scenarios import Scenarios
from fcuc.grid.schedule import Schedule
from fcuc.pipeline.backtest.audit import DayAudit
from fcuc.pipeline.backtest.day import Day
from fcuc.reporting.backtest import DayFigures

FORMAT_VERSION = 1


class FinishedDays:
    def __init__(self, folder: Path, grid: Grid) -> None:
        self._folder, self._events = folder, grid.events

    def save(self, number: int, day: Day) -> None:
        plain = {
            "format_version": FORMAT_VERSION,
            "figures": asdict(day.figures),
            "schedule": _plain(day.schedule),
            "ordinary": day.ordinary and _plain(day.ordinary),
            "audit": day.audit and _plain(day.audit),
        }
        write_atomically(self._folder / f"{number}.json", json.dumps(plain))

    def load(self, number: int) -> Day | None:
        if not (path := self._folder / f"{number}.json").exists():
            return None
        try:
            plain = json.loads(path.read_bytes())
            if plain["format_version"] > FORMAT_VERSION:
                raise StorageError(f"{path}: written by a newer release; upgrade fcuc")
            ordinary = plain["ordinary"] and _schedule(plain["ordinary"])
            audit = plain["audit"] and self._audit(plain["audit"])
            return Day(
                _schedule(plain["schedule"]), ordinary, DayFigures(**plain["figures"]), audit
            )
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise StorageError(f"{path}: damaged ({error}); remove it to redo that day") from error

    def _audit(self, plain: dict[str, Any]) -> DayAudit:
        arrays: dict[str, Any] = {name: _array(rows) for name, rows in plain["scenarios"].items()}
        given = {
            name: _array(value) if isinstance(value, dict) else value
            for name, value in plain.items()
            if name != "scenarios"
        }
        return DayAudit(Scenarios(**arrays, events=self._events), **given)


def _plain(value: Any) -> Any:
    """An array keeps its shape and type even if it is empty."""
    if isinstance(value, np.ndarray):
        return {"values": value.ravel().tolist(), "shape": value.shape, "type": value.dtype.name}
    if isinstance(value, Schedule | DayAudit | Scenarios):
        names = (field.name for field in fields(value) if field.name != "events")
        return {name: _plain(getattr(value, name)) for name in names}
    return value


def _array(plain: dict[str, Any] | None) -> Any:
    return plain and np.array(plain["values"], plain["type"]).reshape(plain["shape"])


def _schedule(plain: dict[str, Any]) -> Schedule:
    return Schedule(**{name: _array(rows) for name, rows in plain.items()})
