"""Sparse LU of a matrix in each lane, by a plan that all share.

What is zero in every lane is skipped: most switches and limiters leave much that is. The factors
are two flat lists of `x[target] -= value * x[source]`, because columns this short cost more in loop
overhead than in arithmetic. A singular lane gets a solution that is not finite.
"""

from typing import NamedTuple

import numpy as np

from fcuc.arrays import Floats, Ints
from fcuc.dynamics.compiled import lanes
from fcuc.dynamics.compiled.cache import jit
from fcuc.dynamics.compiled.elimination import Indices, Plan
from fcuc.dynamics.compiled.lanes import any_lane, load, store


class Factors(NamedTuple):
    inverse_pivot: Floats  # by row
    row_of_column: Indices
    target: Indices  # lower triangle from the front, upper triangle from the back
    source: Indices
    value: Floats
    extent: Ints  # where the lower part ends and the upper part begins


def empty_factors(plan: Plan) -> Factors:
    room, row_of_column = len(plan.row), plan.row[plan.pivot[plan.step_of_column]]
    target, source = np.zeros((2, room), np.uint32)
    inverse_pivot, extent = lanes.zeros(len(row_of_column)), np.zeros(2, np.int64)
    return Factors(inverse_pivot, row_of_column, target, source, lanes.zeros(room), extent)


@jit
def factorise(plan: Plan, entries: Floats, factors: Factors) -> None:
    """`entries` is overwritten."""
    inverse_pivot, row_of_column, target, source, value, extent = factors
    lower, upper, update = 0, len(value), 0
    for step in range(len(plan.right_start)):
        pivot, right, end = plan.pivot[step], plan.right_start[step], plan.pivot[step + 1]
        row, inverse = plan.row[pivot], 1.0 / load(entries, pivot)
        store(inverse_pivot, row, inverse)
        for below in range(pivot + 1, right):
            if any_lane(load(entries, below)):
                multiplier = load(entries, below) * inverse
                target[lower], source[lower] = plan.row[below], row
                store(value, lower, multiplier)
                lower += 1
                for k in range(end - right):
                    at = plan.updated[update + k]
                    store(entries, at, load(entries, at) - multiplier * load(entries, right + k))
            update += end - right
        for k in range(right, end):
            if any_lane(load(entries, k)):
                upper -= 1
                target[upper], source[upper] = row, row_of_column[plan.column[k]]
                store(value, upper, load(entries, k) * inverse)
    extent[0], extent[1] = lower, upper


@jit
def solve(factors: Factors, right: Floats) -> None:
    """In place. Unknown `k` ends up in row `factors.row_of_column[k]`."""
    inverse_pivot, _, target, source, value, extent = factors
    for k in range(np.uint64(extent[0])):
        store(right, target[k], load(right, target[k]) - load(value, k) * load(right, source[k]))
    for row in range(len(right)):
        store(right, row, load(right, row) * load(inverse_pivot, row))
    for k in range(np.uint64(extent[1]), np.uint64(len(value))):
        store(right, target[k], load(right, target[k]) - load(value, k) * load(right, source[k]))
