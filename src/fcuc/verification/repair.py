"""Solve, simulate and correct until the judge accepts every row."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from fcuc.arrays import Bools, Floats
from fcuc.dynamics.protocol import Labeler
from fcuc.errors import InfeasibleError
from fcuc.grid.forecast import Forecast
from fcuc.grid.network import Grid
from fcuc.scheduling.scheduler import Candidate
from fcuc.scheduling.search import PatternSearch
from fcuc.scheduling.security import Security
from fcuc.scheduling.settings import ScheduleSettings
from fcuc.scheduling.solution import Solution
from fcuc.scheduling.solve import prepare
from fcuc.scheduling.solver import Deadline, OutOfTimeError, relative_gap
from fcuc.verification.corrections import Corrections
from fcuc.verification.effort import FRUGAL, THOROUGH
from fcuc.verification.memo import remembering
from fcuc.verification.rescue import Rescue
from fcuc.verification.result import Limits, Verification
from fcuc.verification.severity import Severity
from fcuc.verification.support import Support
from fcuc.verification.verify import verify_schedule

logger = logging.getLogger(__name__)

_PASSES = 12  # of dispatch and simulation for one commitment
_SOBER_ROUNDS = 6  # the last of the cheaper rounds give no benefit of the doubt


@dataclass(frozen=True, eq=False)
class Repaired:
    """`verification` is the judge's, on the schedule of `solution`. It may say insecure."""

    solution: Solution
    verification: Verification
    cost_unrepaired: float
    solve_seconds: float  # building and solving in all rounds, without simulation
    round_seconds: tuple[float, ...]  # the same for each commitment solved for


def repair_schedule(
    grid: Grid,
    forecast: Forecast,
    settings: ScheduleSettings,
    security: Security,
    limits: Limits,
    fast: Labeler,
    judge: Labeler,
    fast_is_slow: bool = False,
) -> Repaired:
    """The predictor proposes, `fast` corrects it, and `judge` has the last word on every row.

    Simulation takes the place of the margin and the stability network in `security`.
    """
    security = replace(security, limit_hz=limits.nadir_hz, margin_hz=0.0, stability=None)
    return _Repair(grid, forecast, settings, security, limits, fast, judge, fast_is_slow).run()


class _Repair:
    def __init__(
        self,
        grid: Grid,
        forecast: Forecast,
        settings: ScheduleSettings,
        security: Security,
        limits: Limits,
        fast: Labeler,
        judge: Labeler,
        fast_is_slow: bool,
    ) -> None:
        self._settings, self._security, self._limits = settings, security, limits
        self._fast, self._judge = remembering(fast), remembering(judge)
        self._fast_is_slow, self._effort = fast_is_slow, FRUGAL if fast_is_slow else THOROUGH
        self._seconds = [0.0]
        with self._solving() as deadline:
            # Half the gap is left for the difference between one round and the next.
            halved = replace(settings, mip_gap=settings.mip_gap / 2)
            network = prepare(grid, forecast, halved, security)
            self._search = PatternSearch(network, security, deadline, limits.rocof_hz_s)
        self._severity = severity = Severity(limits, grid.frequency_hz)
        guard = min(severity.of_hz(settings.guard_hz), 0.05)
        band = min(severity.of_hz(self._effort.band_hz), 0.05)
        self._corrections = Corrections(self._search.table, guard, band, self._effort.first_retreat)
        self._rescue = Rescue(
            self._search, self._corrections, severity, self._fast, self._effort.patterns_tried
        )
        self._support = Support(self._search.table, self._fast)
        self._rounds, self._timed_out, self._bound = 0, False, -np.inf
        self._cost_unrepaired: float | None = None
        self._latest: Candidate | None = None
        self._closest: tuple[tuple[int, float], Candidate] | None = None

    def run(self) -> Repaired:
        judged: tuple[Candidate, Verification] | None = None
        try:
            while candidate := self._satisfy_fast(seek_cheaper=judged is None):
                judged = self._satisfy_judge(candidate)
                if judged[1].is_secure:
                    break
        except InfeasibleError:
            if judged is None:
                raise  # otherwise the simulators disagree, and the judge's rows show where
        if judged is None:
            if self._closest is None:
                raise OutOfTimeError if self._timed_out else self._search.failure()
            judged = self._closest[1], self._verify(self._closest[1], self._judge)
        (candidate, verification), seconds = judged, sum(self._seconds)
        source, name = candidate.source, self._search.name
        timed_out = self._timed_out or source.hit_time_limit
        gap = relative_gap(candidate.cost, self._bound)
        solution = Solution(candidate.schedule, candidate.cost, gap, seconds, timed_out, name)
        first_cost = candidate.cost if self._cost_unrepaired is None else self._cost_unrepaired
        return Repaired(solution, verification, first_cost, seconds, tuple(self._seconds))

    def _satisfy_fast(self, seek_cheaper: bool) -> Candidate | None:
        """Commit anew until a schedule passes, then while the corrected caps promise a saving."""
        best: Candidate | None = None
        while best is None and self._may_go_on() and (candidate := self._commit(must_succeed=True)):
            best = self._correct_dispatch(candidate)
        if best is None or not seek_cheaper:
            return best

        self._corrections.set_benefit_of_doubt(self._effort.benefit_of_doubt)
        for tries_left in reversed(range(self._effort.cheaper_rounds)):
            if tries_left == _SOBER_ROUNDS:
                self._corrections.set_benefit_of_doubt(0.0)
            if not (self._may_go_on() and (candidate := self._commit(must_succeed=False))):
                break
            if relative_gap(best.cost, self._bound) > self._settings.mip_gap:
                passed = self._correct_dispatch(candidate)
                best = passed if passed is not None and passed.cost < best.cost else best
            if relative_gap(best.cost, self._bound) <= self._settings.mip_gap:
                break
        self._corrections.set_benefit_of_doubt(0.0)
        return best

    def _commit(self, must_succeed: bool) -> Candidate | None:
        """One round's MILP. None if time is up, or if there is no schedule and none is needed."""
        self._rounds += 1
        self._seconds += [0.0] * (self._rounds > 1)
        while True:
            try:
                with self._solving() as deadline:
                    start = self._latest.plan if self._latest else None
                    candidate = self._search.schedule(deadline, start)
                    if self._search.encoding.trusts_predictor:
                        self._search.encoding.distrust_predictor()
            except OutOfTimeError:
                self._timed_out = True
                return None
            except InfeasibleError:
                if must_succeed:
                    raise
                return None
            if candidate is not None or not must_succeed:
                break
            self._rescue.reopen()
        if candidate is not None:
            self._latest = candidate
            self._bound = candidate.cost - abs(candidate.cost) * candidate.source.gap
            if self._cost_unrepaired is None:
                self._cost_unrepaired = candidate.cost
        return candidate

    def _correct_dispatch(self, candidate: Candidate | None) -> Candidate | None:
        """Simulate and dispatch in turn at one commitment; the cheapest schedule that passed."""
        passed: Candidate | None = None
        for step in range(_PASSES):
            if candidate is None:
                break
            verification = self._verify(candidate, self._fast)
            severity = self._severity.table(verification)
            failing = self._corrections.failing(severity).any(axis=1)
            self._note(candidate, severity)
            if not failing.any() and (passed is None or candidate.cost < passed.cost):
                passed = candidate
            give_back = step < self._effort.give_back_passes
            rest, moving = self._corrections.hold_back(verification, severity)
            moving |= self._corrections.learn(candidate.schedule, rest, give_back)
            if self._support.demand(candidate.schedule, verification) or not moving.any():
                break
            candidate = self._redispatch(candidate, moving if self._fast_is_slow else None)
        return passed

    def _satisfy_judge(self, candidate: Candidate) -> tuple[Candidate, Verification]:
        verification = self._verify(candidate, self._judge)
        for _ in range(_PASSES):
            if verification.is_secure:
                break
            logger.info("The judge objects to %d periods", len(verification.insecure_periods))
            severity = self._severity.table(verification)
            rest, _ = self._corrections.hold_back(verification, severity)
            self._corrections.learn(candidate.schedule, rest, give_back=False, final=True)
            moved = self._redispatch(candidate, severity.max(axis=1) > 1)
            if moved is None:
                break
            candidate, verification = moved, self._verify(moved, self._judge)
        return candidate, verification

    def _redispatch(self, candidate: Candidate, moving: Bools | None) -> Candidate | None:
        """Move only these periods if that will do, then their neighbours too, then all."""
        scheduler, choices = self._search.scheduler, []
        if moving is not None:
            nearby = np.convolve(moving, np.ones(3))[1:-1] > 0
            choices = [(candidate.schedule, ~moving), (candidate.schedule, ~nearby)]
        with self._solving() as deadline:
            for held in (*choices, None):
                scheduler.network.assume_losses_of(candidate.schedule)
                try:
                    moved = scheduler.dispatch(candidate.source, deadline, held)
                except OutOfTimeError:
                    return None
                if moved is not None:
                    return moved
        return None

    def _verify(self, candidate: Candidate, labeler: Labeler) -> Verification:
        problem, security = self._search.table.problem, self._security
        return verify_schedule(
            problem.grid,
            problem.forecast,
            candidate.schedule,
            self._limits,
            security.contingencies,
            labeler,
            security.nadir,
        )

    def _note(self, candidate: Candidate, severity: Floats) -> None:
        """Keep the schedule that comes closest to secure, in case none gets there."""
        rank = int((severity > 1).any(axis=1).sum()), float(severity.max())
        logger.info(
            "Round %d: cost %.0f, %d periods insecure", self._rounds, candidate.cost, rank[0]
        )
        if self._closest is None or rank < self._closest[0]:
            self._closest = rank, candidate

    def _may_go_on(self) -> bool:
        if self._rounds and sum(self._seconds) >= self._settings.repair_time_limit_s:
            self._timed_out = True
        return not self._timed_out and self._rounds < self._settings.max_rounds

    @contextmanager
    def _solving(self) -> Iterator[Deadline]:
        left_s = self._settings.repair_time_limit_s - sum(self._seconds)
        began = time.perf_counter()
        try:
            yield Deadline(min(self._settings.time_limit_s, left_s))
        finally:
            self._seconds[-1] += time.perf_counter() - began
