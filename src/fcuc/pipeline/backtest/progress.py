"""The finished days of a backtest, a file each, so that the same command resumes."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from fcuc.errors import StorageError
from fcuc.files import write_atomically
from fcuc.grid.schedule import Schedule
from fcuc.pipeline.backtest.day import Day
from fcuc.reporting.backtest import DayFigures

FORMAT_VERSION = 1


class FinishedDays:
    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def save(self, number: int, day: Day) -> None:
        plain = {
            "format_version": FORMAT_VERSION,
            "figures": asdict(day.figures),
            "schedule": _plain(day.schedule),
            "ordinary": day.ordinary and _plain(day.ordinary),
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
            return Day(_schedule(plain["schedule"]), ordinary, DayFigures(**plain["figures"]))
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise StorageError(f"{path}: damaged ({error}); remove it to redo that day") from error


def _plain(schedule: Schedule) -> dict[str, Any]:
    return {name: rows.tolist() for name, rows in vars(schedule).items() if rows is not None}


def _schedule(plain: dict[str, Any]) -> Schedule:
    return Schedule(**{name: np.array(rows) for name, rows in plain.items()})
