"""The variables that the constraint families share."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from numpy.typing import NDArray
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from fcuc.arrays import Bools, Floats
from fcuc.grid.schedule import Schedule
from fcuc.scheduling.problem import Problem

Expression = Any  # Pyomo ships no types
Variables = NDArray[Any]

_TINY = 1e-9  # smaller coefficients can make HiGHS's presolve report a false infeasibility
_DECIMALS = 4  # of MW, so that a period that did not move keeps its stored labels
_HELD_MW = 0.4999 * 10**-_DECIMALS


@dataclass(frozen=True, eq=False)
class Plan:
    """A solution of the model. `leader` marks the largest unit where only that one counts."""

    schedule: Schedule
    counted: Bools
    leader: Bools | None


class Model:
    """A Pyomo model over the first `periods` periods. Arrays of variables have a row for each.

    Given a `fixed` plan, its commitment is kept and only the dispatch is free.
    """

    def __init__(self, problem: Problem, periods: int, fixed: Plan | None = None) -> None:
        self.problem, self.periods, self.fixed = problem, periods, fixed
        self.has_binaries = False
        self.pyomo = pyo.ConcreteModel()
        self.pyomo.rows = pyo.ConstraintList()
        self.pyomo.columns = pyo.VarList()
        self.pyomo.loss_mw = pyo.Param(range(periods), mutable=True, initialize=0.0)

        ones = np.ones((periods, len(problem.grid.units)))
        self.on = self.binaries(ones.shape, fixed.schedule.on if fixed else None)
        self.start = self.continuous(0.0, ones)
        self.stop = self.continuous(0.0, ones)
        self.p_mw = self.continuous(0.0, ones * problem.grid.p_max_mw)
        self.wind_mw = self.continuous(0.0, problem.forecast.wind_mw[:periods])
        self.counted = self.on
        self.leader: Variables | None = None
        self.penalties: list[Expression] = []

    def add(self, row: Expression) -> None:
        self.pyomo.rows.add(row)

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
        self.has_binaries = True
        variables = self.continuous(0.0, np.ones(shape))
        for variable in variables.flat:
            variable.domain = pyo.Binary
        return variables

    def suggest(self, plan: Plan) -> None:
        """Offer a commitment to start from."""
        for variable, on in zip(self.on.flat, plan.schedule.on.flat, strict=False):
            variable.set_value(int(on), skip_validation=True)

    def hold(self, schedule: Schedule, periods: Bools) -> None:
        """Keep these periods exactly as they are in the schedule."""
        for variables, outputs in ((self.p_mw, schedule.p_mw), (self.wind_mw, schedule.wind_mw)):
            for variable, value in zip(variables[periods].flat, outputs[periods].flat, strict=True):
                # Less than half the last decimal: room for rounding, and rounded away again.
                variable.bounds = float(value) - _HELD_MW, float(value) + _HELD_MW

    def plan(self) -> Plan:
        """The loaded solution, before any AC power flow has given it reactive power."""
        on = values(self.on) > 0.5
        p_mw = on * values(self.p_mw).round(_DECIMALS) + 0.0
        wind_mw = np.maximum(values(self.wind_mw).round(_DECIMALS), 0.0) + 0.0
        schedule = Schedule(on, p_mw, np.zeros_like(p_mw), wind_mw)
        leader = None if self.leader is None else values(self.leader) > 0.5
        return Plan(schedule, values(self.counted) > 0.5, leader)


def values(variables: Variables) -> Floats:
    return np.array([v.value or 0.0 for v in variables.flat], float).reshape(variables.shape)


def weighted(weights: Floats, variables: Variables, constant: float = 0.0) -> Expression:
    kept = np.abs(weights) > _TINY
    pairs = zip(weights[kept].tolist(), variables[kept], strict=True)
    return LinearExpression([float(constant), *map(MonomialTermExpression, pairs)])


def total(variables: Iterable[Expression]) -> Expression:
    return LinearExpression([0.0, *variables])


def distance(on: Variables, pattern: Bools) -> Expression:
    """How many units differ from the pattern."""
    return weighted(np.where(pattern, -1.0, 1.0), on, pattern.sum())
