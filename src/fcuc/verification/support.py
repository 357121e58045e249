"""Where voltages collapse whatever the outputs, find by simulation which unit must run."""

import logging
from dataclasses import replace

import numpy as np

from fcuc.arrays import Bools
from fcuc.dynamics.outcome import Outcome, Status
from fcuc.dynamics.protocol import Labeler
from fcuc.grid.scenarios import Scenarios
from fcuc.grid.schedule import Schedule
from fcuc.scheduling.caps.table import CapTable
from fcuc.scheduling.network_state import Exclusion
from fcuc.verification.result import Verification

logger = logging.getLogger(__name__)

_PATIENCE = 2  # passes in which lower outputs get their chance to cure a period


class Support:
    def __init__(self, table: CapTable, labeler: Labeler) -> None:
        self._table, self._labeler = table, labeler
        self._failures = np.zeros(len(table.periods), int)

    def demand(self, schedule: Schedule, verification: Verification) -> bool:
        """Have one of the units run that cure a collapse. Says whether any period needs that."""
        rows = [row for row, outcome in enumerate(verification.outcomes) if _collapses(outcome)]
        row_of_period = {int(verification.period[row]): row for row in rows}
        self._failures[list(row_of_period)] += 1
        trials = {
            period: self._with_each_spare(period, verification.scenarios[row])
            for period, row in row_of_period.items()
            if self._failures[period] > _PATIENCE
        }
        if not sum(map(len, trials.values())):
            return False
        outcomes = iter(self._labeler(Scenarios.concatenate(list(trials.values()))))
        needed = np.zeros_like(schedule.on)
        for period, tried in trials.items():
            cured = np.array([next(outcomes).status is Status.STABLE for _ in tried.lost], bool)
            needed[period] = tried.on[cured].any(axis=0) & ~schedule.on[period]
            if needed[period].any():
                state = self._table.network.periods[period]
                state.excluded.append(Exclusion(schedule.on[period], needed[period]))
        if needed.any():
            logger.info("%d periods need another unit to hold their voltage", needed.any(1).sum())
            self._open_patterns(schedule.on, needed)
        return bool(needed.any())

    def _with_each_spare(self, period: int, point: Scenarios) -> Scenarios:
        """A spare unit starts at its minimum, and all but the lost one make room for it."""
        problem, low_mw = self._table.problem, self._table.problem.grid.p_min_mw
        room_mw = np.maximum(point.p_mw[0] - low_mw, 0.0)
        room_mw[point.lost[0]] = 0.0
        spare = ~point.on[0] & ~problem.forced_off[period] & (low_mw < room_mw.sum())
        started = np.eye(len(spare), dtype=bool)[spare]
        p_mw = point.p_mw + started * low_mw - np.outer(low_mw[spare] / room_mw.sum(), room_mw)
        return replace(point[np.zeros(len(started), int)], on=point.on | started, p_mw=p_mw)

    def _open_patterns(self, on: Bools, needed: Bools) -> None:
        """In every period, so that a generated pool lets the new unit keep its minimum times."""
        units = needed.sum(axis=0) > 0
        additions = np.vstack([np.eye(len(units), dtype=bool)[units], units])
        for period, pattern in enumerate(on):
            self._table.add(period, pattern | additions)


def _collapses(outcome: Outcome) -> bool:
    return outcome.status in (Status.LOW_VOLTAGE, Status.NO_SOLUTION) or bool(outcome.strained_unit)
