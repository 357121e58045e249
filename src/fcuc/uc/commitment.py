"""Propose the cheapest commitment that the cuts so far allow."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fcuc.arrays import Bools, Floats
from fcuc.grid.uncertainty import NO_BAND
from fcuc.security.assessor import Assessor
from fcuc.security.cuts import Cut, Cuts
from fcuc.security.points import Points
from fcuc.security.prediction import Prediction
from fcuc.uc.dispatch import Dispatcher, Dispatching
from fcuc.uc.formulation.balance import add_balance
from fcuc.uc.formulation.builder import build_model
from fcuc.uc.formulation.embedding import BigM
from fcuc.uc.formulation.security import add_cuts
from fcuc.uc.formulation.variables import Model, total, values
from fcuc.uc.problem import Problem
from fcuc.uc.solver import Deadline, OutOfTimeError, Solved, solve

_BOUND_GAP = 0.002


@dataclass(frozen=True, eq=False)
class Knowledge:
    """What assessment has found so far. The optimiser reads it, and changes none of it."""

    cuts: tuple[Cuts, ...]  # by period
    prediction: Prediction | None = None
    latest: Points | None = None  # the dispatch that was assessed last
    best: Points | None = None  # the cheapest that has passed
    passed: Bools | None = None  # the periods of `latest` that did
    is_misleading: bool = False  # the MILP keeps promising commitments that then fail


@dataclass(frozen=True, eq=False)
class Proposal:
    solved: Solved
    cuts: Sequence[Cuts]  # those known, and the predictor's for the patterns that are new


@dataclass(frozen=True)
class Need:
    """What the period would come to without a unit: a cut that is missed, or a higher cost."""

    cut: Cut | None
    extra_cost: float = 0.0


@dataclass(frozen=True)
class CostBound:
    """No secure schedule costs less than `cost`, if `assumption` holds."""

    cost: float
    assumption: str


class Proposer:
    """A way to find commitments. Each but `propose` has an answer that suits a plain MILP."""

    name: str  # of the encoding
    is_corrected = False  # by its dispatcher, so every period assessed improves its next proposal

    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    def propose(self, known: Knowledge, gap: float, deadline: Deadline) -> Proposal | None:
        """None if the units' own limits leave no schedule."""
        raise NotImplementedError

    def dispatcher(self, points: Points) -> Dispatching:
        return Dispatcher(self._problem, points)

    def corrected(
        self, prediction: Prediction, points: Points, simulation: Assessor, margins: Floats
    ) -> Prediction:
        """The prediction to propose with from now on, given these simulated margins."""
        return prediction

    def unserved_periods(self) -> list[int]:
        """Those that it knows no set of units could serve."""
        return []

    def needs(self, known: Knowledge, points: Points, asked: Bools) -> dict[tuple[int, int], Need]:
        """By period and unit, for those `asked` about: why it runs."""
        return {}

    def cost_bound(self, known: Knowledge, points: Points, deadline: Deadline) -> CostBound | None:
        """One that takes the limits into account, beside the final `points`. Call it last."""
        return None


class DirectProposer(Proposer):
    """The commitment as plain binaries, with the losses of the latest dispatch."""

    def __init__(self, problem: Problem, big_m: BigM | None = None) -> None:
        super().__init__(problem)
        self._big_m, self.name = big_m, "big_m" if big_m else "none"

    def propose(self, known: Knowledge, gap: float, deadline: Deadline) -> Proposal | None:
        problem, latest, big_m = self._problem, known.latest, self._big_m
        loss_mw = problem.guessed_loss_mw
        if latest:  # its own supply stops short of the losses once the units are at their maximum
            loss_mw = latest.loss_mw - np.nan_to_num(
                problem.steady_state().balance(latest).surplus_mw
            )
        model = build_model(problem)
        for t in range(model.periods):
            add_balance(model, t, float(loss_mw[t]))
            model.add(total(model.on[t, problem.grid.p_max_mw > 0]) >= (2 if big_m else 1))
        add_cuts(model, known.cuts)
        if big_m:
            big_m.add_to(model)
        if latest:
            model.suggest(latest)
        if (solved := solve(model, gap, deadline)) is None:
            return None
        if big_m:
            big_m.check()
        return Proposal(solved, known.cuts)

    def dispatcher(self, points: Points) -> Dispatching:
        return Dispatcher(self._problem, points, self._big_m)


def solve_ordinary(
    problem: Problem, loss_mw: Floats, gap: float, deadline: Deadline, periods: int | None = None
) -> Solved | None:
    """The first `periods` of the commitment, with neither the network's limits nor security."""
    return solve(_unconstrained(problem, loss_mw, periods), gap, deadline)


def relaxed_commitment(problem: Problem) -> tuple[Points, Floats] | None:
    """The linear relaxation's dispatch, and how far it has each unit on in each period."""
    model = _unconstrained(problem, problem.guessed_loss_mw)
    if (solved := solve(model, 0.0, Deadline(), relaxed=True)) is None:
        return None
    return solved.points, values(model.on)


def unconstrained_bound(problem: Problem, deadline: Deadline) -> float:
    """No schedule costs less: there is no network, no security, and any losses will do."""
    solved = solve(_unconstrained(problem, None), _BOUND_GAP, deadline, relaxed=problem.is_long)
    if solved and solved.hit_time_limit and problem.is_long:
        raise OutOfTimeError  # an unfinished linear program bounds nothing
    return solved.bound if solved else -np.inf


def _unconstrained(problem: Problem, loss_mw: Floats | None, periods: int | None = None) -> Model:
    model = build_model(replace(problem, by_leader=False, band=NO_BAND), periods=periods)
    free = np.full(model.periods, np.inf)
    losses = model.continuous(0.0, free) if loss_mw is None else loss_mw.tolist()
    for t in range(model.periods):
        add_balance(model, t, losses[t])
    return model
