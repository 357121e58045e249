"""At one commitment: dispatch, assess and cut, until the dispatch stops moving."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fcuc.arrays import Bools, Floats
from fcuc.grid.schedule import Schedule
from fcuc.methods.regulating import Regulator
from fcuc.security.assessor import TripAssessor
from fcuc.security.cuts import Cuts
from fcuc.security.linearisation import revise_cuts
from fcuc.security.points import Points
from fcuc.security.steady_state import Balance, SteadyState
from fcuc.uc.dispatch import Dispatching
from fcuc.uc.problem import Problem
from fcuc.uc.validator import Violation, find_violations, operating_cost

logger = logging.getLogger(__name__)

_BALANCED_MW = 0.03
_NEARLY_BALANCED = 2e-4  # of the load: close enough for a simulation to tell something
_STEPS = 50
_STRIKES = 3  # steps in which a period both lacks a dispatch and fails, before it is given up
# The price of moving one MW, over the holding price. It grows from step to step, so that the
# dispatch cannot swing between two corners, and a period that passes stays where it is.
_FIRST_MOVE_PRICE, _MOVE_PRICE_GROWTH = 0.002 / 30, 3.0


@dataclass(frozen=True, eq=False)
class Dispatch:
    """An assessed schedule. Margins have a row for each period, as their assessor gives them."""

    points: Points
    schedule: Schedule
    cuts: tuple[Cuts, ...]
    steady_margins: Floats
    trip_margins: Floats
    failing: Bools
    cost: float
    penalty: float  # for the classifier's objections, in open loop
    unsettled: Bools  # the periods that do not yet balance, or whose trips were not assessed
    incurable: Bools  # the periods whose cuts leave no dispatch at this commitment
    is_abandoned: bool = False  # it has proved dearer than proposed, so another may be cheaper

    @property
    def passes(self) -> bool:
        return not self.failing.any()

    @property
    def missed(self) -> Floats:
        """The most margin that each failing period lacks, up to 1."""
        margins = np.hstack([self.steady_margins, self.trip_margins]).clip(-1, 0)
        return -np.fmin.reduce(margins, axis=1, initial=0.0) * self.failing

    @property
    def rank(self) -> tuple[float, float]:
        """Lower is better."""
        failures = self.incurable.sum() + self.missed.sum() + self.unsettled.sum()
        failures += 1e-3 * self.failing.sum()
        return float(failures), self.cost + self.penalty


@dataclass(frozen=True, eq=False)
class Settler:
    """What dispatches, regulates and assesses one commitment."""

    problem: Problem
    dispatcher: Dispatching
    regulator: Regulator
    steady: SteadyState
    assessor: TripAssessor | None

    def settle(
        self,
        points: Points,
        cuts: Sequence[Cuts],
        hold: bool = False,
        thorough: bool = False,
        most_cost: float = np.inf,
    ) -> Dispatch:
        """The best dispatch seen, with all the cuts. With `hold`, only what fails may move.

        One period that cannot be cured ends the work, unless `thorough` asks for the others' cuts.
        Once every period has been assessed, the commitment is abandoned if it passes `most_cost`.
        """
        problem, strikes = self.problem, np.zeros(len(points), int)
        best, short = None, np.zeros(len(points), bool)
        was_assessed, is_abandoned = np.zeros(len(points), bool), False
        for step in range(_STEPS):
            lacks_reserve: Bools | bool = False
            if step or not hold:
                share = 1.0 if hold else min(_FIRST_MOVE_PRICE * _MOVE_PRICE_GROWTH**step, 1.0)
                price = share * problem.holding_price * (step > 0)
                solved = self.dispatcher.solve(points, _balance(self.steady, points), cuts, price)
                if best and not best.passes and was_assessed.all() and solved.objective > most_cost:
                    is_abandoned = True
                    break
                short, moved = solved.shortfall > 0, self.regulator.regulated(solved.points)
                if best and _is_same(moved, points):
                    break
                points, lacks_reserve = moved, solved.lacks_reserve
            dispatch, changed = self._assess(points, cuts, lacks_reserve)
            was_assessed |= np.isfinite(dispatch.trip_margins).any(axis=1) | (self.assessor is None)
            best = min(dispatch, best or dispatch, key=lambda d: d.rank)
            cuts = [(cuts if n >= _STRIKES else dispatch.cuts)[t] for t, n in enumerate(strikes)]
            strikes = (strikes + (dispatch.missed > 0)) * short
            given_up = strikes >= _STRIKES
            logger.debug(
                "Step %d: cost %.0f, %d periods fail, %d will move, %d are short",
                *(step, dispatch.cost, dispatch.failing.sum(), changed.sum(), short.sum()),
            )
            is_done = not (changed & ~given_up).any() or (hold and best.passes)
            if is_done or (given_up.any() and not thorough):
                break
        assert best is not None
        if best.passes and (faults := _faults(problem, best.schedule)):
            raise RuntimeError(f"the model's solution is invalid: {'; '.join(map(str, faults))}")
        return replace(
            best, cuts=tuple(cuts), incurable=short & best.failing, is_abandoned=is_abandoned
        )

    def _assess(
        self, points: Points, cuts: Sequence[Cuts], lacks_reserve: Bools | bool
    ) -> tuple[Dispatch, Bools]:
        """The power flow first, and then the trips of the periods that it leaves standing."""
        problem, steady, assessor = self.problem, self.steady, self.assessor
        before = revise_cuts(points, cuts, steady, absorbers=[self.dispatcher.absorb_flows])
        surplus_mw, cuts = np.abs(steady.balance(points).surplus_mw), before.cuts
        unbalanced = ~(surplus_mw <= _BALANCED_MW)
        broken = (before.margins < -steady.precision.tolerance).any(axis=1)
        failing = unbalanced | broken | lacks_reserve
        changed, penalty = before.changed | (surplus_mw > _BALANCED_MW), 0.0
        margins = np.full((len(points), len(assessor.checks) if assessor else 0), np.nan)
        unsettled = unbalanced
        if assessor:
            ready = surplus_mw <= _BALANCED_MW + _NEARLY_BALANCED * points.load_mw
            ready &= ~before.changed
            if len(rows := np.flatnonzero(ready)):
                absorbers = [self.dispatcher.absorb_trips, self.regulator.absorb_trips]
                own = [cuts[row] for row in rows]
                after = revise_cuts(points[rows], own, assessor, absorbers=absorbers)
                margins[rows], changed[rows] = after.margins, changed[rows] | after.changed
                for row, revised in zip(rows, after.cuts, strict=True):
                    cuts[row] = revised
            unsettled = unbalanced | ~ready
            soft = np.array([problem.is_soft(check.kind) for check in assessor.checks])
            failing |= ~ready | (margins[:, ~soft] < -assessor.precision.tolerance).any(axis=1)
            if soft.any():
                missed = -np.fmin.reduce(margins[:, soft], axis=1, initial=0.0).sum()
                penalty = problem.price_of(assessor.checks[soft.argmax()].kind) * float(missed)

        q_mvar = np.array(
            [flow.q_mvar if flow else 0.0 * points.p_mw[0] for flow in steady.flows(points)]
        )
        schedule, price = points.schedule(q_mvar), problem.settings.shed_cost_per_mwh
        cost = operating_cost(problem.grid, problem.forecast, schedule, price)
        cost += problem.end_cost(points.on[-1])
        found = before.margins, margins, failing, cost, penalty, unsettled
        return Dispatch(points, schedule, tuple(cuts), *found, incurable=failing), changed


def _is_same(points: Points, others: Points) -> bool:
    return np.array_equal(points.mw, others.mw) and np.array_equal(points.settings, others.settings)


def _faults(problem: Problem, schedule: Schedule) -> list[Violation]:
    is_ac = problem.settings.network == "ac"
    return find_violations(problem.grid, problem.forecast, schedule, problem.settings, is_ac)


def _balance(steady: SteadyState, points: Points) -> Balance:
    """A period that balances closely enough is taken as it stands, so that it need not move."""
    balance = steady.balance(points)
    standing_mw = (balance.delivered * points.mw).sum(axis=1)
    close = np.abs(balance.surplus_mw) <= _BALANCED_MW
    return replace(balance, needed_mw=np.where(close, standing_mw, balance.needed_mw))
