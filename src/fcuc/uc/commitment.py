"""Propose the cheapest commitment that the cuts so far allow."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from fcuc.arrays import Floats
from fcuc.grid.uncertainty import NO_BAND
from fcuc.security.cuts import Cuts
from fcuc.security.points import Points
from fcuc.security.prediction import Prediction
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


@dataclass(frozen=True, eq=False)
class Proposal:
    solved: Solved
    cuts: Sequence[Cuts]  # those known, and the predictor's for the patterns that are new
    restores: bool = False  # it seeks a secure schedule, not a cheap one


class Proposer(Protocol):
    name: str  # of the encoding
    big_m: BigM | None

    def propose(self, known: Knowledge, gap: float, deadline: Deadline) -> Proposal | None:
        """None if the units' own limits leave no schedule."""


class DirectProposer:
    """The commitment as plain binaries, with the losses of the latest dispatch."""

    def __init__(self, problem: Problem, big_m: BigM | None = None) -> None:
        self._problem, self.big_m = problem, big_m
        self.name = "big_m" if big_m else "none"

    def propose(self, known: Knowledge, gap: float, deadline: Deadline) -> Proposal | None:
        problem, latest = self._problem, known.latest
        loss_mw = latest.loss_mw if latest else problem.guessed_loss_mw
        model = build_model(problem)
        for t in range(model.periods):
            add_balance(model, t, float(loss_mw[t]))
            model.add(total(model.on[t, problem.grid.p_max_mw > 0]) >= (2 if self.big_m else 1))
        add_cuts(model, known.cuts)
        if self.big_m:
            self.big_m.add_to(model)
        if latest:
            model.suggest(latest)
        if (solved := solve(model, gap, deadline)) is None:
            return None
        if self.big_m:
            self.big_m.check()
        return Proposal(solved, known.cuts)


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
