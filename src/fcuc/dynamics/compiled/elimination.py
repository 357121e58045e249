"""Plan a sparse LU once for a study: the pivots, their order, and every operation that follows.

All lanes must do the same operations, so no pivot can be chosen during a run. A poor one would only
slow Newton's method, since the residuals decide where that ends.
"""

import heapq
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import min_weight_full_bipartite_matching

from fcuc.arrays import Bools, Floats, Ints

Indices = NDArray[np.uint32]  # unsigned, so that numba adds no check for negative indices
_DIAGONAL_PREFERENCE = 1e4  # ANDES's diagonals are mostly constants, which no limiter turns off


class Plan(NamedTuple):
    """Entries are numbered step by step: the pivot, those below it, then those to its right."""

    row: Indices  # of each entry
    column: Indices
    pivot: Indices  # each step's first entry, and then the count of entries
    right_start: Indices  # each step's first entry to the right
    updated: Indices  # for each step, entry below and entry to the right: the entry they change
    pivot_of_row: Indices
    step_of_column: Indices

    def entries_at(self, rows: Ints, columns: Ints) -> Ints:
        size = len(self.pivot_of_row)
        keys = self.row.astype(np.int64) * size + self.column
        order = np.argsort(keys)
        return order[np.searchsorted(keys, rows * size + columns, sorter=order)]


def pivot_columns(size: int, rows: Ints, columns: Ints, values: Floats, allowed: Bools) -> Ints:
    """For each row, a column among its `allowed` entries, so that the pivots' product is large."""
    weights = np.nan_to_num(np.abs(values)) * np.where(rows == columns, _DIAGONAL_PREFERENCE, 1)
    weights = np.maximum(weights, 1e-30)
    costs = np.log(weights.max() / weights) + 1
    graph = sparse.csr_array((costs[allowed], (rows[allowed], columns[allowed])), (size, size))
    return np.array(min_weight_full_bipartite_matching(graph)[1], np.int64)


def plan_elimination(rows: Ints, columns: Ints, pivot_column: Ints) -> Plan:
    """The pivots are taken in Markowitz's order, which keeps the factors sparse."""
    size, pivot_row = len(pivot_column), np.argsort(pivot_column)
    steps = _markowitz_steps(size, rows.tolist(), pivot_row[columns].tolist())
    entry: dict[tuple[int, int], int] = {}
    pivot, right_start = [], []
    for k, below, right in steps:
        pivot.append(len(entry))
        right_start.append(len(entry) + 1 + len(below))
        for place in [(k, k), *((i, k) for i in below), *((k, j) for j in right)]:
            entry[place] = len(entry)
    updated = [entry[i, j] for _, below, right in steps for i in below for j in right]
    row, matched = np.array(list(entry)).T
    step_of_row = np.argsort([k for k, _, _ in steps])
    parts = (
        row,
        pivot_column[matched],
        [*pivot, len(entry)],
        right_start,
        updated,
        np.array(pivot)[step_of_row],
        step_of_row[pivot_row],
    )
    return Plan(*(np.array(part, np.uint32) for part in parts))


def _markowitz_steps(
    size: int, rows: list[int], columns: list[int]
) -> list[tuple[int, list[int], list[int]]]:
    """Of a matrix with its pivots on the diagonal: each one, with the rows and columns it meets."""
    across: list[set[int]] = [set() for _ in range(size)]
    down: list[set[int]] = [set() for _ in range(size)]
    for row, column in zip(rows, columns, strict=True):
        if row != column:
            across[row].add(column)
            down[column].add(row)
    queue = [(len(across[k]) * len(down[k]), k) for k in range(size)]
    heapq.heapify(queue)
    steps: dict[int, tuple[int, list[int], list[int]]] = {}
    while queue:
        cost, k = heapq.heappop(queue)
        if k in steps or cost != len(across[k]) * len(down[k]):
            continue
        steps[k] = k, sorted(down[k]), sorted(across[k])
        for row in down[k]:
            across[row] = (across[row] | across[k]) - {row, k}
        for column in across[k]:
            down[column] = (down[column] | down[k]) - {column, k}
        for other in across[k] | down[k]:
            heapq.heappush(queue, (len(across[other]) * len(down[other]), other))
    return list(steps.values())
