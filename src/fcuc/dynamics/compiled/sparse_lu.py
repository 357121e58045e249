"""Sparse LU inside the compiled loop, which can call neither SciPy's solver nor KLU.

Left-looking, with threshold pivoting that prefers a pivot order worked out once for the study.
Exact zeros are dropped: most switches and limiters leave many. The factors are two flat lists of
`x[target] -= value * x[source]`, because columns this short cost more in loop overhead than in
arithmetic.
"""

import heapq
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import min_weight_full_bipartite_matching

from fcuc.arrays import Floats, Ints
from fcuc.dynamics.compiled.cache import jit

Indices = NDArray[np.uint32]  # unsigned, so that numba adds no check for negative indices
_PIVOT_THRESHOLD = 1e-3
_ROOM_FOR_FILL = 12


class Pattern(NamedTuple):
    """A matrix's entries by column, and the order in which to eliminate."""

    column_start: Indices
    row: Indices
    column_order: Indices
    preferred_row: Indices


class Factors(NamedTuple):
    pivot_row: Indices
    inverse_pivot: Floats
    target: Indices  # lower triangle from the front, upper triangle from the back
    source: Indices
    value: Floats
    extent: Ints  # where the lower part ends and the upper part begins


def empty_factors(size: int, entries: int) -> Factors:
    room = _ROOM_FOR_FILL * entries
    pivot_row, target, source = (np.zeros(count, np.uint32) for count in (size, room, room))
    return Factors(pivot_row, np.zeros(size), target, source, np.zeros(room), np.zeros(2, np.int64))


def elimination_order(matrix: sparse.csc_array) -> tuple[Indices, Indices]:
    """Columns and their pivot rows: match large entries, then take Markowitz's order of them."""
    size, weights = matrix.shape[0], abs(matrix).tocsr()
    weights.data = np.maximum(np.nan_to_num(weights.data), 1e-30)
    weights.data = np.log(weights.data.max() / weights.data) + 1
    _, column_of_row = min_weight_full_bipartite_matching(weights)
    row_of_column = np.argsort(column_of_row)

    rows, columns = sparse.csr_array(matrix)[row_of_column].nonzero()
    across: list[set[int]] = [set() for _ in range(size)]
    down: list[set[int]] = [set() for _ in range(size)]
    for row, column in zip(rows.tolist(), columns.tolist(), strict=True):
        if row != column:
            across[row].add(column)
            down[column].add(row)
    queue = [(len(across[k]) * len(down[k]), k) for k in range(size)]
    heapq.heapify(queue)
    order: dict[int, None] = {}
    while queue:
        cost, k = heapq.heappop(queue)
        if k in order or cost != len(across[k]) * len(down[k]):
            continue
        order[k] = None
        for row in down[k]:
            across[row] = (across[row] | across[k]) - {row, k}
        for column in across[k]:
            down[column] = (down[column] | down[k]) - {column, k}
        for other in across[k] | down[k]:
            heapq.heappush(queue, (len(across[other]) * len(down[other]), other))
    return np.array(list(order), np.uint32), row_of_column[list(order)].astype(np.uint32)


@jit
def factorise(pattern: Pattern, entries: Floats, factors: Factors) -> bool:
    """False if the matrix is singular or not finite."""
    column_start, rows, column_order, preferred_row = pattern
    pivot_row, inverse_pivot, target, source, value, extent = factors
    size = len(column_order)
    row_scale, work = np.zeros(size), np.zeros(size)
    for k in range(len(rows)):
        row_scale[rows[k]] = max(row_scale[rows[k]], abs(entries[k]))
    step_of_row, seen_in = np.full(size, size), np.full(size, -1)
    lower_start, touched = np.zeros(size + 1, np.int64), np.empty(size, np.uint32)
    lower, upper = 0, len(value)

    for step in range(size):
        count = 0
        for k in range(column_start[column_order[step]], column_start[column_order[step] + 1]):
            if entries[k] != 0:
                work[rows[k]], seen_in[rows[k]], touched[count] = entries[k], step, rows[k]
                count += 1
        while count:  # apply the earlier steps that reach this column, earliest first
            first = 0
            for k in range(1, count):
                if step_of_row[touched[k]] < step_of_row[touched[first]]:
                    first = k
            row = touched[first]
            earlier = step_of_row[row]
            if earlier == size:
                break
            count -= 1
            touched[first] = touched[count]
            upper -= 1
            if upper - lower <= size:
                return False
            target[upper], source[upper] = row, step
            value[upper] = work[row] * inverse_pivot[earlier]
            for k in range(lower_start[earlier], lower_start[earlier + 1]):
                if seen_in[target[k]] != step:
                    work[target[k]], seen_in[target[k]], touched[count] = 0.0, step, target[k]
                    count += 1
                work[target[k]] -= value[k] * work[row]

        pivot, largest, preferred = preferred_row[step], 0.0, 0.0
        for k in range(count):
            scaled = abs(work[touched[k]]) / row_scale[touched[k]]
            if scaled > largest:
                pivot, largest = touched[k], scaled
            if touched[k] == preferred_row[step]:
                preferred = scaled
        if not 0 < largest < np.inf or upper - lower <= size:
            return False
        if preferred >= _PIVOT_THRESHOLD * largest:
            pivot = preferred_row[step]
        pivot_row[step], step_of_row[pivot], inverse_pivot[step] = pivot, step, 1 / work[pivot]
        for k in range(count):
            if touched[k] != pivot and work[touched[k]] != 0:
                target[lower], source[lower] = touched[k], pivot
                value[lower] = work[touched[k]] * inverse_pivot[step]
                lower += 1
        lower_start[step + 1] = lower

    for k in range(upper, len(value)):
        source[k] = pivot_row[source[k]]
    extent[0], extent[1] = lower, upper
    return True


@jit
def solve(pattern: Pattern, factors: Factors, right: Floats, solution: Floats) -> None:
    """`right` is overwritten."""
    pivot_row, inverse_pivot, target, source, value, extent = factors
    for k in range(np.uint64(extent[0])):
        right[target[k]] -= value[k] * right[source[k]]
    for k in range(np.uint64(len(pivot_row))):
        right[pivot_row[k]] *= inverse_pivot[k]
    for k in range(np.uint64(extent[1]), np.uint64(len(value))):
        right[target[k]] -= value[k] * right[source[k]]
    for k in range(np.uint64(len(pivot_row))):
        solution[pattern.column_order[k]] = right[pivot_row[k]]
