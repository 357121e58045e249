"""Scheduling by commitment patterns, listed in full or generated."""

import logging

from fcuc.errors import InfeasibleError, InputError
from fcuc.scheduling import diagnosis
from fcuc.scheduling.caps import pool
from fcuc.scheduling.caps.table import CapTable
from fcuc.scheduling.encodings.patterns import PatternEncoding
from fcuc.scheduling.model.variables import Plan
from fcuc.scheduling.network_state import NetworkState
from fcuc.scheduling.problem import Problem
from fcuc.scheduling.scheduler import Candidate, Scheduler
from fcuc.scheduling.security import Security
from fcuc.scheduling.solver import Deadline, OutOfTimeError, Solved

logger = logging.getLogger(__name__)

_AUTO_ENUMERATED_UNITS = 12
_MOST_ENUMERATED_UNITS = 14


def pattern_encoding_name(problem: Problem) -> str:
    """`patterns` if every pattern is to be listed, or else `generated`."""
    units, wanted = len(problem.grid.units), problem.settings.encoding
    if wanted == "patterns" and units > _MOST_ENUMERATED_UNITS:
        raise InputError(
            f"encoding=patterns lists every commitment, so it takes at most "
            f"{_MOST_ENUMERATED_UNITS} units, not {units}: use generated or auto"
        )
    listed = wanted == "patterns" or (wanted != "generated" and units <= _AUTO_ENUMERATED_UNITS)
    return "patterns" if listed else "generated"


class PatternSearch:
    """Fills the table of caps, and grows it if the patterns are generated."""

    def __init__(
        self,
        network: NetworkState,
        security: Security,
        deadline: Deadline,
        rocof_hz_s: float | None = None,
    ) -> None:
        self.name = pattern_encoding_name(network.problem)
        self.table = CapTable(network, security, rocof_hz_s)
        self.encoding = PatternEncoding(self.table)
        self.scheduler = Scheduler(network, [self.encoding])
        self._growth_left = 0
        if self.name == "patterns":
            pool.add_every_pattern(self.table)
            return
        ordinary = Scheduler(network, []).commit(deadline, periods=network.problem.shape[0])
        if ordinary is None:
            raise self.failure()
        pool.add_chains(self.table, ordinary.plan.schedule.on)
        self._growth_left = network.problem.settings.pool_rounds

    def schedule(self, deadline: Deadline, start: Plan | None = None) -> Candidate | None:
        """None if the caps leave no schedule."""
        if self.encoding.blocked_periods():
            return None
        solved = self._grow_pool(deadline, start) if self._growth_left else None
        return self.scheduler.schedule(deadline, start, solved)

    def failure(self) -> InfeasibleError:
        """Why there is no schedule, as the predictor sees it."""
        if error := diagnosis.ordinary_failure(self.table.network):
            return error
        return diagnosis.predicted_failure(self.table, self.periods_in_the_way())

    def periods_in_the_way(self) -> list[int]:
        return self.encoding.blocked_periods() or diagnosis.first_blocked_period(self.scheduler)

    def _grow_pool(self, deadline: Deadline, start: Plan | None) -> Solved | None:
        """Add neighbours of the best commitment while that pays, in at most half the time."""
        growing, gap = Deadline(deadline.remaining_s / 2), self.table.problem.settings.mip_gap
        best = self.scheduler.commit(deadline, start)
        while best is not None and self._growth_left and not growing.has_passed:
            self._growth_left -= 1
            if not pool.add_neighbours(self.table, best.plan.schedule.on):
                break
            try:
                better = self.scheduler.commit(Deadline(deadline.remaining_s / 2), best.plan)
            except OutOfTimeError:
                break
            if better is None or better.objective > best.objective:
                break
            saving, best = 1 - better.objective / best.objective, better
            logger.debug("a larger pool of patterns saved %.2f %%", 100 * saving)
            if saving < gap:
                break
        if best is not None:
            self._growth_left = 0
        return best
