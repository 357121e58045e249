"""Solve the commitment in stages where the largest unit has binaries of its own."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import pyomo.environ as pyo

from fcuc.arrays import Bools
from fcuc.scheduling.model.variables import Model
from fcuc.scheduling.solver import Deadline, OutOfTimeError, Solved, Solver


def solve_commitment(model: Model, gap: float, deadline: Deadline) -> Solved | None:
    """None if the model is infeasible.

    The largest unit's binaries slow HiGHS down far more than they raise the bound. So commit
    without them, which gives a bound, and then solve for them at that commitment. Only if the two
    lie further apart than the gap is the whole model solved, from there.
    """
    if model.leader is None:
        return Solver(model, gap).solve(deadline)
    with _largest_unit_relaxed(model):
        relaxed = Solver(model, gap / 2).solve(deadline)
    if relaxed is None:
        return None
    with _committed(model, relaxed.plan.schedule.on):
        found = Solver(model, gap / 2).solve(deadline)
    if found is not None:
        found = replace(found, bound=relaxed.bound)
        if found.gap <= gap:
            return found
    try:
        return Solver(model, gap).solve(deadline)
    except OutOfTimeError:
        if found is None:
            raise
        return replace(found, hit_time_limit=True)


@contextmanager
def _largest_unit_relaxed(model: Model) -> Iterator[None]:
    assert model.leader is not None
    variables = [*model.leader.flat, *model.counted.flat]
    for variable in variables:
        variable.domain = pyo.Reals
    yield
    for variable in variables:
        variable.domain = pyo.Binary
        variable.set_value(None)


@contextmanager
def _committed(model: Model, on: Bools) -> Iterator[None]:
    before = [variable.bounds for variable in model.on.flat]
    for variable, state in zip(model.on.flat, on.flat, strict=True):
        variable.bounds = int(state), int(state)
    yield
    for variable, bounds in zip(model.on.flat, before, strict=True):
        variable.bounds = bounds
