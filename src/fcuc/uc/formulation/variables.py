"""The variables that the constraint families share."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pyomo.environ as pyo
from numpy.typing import NDArray
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from fcuc.arrays import Bools, Floats
from fcuc.security.points import NO_LEADER, Points
from fcuc.uc.problem import Problem

Expression = Any  # Pyomo ships no types
Variables = NDArray[Any]

_TINY = 1e-9  # smaller coefficients can make HiGHS's presolve report a false infeasibility
_DECIMALS = 4  # of MW, so that a period that did not move keeps its stored labels


class Model:
    """A Pyomo model over the first `periods` periods. Arrays of variables have a row for each.

    `mw` is laid out as `Points.mw`. Given `fixed` points, only their dispatch is free.
    """

    def __init__(self, problem: Problem, periods: int, fixed: Points | None = None) -> None:
        self.problem, self.periods, self.fixed = problem, periods, fixed
        self.pyomo = pyo.ConcreteModel()
        self.pyomo.rows = pyo.ConstraintList()
        self.pyomo.columns = pyo.VarList()

        ones = np.ones((periods, units := len(problem.grid.units)))
        self.on = self.binaries(ones.shape, fixed.on if fixed else None)
        self.start = self.continuous(0.0, ones)
        self.stop = self.continuous(0.0, ones)
        self.low_mw, self.high_mw = problem.widest_mw[:, :periods]
        self.mw = self.continuous(self.low_mw, self.high_mw)
        self.p_mw, self.wind_mw = self.mw[:, :units], self.mw[:, problem.columns.farms]
        self.reserve_mw: Variables = np.zeros(ones.shape, object)  # zero where none is asked for
        asked = problem.reserve_mw[:periods] > 0
        self.reserve_mw[asked] = self.continuous(0.0, np.inf * ones[asked])
        self.leader: Variables | None = None
        self.curve_costs: list[Expression] = [0.0] * periods  # what the kinks add
        self.switching_costs: list[Expression] = []  # beyond those of hot starts
        self.penalties: list[Expression] = []
        self.chosen: dict[tuple[int, bytes], list[Expression]] = {}  # weights, by period and `on`
        self._slacks: dict[tuple[int, str], Expression] = {}

    def slack(self, period: int, kind: str) -> Expression:
        """By how much the period misses its checks of one kind, at that kind's price."""
        if (period, kind) not in self._slacks:
            (self._slacks[period, kind],) = self.continuous(0.0, np.full(1, np.inf))
            self.penalties.append(self.problem.price_of(kind) * self._slacks[period, kind])
        return self._slacks[period, kind]

    def hard_slacks(self) -> list[tuple[int, Expression]]:
        """Each with its period."""
        return [
            (t, own) for (t, kind), own in self._slacks.items() if not self.problem.is_soft(kind)
        ]

    def shortfall(self) -> Floats:
        """In the loaded solution, the margin that each period misses on its hard checks."""
        missed = np.zeros(self.periods)
        for period, slack in self.hard_slacks():
            missed[period] += slack.value or 0.0
        return missed

    def missed(self, kind: str) -> Floats:
        """In the loaded solution, the margin that each period misses on one kind of check."""
        slacks = (self._slacks.get((period, kind)) for period in range(self.periods))
        return np.array([0.0 if slack is None else slack.value or 0.0 for slack in slacks])

    def add(self, row: Expression) -> None:
        self.pyomo.rows.add(row)

    def mention(self, variables: Variables) -> None:
        """Pyomo leaves a variable out of its matrix unless some row has it. These never bind."""
        for row in variables:
            self.add(total(row) >= sum(variable.lb for variable in row) - 1)

    def continuous(self, lower: Floats | float, upper: Floats | float) -> Variables:
        lowers, uppers = np.broadcast_arrays(lower, upper)
        variables = np.empty(lowers.size, object)
        bounds = zip(lowers.ravel().tolist(), uppers.ravel().tolist(), strict=True)
        for index, (low, high) in enumerate(bounds):
            variables[index] = variable = self.pyomo.columns.add()
            variable.bounds = low, high
        return variables.reshape(lowers.shape)

    def binaries(self, shape: tuple[int, ...], fixed: Bools | None = None) -> Variables:
        if fixed is not None:
            return self.continuous(fixed.astype(float), fixed.astype(float))
        variables = self.continuous(0.0, np.ones(shape))
        for variable in variables.flat:
            variable.domain = pyo.Binary
        return variables

    def suggest(self, points: Points) -> None:
        """Offer a commitment to start from."""
        for variable, on in zip(self.on.flat, points.on.flat, strict=False):
            variable.set_value(int(on), skip_validation=True)

    def points(self) -> Points:
        """The loaded solution."""
        on, leader = values(self.on) > 0.5, np.full(self.periods, NO_LEADER)
        if self.leader is not None:
            leader = values(self.leader).argmax(axis=1)
        return rounded(self.problem.points(np.arange(self.periods), on, leader, values(self.mw)))


def rounded(points: Points) -> Points:
    return points.at(np.clip(points.mw.round(_DECIMALS), points.low_mw, points.high_mw) + 0.0)


def values(variables: Variables) -> Floats:
    return np.array([v.value or 0.0 for v in variables.flat], float).reshape(variables.shape)


def weighted(weights: Floats, variables: Variables, constant: float = 0.0) -> Expression:
    kept = np.abs(weights) > _TINY
    pairs = zip(weights[kept].tolist(), variables[kept], strict=True)
    return LinearExpression([float(constant), *map(MonomialTermExpression, pairs)])


def total(variables: Iterable[Expression]) -> Expression:
    return LinearExpression([0.0, *variables])


def switched(on: Variables, pattern: Bools, weights: Floats) -> Expression:
    """The sum of the weights of the units that differ from the pattern."""
    return weighted(np.where(pattern, -weights, weights), on, weights[pattern].sum())
