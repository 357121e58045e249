"""The loop of every method: propose a commitment, assess it, and keep the cuts."""

import logging
import time
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from fcuc.arrays import Bools
from fcuc.methods.dispatching import Dispatch, settle_dispatch
from fcuc.security.assessor import Assessor
from fcuc.security.cuts import COLLAPSE, Check, Cut, Cuts, Source
from fcuc.security.points import SHED, Points
from fcuc.security.relief import with_relief
from fcuc.security.simulation import Simulation
from fcuc.security.steady_state import SteadyState
from fcuc.uc.commitment import Knowledge, Proposal, Proposer
from fcuc.uc.patterns.proposer import Need, PatternProposer
from fcuc.uc.problem import Problem
from fcuc.uc.solver import Deadline, OutOfTimeError, Solved, relative_gap

logger = logging.getLogger(__name__)

_DOUBTFUL_ROUNDS = 2  # commitments tried after the MILP has said that none can keep the limits
_RELIEVED_TRIPS, _RELIEVED_LIMITS = 2, 6  # cuts of a period that are carried over, in each round


@dataclass(eq=False)
class Search:
    """`seconds` is the time allowed for building and solving, without simulation."""

    problem: Problem
    proposer: Proposer
    known: Knowledge
    seconds: float
    last: Solved | None = None  # the MILP's latest answer
    first_cost: float | None = None
    round_seconds: list[float] = field(default_factory=list)
    out_of_time: bool = False

    def __post_init__(self) -> None:
        self.steady: SteadyState = self.problem.steady_state()

    def run(self, assessor: Assessor | None) -> Dispatch | None:
        """The cheapest dispatch that passes, or else the closest. None with no commitment."""
        gap = self.problem.settings.mip_gap
        best: Dispatch | None = None
        tried: dict[bytes, Dispatch] = {}
        latest: Dispatch | None = None
        doubts = 0
        while self._may_go_on(best):
            began = _clock(assessor)
            proposal = self._restore(latest, best) or self._propose(gap, best)
            self.round_seconds.append(_clock(assessor) - began)
            if proposal is None:
                break
            solved, latest = proposal.solved, None
            self.last = self.last if proposal.restores else solved
            doubts = doubts + 1 if solved.shortfall.any() else 0
            key = solved.points.on.tobytes() + solved.points.leader.tobytes()
            nothing_new = key in tried and (tried[key].passes or doubts)
            if _is_within(gap, best, solved) or nothing_new or doubts > _DOUBTFUL_ROUNDS:
                break
            if key in tried:  # it failed, yet the cuts do not show why
                self.known = replace(self.known, cuts=_ruled_out(self.known.cuts, tried[key]))
                continue
            tried[key] = latest = self._settle(proposal, assessor)
            self.learn(latest, assessor)
            best = min(tried.values(), key=lambda dispatch: dispatch.rank)
            self.known = replace(self.known, best=best.points if best.passes else None)
            self.round_seconds[-1] = _clock(assessor) - began
        return best

    @property
    def was_cut_short(self) -> bool:
        """Whether rounds or time ran out while the MILP still saw a way to keep the limits."""
        spent = self.out_of_time or len(self.round_seconds) >= self.problem.settings.max_rounds
        return spent and self.last is not None and not self.last.shortfall.any()

    def needs(self, points: Points, asked: Bools) -> dict[tuple[int, int], Need]:
        """Why those units run. Only patterns can tell."""
        proposer = self.proposer
        return proposer.needs(points, asked) if isinstance(proposer, PatternProposer) else {}

    def learn(self, dispatch: Dispatch, assessor: Assessor | None) -> None:
        """Carry cuts over to other commitments, and correct the predictor where it was far off."""
        problem, points, prediction = self.problem, dispatch.points, self.known.prediction
        switchable = ~(problem.forced_on | problem.forced_off)
        cuts = with_relief(points, dispatch.cuts, self.steady, switchable, _RELIEVED_LIMITS)
        if isinstance(assessor, Simulation) and prediction:
            uncured = dispatch.incurable | (points.mw[:, SHED] > 0)
            cuts = with_relief(
                points, cuts, assessor, switchable & uncured[:, None], _RELIEVED_TRIPS
            )
            prediction = prediction.corrected(points, assessor, dispatch.trip_margins)
        self.known = Knowledge(tuple(cuts), prediction, points)
        logger.log(
            logging.INFO if isinstance(assessor, Simulation) else logging.DEBUG,
            "Round %d: cost %.0f, %d periods insecure",
            len(self.round_seconds),
            dispatch.cost,
            dispatch.failing.sum(),
        )

    def _propose(self, gap: float, best: Dispatch | None) -> Proposal | None:
        left_s = min(self.problem.settings.time_limit_s, self.seconds - sum(self.round_seconds))
        try:
            proposal = self.proposer.propose(self.known, gap, Deadline(left_s))
        except OutOfTimeError:
            if best is None:
                raise
            self.out_of_time = True
            return None
        if proposal:
            self.out_of_time |= proposal.solved.hit_time_limit
            self.first_cost = self.first_cost or proposal.solved.objective
        return proposal

    def _restore(self, latest: Dispatch | None, best: Dispatch | None) -> Proposal | None:
        """A large fleet has too many patterns to try. Those that fail fall back on safer ones.

        That is on the units of a schedule that has passed, or else on the whole fleet.
        """
        proposer = self.proposer
        if not (latest and best and isinstance(proposer, PatternProposer) and self._is_large):
            return None
        added = latest.failing[:, None] & ~self.problem.forced_off & ~latest.points.on
        added &= best.points.on | (not best.passes)
        with suppress(OutOfTimeError):
            deadline = Deadline(self.problem.settings.time_limit_s)
            return proposer.restore(self.known, added, deadline) if added.any() else None
        return None

    @property
    def _is_large(self) -> bool:
        return self.proposer.name == "generated"

    def _settle(self, proposal: Proposal, assessor: Assessor | None) -> Dispatch:
        start, big_m = (proposal.solved.points, proposal.cuts), self.proposer.big_m
        thorough = self._is_large or self.problem.forecast.commitment is not None
        return settle_dispatch(
            self.problem, *start, self.steady, assessor, big_m, proposal.restores, thorough
        )

    def _may_go_on(self, best: Dispatch | None) -> bool:
        settings, spent_s = self.problem.settings, sum(self.round_seconds)
        if best is None:
            return True
        for_stability = best.passes and best.penalty > 0
        late = for_stability and spent_s - self.round_seconds[0] >= settings.stability_time_limit_s
        self.out_of_time |= spent_s >= self.seconds or late
        return spent_s < self.seconds and not late and len(self.round_seconds) < settings.max_rounds


def _is_within(gap: float, best: Dispatch | None, solved: Solved) -> bool:
    if best is None or not best.passes:
        return False
    return relative_gap(best.cost + best.penalty, solved.bound) <= gap


def _clock(assessor: Assessor | None) -> float:
    """It stands still during simulation."""
    return time.perf_counter() - (assessor.seconds if isinstance(assessor, Simulation) else 0.0)


def _ruled_out(cuts: tuple[Cuts, ...], failed: Dispatch) -> tuple[Cuts, ...]:
    """With a cut that no dispatch meets, for the pattern of each period that failed."""
    points, ruled_out = failed.points, list(cuts)
    for t in np.flatnonzero(failed.incurable if failed.incurable.any() else failed.failing):
        mw, where = points.mw[t], (points.on[t], int(points.leader[t]))
        ruled_out[t] += (
            Cut(Check(COLLAPSE), Source.POWER_FLOW, *where, mw, -1.0, 0.0, 0 * mw, mw),
        )
    return tuple(ruled_out)
