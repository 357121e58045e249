"""A primal-dual interior-point method for many small problems of one shape.

    minimise    sum weight (x - target)^2 / 2 + price x + (what x passes its limits by)^2 / 2 give
    subject to  equations(x) = 0

A limit with no `give` is hard. The equations' curvature is left out, as in Gauss-Newton. The
barrier's weight stops at a small value above zero, so the answer is a smooth function of the data.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from fcuc.arrays import Bools, Floats, Ints
from fcuc.grid.sparse import SparsePattern

_SIDES = np.array([-1.0, 1.0])[:, None]  # of the lower and the upper limit
_FIRST_BARRIER, _LAST_BARRIER, _CENTRING = 0.3, 0.01, 0.1
_TO_BOUNDARY = 0.995
_MOST_ITERATIONS = 30


class LocalModel(NamedTuple):
    """A problem around one point. Each array has a row for each problem."""

    mismatch: Floats
    jacobian: Floats  # the entries of the problem's pattern
    gradient: Floats
    weight: Floats
    limits: Floats  # by problem, side and variable


class Problems(Protocol):
    """Variables are scaled so that a change of 1 is a moderate one."""

    give: Floats  # by problem and variable
    limited: Bools  # likewise
    longest_step: Floats  # by variable

    def around(self, rows: Ints, x: Floats) -> LocalModel: ...


class NewtonSystem:
    """The optimality conditions, for a Jacobian whose leading square has no zero on its diagonal.

    The equations come first, so that this diagonal supplies the pivots.
    """

    def __init__(self, rows: Ints, columns: Ints) -> None:
        self._equations, self._columns = int(rows.max()) + 1, columns
        variables = np.arange(columns.max() + 1)
        self._row_of = np.where(variables < self._equations, variables + len(variables), variables)
        self._pattern = SparsePattern(
            np.concatenate([rows, self._row_of[columns], self._row_of]),
            np.concatenate([columns, rows + len(variables), variables]),
        )

    def step(self, model: LocalModel, free: Bools) -> Floats:
        jacobian = model.jacobian * free[:, self._columns]
        entries = np.hstack([jacobian, jacobian, np.where(free, model.weight, 1.0)])
        right = np.empty((len(free), 1, self._equations + free.shape[1]))
        right[:, 0, : self._equations] = -model.mismatch
        right[:, 0, self._row_of] = -model.gradient * free
        return self._pattern.solve(entries, right)[:, 0, : free.shape[1]] * free


@dataclass(frozen=True, eq=False)
class Iterates:
    """The state of each problem, changed in place. Variables that are not `free` stay put."""

    x: Floats
    free: Bools
    slack: Floats  # by problem, side and variable
    dual: Floats

    @classmethod
    def starting(cls, problems: Problems, x: Floats, free: Bools) -> "Iterates":
        limits = problems.around(np.arange(len(x)), x).limits
        slack = np.maximum(_SIDES * (limits - x[:, None]), 0.5)
        return cls(x, free, slack, _FIRST_BARRIER / slack)


def minimise(
    problems: Problems, system: NewtonSystem, state: Iterates, rows: Ints, tolerance: float
) -> None:
    """Move these rows of `state` until their steps are within `tolerance`, or no longer help."""
    for _ in range(_MOST_ITERATIONS):
        if not len(rows):
            return
        x, free, slack, dual = (part[rows] for part in vars(state).values())
        model, give = problems.around(rows, x), problems.give[rows, None]
        counts = (problems.limited[rows] & free)[:, None]
        gap = (slack * dual * counts).sum(axis=(1, 2)) / np.maximum(2 * counts.sum(axis=(1, 2)), 1)
        barrier = np.maximum(_CENTRING * gap, _LAST_BARRIER)[:, None, None]
        # Each limit is `side (x - limit) + slack = give dual`, with `slack dual = barrier`.
        error = _SIDES * (x[:, None] - model.limits) + slack - give * dual
        stiffness = counts * dual / (slack + give * dual)
        pull = stiffness * (error + barrier / dual - slack)
        gradient = model.gradient + (_SIDES * (counts * dual + pull)).sum(axis=1)
        step = system.step(
            model._replace(gradient=gradient, weight=model.weight + stiffness.sum(axis=1)), free
        )
        dual_step = pull + stiffness * _SIDES * step[:, None]
        slack_step = counts * (give * dual_step - error - _SIDES * step[:, None])

        longest = (np.abs(step) / problems.longest_step).max(axis=1)
        length = np.minimum(_length(slack, slack_step), 1 / np.maximum(longest, 1))
        moved = np.isfinite(length)
        state.x[rows[moved]] = (x + length[:, None] * step)[moved]
        state.slack[rows[moved]] = (slack + length[:, None, None] * slack_step)[moved]
        dual_length = _length(dual, dual_step)
        state.dual[rows[moved]] = (dual + dual_length[:, None, None] * dual_step)[moved]
        is_done = (np.abs(step).max(axis=1) < tolerance) & (np.minimum(length, dual_length) == 1)
        rows = rows[moved & ~is_done]


def _length(positive: Floats, step: Floats) -> Floats:
    """The share of each step that keeps these positive."""
    return _TO_BOUNDARY / np.maximum((-step / positive).max(axis=(1, 2)), _TO_BOUNDARY)
