"""A long horizon, window by window, so that the work grows in proportion to the periods.

Each window is searched with a look-ahead, which is then dropped. The periods that are kept are
joined, and assessed and validated as one schedule.
"""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fcuc.arrays import Bools
from fcuc.dynamics.criteria import Criteria
from fcuc.errors import InfeasibleError
from fcuc.grid.controls import joined_settings
from fcuc.methods.dispatching import Dispatch
from fcuc.methods.explanation import failure
from fcuc.methods.search import Search
from fcuc.security.assessor import TripAssessor
from fcuc.security.cuts import Cuts
from fcuc.security.points import Points
from fcuc.security.prediction import Prediction
from fcuc.security.simulation import SIMULATED_AHEAD, Simulation
from fcuc.uc.commitment import DirectProposer, Knowledge, Need, Proposer
from fcuc.uc.dispatch import Dispatcher, Dispatching
from fcuc.uc.problem import Problem
from fcuc.uc.solver import OutOfTimeError, Solved, relative_gap
from fcuc.uc.window import Windows

logger = logging.getLogger(__name__)


ProposerFor = Callable[[Problem, Prediction | None], Proposer]


def search_for(
    problem: Problem,
    proposer_for: ProposerFor,
    prediction: Prediction | None,
    criteria: Criteria | None,
    seconds: float,
) -> Search:
    nothing = Knowledge(((),) * problem.forecast.periods, prediction)
    if problem.is_long:
        return RollingSearch(problem, proposer_for, nothing, seconds, criteria)
    return Search(problem, proposer_for(problem, prediction), nothing, seconds)


@dataclass(frozen=True, eq=False)
class _Window:
    """The periods from `first` up to `end` are kept, and those of `found` go further."""

    first: int
    end: int
    found: Dispatch
    last: Solved
    first_cost: float
    cuts: tuple[Cuts, ...]  # as `Search.pricing_cuts` gives them
    explainer: Proposer | None  # it is large, so it stays only where it is asked


class RollingSearch(Search):
    """`seconds` and `max_rounds` are for each window."""

    def __init__(
        self,
        problem: Problem,
        proposer_for: ProposerFor,
        known: Knowledge,
        seconds: float,
        criteria: Criteria | None,
    ) -> None:
        super().__init__(problem, DirectProposer(problem), known, seconds)
        self._proposer_for, self._criteria = proposer_for, criteria
        self._problems, self._was_cut_short = Windows(problem), False
        self._done: list[_Window] = []

    @property
    def was_cut_short(self) -> bool:
        return self._was_cut_short

    def run(self, assessor: TripAssessor | None) -> Dispatch | None:
        try:
            self._roll(assessor)
        except InfeasibleError:
            if self.last is None:
                raise
            return None  # an earlier run's schedule is in hand
        points, done = self._kept(), self._done
        found = self.held(points, assessor)
        self.known = replace(self.known, cuts=found.cuts, latest=found.points)
        worst = max((w.last for w in done), key=lambda s: relative_gap(s.objective, s.bound))
        self.last = replace(worst, points=points, shortfall=np.zeros(len(points)))
        # The windows' own costs take in their look-ahead, so only the ratio carries over.
        ratio = sum(w.first_cost for w in done) / (sum(w.found.cost for w in done) or 1.0)
        self.first_cost = self.first_cost or ratio * found.cost
        return found

    def pricing_cuts(self, found: Dispatch) -> tuple[Cuts, ...]:
        own = [cuts for window in self._done for cuts in window.cuts[: window.end - window.first]]
        pairs = zip(self.known.cuts, own, strict=False)
        return tuple(tuple(dict.fromkeys(known + more)) for known, more in pairs) or self.known.cuts

    def _dispatcher(self, points: Points) -> Dispatching:
        return Dispatcher(self.problem, points)  # the proposer knows only the last window

    def needs(self, found: Dispatch, asked: Bools) -> dict[tuple[int, int], Need]:
        points = found.points
        needs: dict[tuple[int, int], Need] = {}
        for window in self._done:
            own, kept = window.found.points, slice(window.first, window.end)
            count, wanted = window.end - window.first, np.zeros(own.on.shape, bool)
            same = (own.on[:count] == points.on[kept]).all(axis=1, keepdims=True)
            wanted[:count] = asked[kept] & same
            known = Knowledge(window.cuts)
            why = window.explainer.needs(known, own, wanted) if window.explainer else {}
            needs |= {(window.first + t, unit): need for (t, unit), need in why.items()}
        return needs

    def _roll(self, assessor: TripAssessor | None) -> None:
        problem, length = self.problem, self.problem.settings.window_periods
        ahead = max(problem.periods_in(problem.settings.look_ahead_h), SIMULATED_AHEAD)
        self._done = []
        while (first := self._first) < problem.forecast.periods:
            try:
                self._extend(first + length, ahead, assessor)
            except OutOfTimeError:
                if length == 1:
                    raise
                length, ahead = length // 2, max(ahead // 2, SIMULATED_AHEAD)
                self.out_of_time = True

    def _extend(self, end: int, ahead: int, assessor: TripAssessor | None) -> None:
        """A dead end may be an earlier window's doing, as far back as a minimum time reaches."""
        longest_h = max(max(unit.min_up_h, unit.min_down_h) for unit in self.problem.grid.units)
        earliest = max(self._first - max(self.problem.periods_in(longest_h), 1), 0)
        error = self._try(end, ahead, assessor)
        while error and self._first > earliest:
            self._done.pop()
            error = self._try(end, ahead, assessor)
        if error and self._problems.is_rationed:  # or the share of energy that it was given
            day = self.problem.periods_in(24.0)
            error = self._try(end, ahead + day, assessor)
        if error:
            raise error

    def _try(self, end: int, ahead: int, assessor: TripAssessor | None) -> InfeasibleError | None:
        """Schedule on from what is kept. The error is why that could not be done."""
        first, periods = self._first, self.problem.forecast.periods
        end = periods if end + ahead >= periods else end
        window, checked = slice(first, end + ahead), end - first + SIMULATED_AHEAD
        logger.info("Periods %d to %d of %d", first + 1, end, periods)
        problem = self._problems.after(self._kept(), self._planned_on(), window.stop)
        prediction = self.known.prediction and self.known.prediction.during(window)
        is_simulated = isinstance(assessor, Simulation)
        own = assessor.during(checked) if isinstance(assessor, Simulation) else prediction
        self.proposer = proposer = self._proposer_for(problem, prediction)
        known = Knowledge(self.known.cuts[window], prediction)
        search = Search(problem, proposer, known, self.seconds)
        found = search.run(own)
        self.round_seconds += search.round_seconds
        if found is None or not (found.passes or (is_simulated and search.was_cut_short)):
            error = failure(search, found, own, self._criteria)
            advice = f"Periods 1 to {first} were already fixed; see scheduling.window_periods."
            error.args = (f"{error}\n{advice}",) if first else error.args
            return error

        self.out_of_time |= search.out_of_time
        self._was_cut_short |= not found.passes
        cuts, learnt = self.known.cuts, search.known.cuts[:checked]
        self.known = replace(self.known, cuts=cuts[:first] + learnt + cuts[first + len(learnt) :])
        assert search.last is not None and search.first_cost is not None
        explained = search.pricing_cuts(found), proposer if is_simulated else None
        self._done.append(_Window(first, end, found, search.last, search.first_cost, *explained))
        return None

    @property
    def _first(self) -> int:
        return self._done[-1].end if self._done else 0

    def _planned_on(self) -> Bools | None:
        """What the last window expected of the period after it."""
        last = self._done[-1] if self._done else None
        return last.found.points.on[last.end - last.first] if last else None

    def _kept(self) -> Points:
        on = np.zeros((self._first, len(self.problem.grid.units)), bool)
        leader, mw = np.zeros(len(on), int), np.zeros((len(on), self.problem.columns.width))
        settings = [np.zeros((0, 0))]
        for window in self._done:
            own = window.found.points[np.arange(window.end - window.first)]
            kept = slice(window.first, window.end)
            on[kept], leader[kept], mw[kept] = own.on, own.leader, own.mw
            settings.append(own.settings)
        points = self.problem.points(np.arange(len(on)), on, leader, mw)
        return replace(points, settings=joined_settings(settings))
