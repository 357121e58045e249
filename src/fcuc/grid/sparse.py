"""Solve many sparse linear systems that share one pattern."""

from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from kvxopt import klu
from kvxopt.base import matrix, spmatrix

from fcuc.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class SparsePattern:
    """The row and the column of each entry. No place is listed twice."""

    rows: Ints
    columns: Ints

    def solve(self, entries: Floats, right: Floats) -> Floats:
        """`right` has several right-hand sides for each system. A singular one gives NaN."""
        system, analysis, by_column = _analysed(self)
        solutions, entries = np.full(right.shape, np.nan), entries[:, by_column]
        for point in np.flatnonzero(np.isfinite(entries).all(axis=1)).tolist():
            system.V, solution = matrix(entries[point]), matrix(right[point].T)
            with suppress(ArithmeticError):
                klu.solve(system, analysis, klu.numeric(system, analysis), solution)
                solutions[point] = np.asarray(solution).T
        return solutions


@lru_cache(maxsize=8)  # not an attribute, since KLU's analysis cannot be pickled
def _analysed(pattern: SparsePattern) -> tuple[Any, Any, Ints]:
    """A matrix to fill, its analysis, and the order in which it holds the entries."""
    system = spmatrix(1.0, pattern.rows.tolist(), pattern.columns.tolist())
    return system, klu.symbolic(system), np.lexsort((pattern.rows, pattern.columns))
