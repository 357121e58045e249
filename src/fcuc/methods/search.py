"""The loop of every method: propose a commitment, assess it, and keep the cuts."""

import logging
import time
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from fcuc.arrays import Bools
from fcuc.methods.dispatching import Dispatch, Settler
from fcuc.methods.regulating import Regulator
from fcuc.security.assessor import TripAssessor
from fcuc.security.cuts import COLLAPSE, Check, Cut, Cuts, Source
from fcuc.security.points import SHED, Points
from fcuc.security.relief import with_relief
from fcuc.security.simulation import Simulation
from fcuc.security.steady_state import SteadyState
from fcuc.uc.commitment import Knowledge, Need, Proposal, Proposer
from fcuc.uc.dispatch import Dispatching
from fcuc.uc.problem import Problem
from fcuc.uc.solver import Deadline, OutOfTimeError, Solved, relative_gap

logger = logging.getLogger(__name__)

_DOUBTFUL_ROUNDS = 2  # commitments tried after the MILP has said that none can keep the limits
_MISLEADING_FAILURES = 3  # commitments that fail their trips, after which the latest is repaired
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
        self.regulator = Regulator(self.problem, self.steady)

    def run(self, assessor: TripAssessor | None) -> Dispatch | None:
        """The cheapest dispatch that passes, or else the closest. None with no commitment."""
        gap = self.problem.settings.mip_gap
        best: Dispatch | None = None
        tried: dict[bytes, Dispatch] = {}
        doubts = 0
        while self._may_go_on(best):
            began = _clock(assessor)
            proposal = self._propose(gap, best)
            self.round_seconds.append(_clock(assessor) - began)
            if proposal is None:
                break
            solved = self.last = proposal.solved
            doubts = doubts + 1 if solved.shortfall.any() else 0
            key = solved.points.on.tobytes() + solved.points.leader.tobytes()
            is_settled = key in tried and not tried[key].is_abandoned
            nothing_new = is_settled and (tried[key].passes or doubts)
            if _is_within(gap, best, solved) or nothing_new or doubts > _DOUBTFUL_ROUNDS:
                break
            if is_settled:  # it failed, yet the cuts do not show why
                self.known = replace(self.known, cuts=_ruled_out(self.known.cuts, tried[key]))
                continue
            tried[key] = latest = self._settle(proposal, assessor, key in tried)
            self.learn(latest, assessor)
            best = min(tried.values(), key=lambda dispatch: dispatch.rank)
            failures = sum(not dispatch.passes for dispatch in tried.values())
            self.known = replace(
                self.known,
                best=best.points if best.passes else None,
                is_misleading=assessor is not None and failures >= _MISLEADING_FAILURES,
            )
            self.round_seconds[-1] = _clock(assessor) - began
        return best

    @property
    def is_spent(self) -> bool:
        return self.out_of_time or len(self.round_seconds) >= self.problem.settings.max_rounds

    @property
    def was_cut_short(self) -> bool:
        """Whether rounds or time ran out while the MILP still saw a way to keep the limits."""
        return self.is_spent and self.last is not None and not self.last.shortfall.any()

    def needs(self, found: Dispatch, asked: Bools) -> dict[tuple[int, int], Need]:
        """Why those units run."""
        known = replace(self.known, cuts=self.pricing_cuts(found))
        return self.proposer.needs(known, found.points, asked)

    def held(self, points: Points, assessor: TripAssessor | None) -> Dispatch:
        """Assess these points, and move only what fails."""
        return self._settler(points, assessor).settle(points, self.known.cuts, hold=True)

    def pricing_cuts(self, found: Dispatch) -> tuple[Cuts, ...]:
        """With them a linear program at the commitment has `found` as its answer, or nearly."""
        points, dispatcher = found.points, self._dispatcher(found.points)
        return tuple(dispatcher.with_own_cuts(points, self.steady.balance(points), self.known.cuts))

    def learn(self, dispatch: Dispatch, assessor: TripAssessor | None) -> None:
        """Carry cuts over to other commitments, and correct the predictor where it was far off."""
        problem, points, prediction = self.problem, dispatch.points, self.known.prediction
        switchable = ~(problem.forced_on | problem.forced_off)
        relieved = partial(with_relief, points, regulated=self.regulator.anew)
        cuts = relieved(dispatch.cuts, self.steady, switchable, _RELIEVED_LIMITS)
        if isinstance(assessor, Simulation) and prediction:
            uncured = dispatch.incurable | (points.mw[:, SHED] > 0)
            cuts = relieved(cuts, assessor, switchable & uncured[:, None], _RELIEVED_TRIPS)
            margins = dispatch.trip_margins
            prediction = self.proposer.corrected(prediction, points, assessor, margins)
        self.known = Knowledge(tuple(cuts), prediction, points, passed=~dispatch.failing)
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

    def _settle(
        self, proposal: Proposal, assessor: TripAssessor | None, is_again: bool
    ) -> Dispatch:
        solved, settings, most_cost = proposal.solved, self.problem.settings, np.inf
        is_given, learns = self.problem.forecast.commitment is not None, self.proposer.is_corrected
        has_rounds = len(self.round_seconds) + 1 < settings.max_rounds and not self.out_of_time
        must_finish = is_given or is_again or solved.shortfall.any() or self.known.is_misleading
        if learns and has_rounds and not must_finish:
            most_cost = solved.objective + settings.mip_gap * abs(solved.objective)
        settler = self._settler(solved.points, assessor)
        return settler.settle(solved.points, proposal.cuts, False, learns or is_given, most_cost)

    def _settler(self, points: Points, assessor: TripAssessor | None) -> Settler:
        parts = self._dispatcher(points), self.regulator, self.steady
        return Settler(self.problem, *parts, assessor)

    def _dispatcher(self, points: Points) -> Dispatching:
        return self.proposer.dispatcher(points)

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


def _clock(assessor: TripAssessor | None) -> float:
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
