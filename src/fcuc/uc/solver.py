"""HiGHS, behind the few calls that scheduling needs.

A Pyomo model goes over as matrices, which is several times quicker than row by row, and lets the
dispatch add its cuts to a model that was built once.
"""

import math
import time
from dataclasses import dataclass, replace
from typing import Any

import highspy
import numpy as np
from pyomo.common.gc_manager import PauseGC
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler, StandardFormFormat
from scipy import sparse

from fcuc.arrays import Bools, Floats, Ints
from fcuc.errors import InfeasibleError
from fcuc.security.points import Points
from fcuc.uc.formulation.objective import add_objective
from fcuc.uc.formulation.variables import Expression, Model

# The relaxations are tight, so a little branching beats restarts and sub-MIP heuristics.
# `threads` is left alone, because HiGHS fails if it changes within a process.
_OPTIONS = {
    "output_flag": False,
    "mip_allow_restart": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
}
_STATUS = highspy.HighsModelStatus
_INFEASIBLE = (_STATUS.kInfeasible, _STATUS.kUnboundedOrInfeasible)
_FEASIBLE_SOLUTION = 2
_LARGE = 500  # commitments, among which branching alone is slow to find a good schedule
_SUB_MIPS = {name: True for name in _OPTIONS if "heuristic_run_r" in name}


class OutOfTimeError(InfeasibleError):
    """The time limit passed before any schedule was found."""

    def __init__(self) -> None:
        super().__init__(
            "no schedule was found within the time limit, though one may exist: "
            "raise scheduling.time_limit_s, or choose another encoding"
        )


class Deadline:
    def __init__(self, seconds: float = math.inf) -> None:
        self._end = time.monotonic() + seconds

    @property
    def remaining_s(self) -> float:
        return max(self._end - time.monotonic(), 0.0)

    @property
    def has_passed(self) -> bool:
        return self.remaining_s == 0


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise `cost . x + offset`, with `matrix x` within `row_bounds` and `x` within `bounds`."""

    cost: Floats
    matrix: sparse.sparray
    row_bounds: Floats  # rows: lower, upper
    bounds: Floats
    integer: Bools | None = None
    offset: float = 0.0


@dataclass(frozen=True, eq=False)
class Answer:
    x: Floats
    objective: float
    bound: float
    hit_time_limit: bool
    row_duals: Floats  # these two only of a linear program
    reduced_costs: Floats


@dataclass(frozen=True, eq=False)
class Solved:
    points: Points
    shortfall: Floats  # the margin that each period misses
    objective: float
    bound: float
    hit_time_limit: bool
    lacks_reserve: Bools | bool = False  # by period; only a dispatch can


def relative_gap(objective: float, bound: float) -> float:
    return min(max(objective - bound, 0.0) / max(abs(objective), 1e-9), 1.0)


def solve(
    model: Model,
    gap: float,
    deadline: Deadline,
    relaxed: bool = False,
    options: dict[str, Any] | None = None,
) -> Solved | None:
    """None if the model is infeasible. Values that its binaries hold are offered as a start."""
    program, variables = compile_model(model)
    program = replace(program, integer=None) if relaxed else program
    start = {k: v.value for k, v in enumerate(variables) if v.value is not None and v.is_binary()}
    if model.problem.is_detailed and model.on.size >= _LARGE and not relaxed:
        column = {id(variable): k for k, variable in enumerate(variables)}
        on = np.array([column[id(variable)] for variable in model.on.flat]).reshape(model.on.shape)
        is_quick = np.array([unit.min_up_h <= 1 for unit in model.problem.grid.units])
        answer = _run_from_relaxation(program, on, is_quick, gap, deadline, start)
    else:
        answer = run(program, gap, deadline, start, options)
    if answer is None:
        return None
    load(variables, answer.x)
    figures = answer.objective, answer.bound, answer.hit_time_limit
    return Solved(model.points(), model.shortfall(), *figures)


def compile_model(model: Model) -> tuple[Program, list[Expression]]:
    """With the variable of each column. The objective is the cost, unless the model has one."""
    if not hasattr(model.pyomo, "objective"):
        add_objective(model)
    with PauseGC():  # this makes many objects and no garbage
        form = LinearStandardFormCompiler().write(
            model.pyomo, format=StandardFormFormat.MIXED_STANDARD_FORM
        )
    sense, variables = np.array([row.bound_type for row in form.rows]), form.columns
    row_bounds = np.where([sense <= 0, sense >= 0], form.rhs, [[-np.inf], [np.inf]])
    given = np.array([variable.bounds for variable in variables], float).T
    bounds = np.where(np.isnan(given), [[-np.inf], [np.inf]], given)
    integer = np.array([variable.is_integer() for variable in variables])
    cost, offset = form.c.toarray()[0], float(form.c_offset[0])
    return Program(cost, form.A, row_bounds, bounds, integer, offset), variables


def load(variables: list[Expression], x: Floats) -> None:
    for variable, value in zip(variables, x.tolist(), strict=True):
        variable.set_value(value, skip_validation=True)


def run(
    program: Program,
    gap: float = 0.0,
    deadline: Deadline | None = None,
    start: dict[int, float] | None = None,
    options: dict[str, Any] | None = None,
) -> Answer | None:
    """None if the program is infeasible."""
    for presolve in ("choose", "off"):  # presolve can be wrong about infeasibility
        highs = holding(program)
        seconds = max((deadline or Deadline()).remaining_s, 0.01)
        given = {"presolve": presolve, "mip_rel_gap": gap, "time_limit": seconds}
        for option, value in (_OPTIONS | given | (options or {})).items():
            highs.setOptionValue(option, value)
        if start:
            highs.setSolution(
                len(start), np.array(list(start), np.int32), np.array([*start.values()], float)
            )
        highs.run()
        status, info = highs.getModelStatus(), highs.getInfo()
        timed_out = status == _STATUS.kTimeLimit
        if status == _STATUS.kOptimal or info.primal_solution_status == _FEASIBLE_SOLUTION:
            is_milp = program.integer is not None and program.integer.any()
            objective = info.objective_function_value
            bound = info.mip_dual_bound if is_milp else objective
            found = highs.getSolution()
            duals = np.array(found.row_dual), np.array(found.col_dual)
            return Answer(np.array(found.col_value), objective, bound, timed_out, *duals)
        if timed_out:
            raise OutOfTimeError
    if status in _INFEASIBLE:
        return None
    raise RuntimeError(f"HiGHS ended with {status.name}")


def _run_from_relaxation(
    program: Program,
    on: Ints,
    is_quick: Bools,
    gap: float,
    deadline: Deadline,
    start: dict[int, float],
) -> Answer | None:
    """First search among the few units that the relaxation leaves partly on.

    That soon puts a schedule in hand, and often one that the relaxation's bound proves good enough.
    `on` has the commitment's columns, by period and unit. Quick units may fill the gaps.
    """
    if (relaxed := run(replace(program, integer=None), 0.0, deadline)) is None:
        return None
    if relaxed.hit_time_limit:
        raise OutOfTimeError
    whole, bounds = relaxed.x.round(), program.bounds.copy()
    partly = np.abs(relaxed.x - whole)[on] > 1e-6
    decided = on[~(partly.any(axis=0) | np.outer(partly.any(axis=1), is_quick))]
    bounds[:, decided] = whole[decided]
    options = _SUB_MIPS | {"objective_target": relaxed.bound + gap * abs(relaxed.bound)}
    halfway = Deadline(deadline.remaining_s / 2)
    try:
        near = run(replace(program, bounds=bounds), gap / 2, halfway, options=options)
    except OutOfTimeError:
        near = None
    if near and relative_gap(near.objective, relaxed.bound) <= gap:
        return replace(near, bound=relaxed.bound, hit_time_limit=False)
    start = dict(enumerate(near.x.tolist())) if near else start
    try:
        answer = run(program, gap, deadline, start)
    except OutOfTimeError:
        if near is None:
            raise
        return replace(near, bound=relaxed.bound, hit_time_limit=True)
    return answer and replace(answer, bound=max(answer.bound, relaxed.bound))


def holding(program: Program, relaxed: bool = False) -> highspy.Highs:
    matrix, highs = sparse.csc_array(program.matrix), highspy.Highs()
    highs.silent()
    given = None if relaxed else program.integer
    integer = np.zeros(len(program.cost)) if given is None else given
    sizes = matrix.shape[1], matrix.shape[0], matrix.nnz
    by_column, minimise = int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize)
    numbers = program.cost, *program.bounds, *program.row_bounds
    entries = matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data
    arrays: tuple[Any, ...] = (
        *map(np.ascontiguousarray, numbers),
        *entries,
        integer.astype(np.int32),
    )
    highs.passModel(*sizes, by_column, minimise, program.offset, *arrays)
    return highs
