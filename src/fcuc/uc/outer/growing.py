"""A linear program that gains and loses rows, and is solved again from its last basis."""

from collections.abc import Sequence
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from fcuc.arrays import Floats, Ints
from fcuc.uc.solver import Answer, Program, holding

Term = tuple[Ints, Floats | float]  # columns and their weights, with a first axis for the rows
_TINY = 1e-7  # smaller coefficients only trouble the solver
_DEVEX = 1
_STATUS = highspy.HighsModelStatus
_SOLVED, _HOPELESS = _STATUS.kOptimal, (_STATUS.kObjectiveBound, _STATUS.kInfeasible)


class GrowingProgram:
    """A row keeps its number when others are removed."""

    def __init__(self, program: Program) -> None:
        self._highs: Any = holding(program, relaxed=True)
        # Exact edge weights would be worked out again after each change of the rows.
        self._highs.setOptionValue("simplex_dual_edge_weight_strategy", _DEVEX)
        self._rows = np.arange(program.matrix.shape[0])
        self._next_row = len(self._rows)

    def add_columns(self, low: Floats | float, high: Floats | float, cost: float = 0.0) -> Ints:
        """In the shape of the bounds."""
        lows, highs = (np.array(ends, float) for ends in np.broadcast_arrays(low, high))
        first, count, none = self._highs.getNumCol(), lows.size, np.zeros(0, np.int32)
        costs, starts = np.full(count, cost), np.zeros(count, np.int32)
        self._highs.addCols(count, costs, lows.ravel(), highs.ravel(), 0, starts, none, np.zeros(0))
        return first + np.arange(count).reshape(lows.shape)

    def add_rows(self, low: Floats | float, terms: Sequence[Term], high: Floats | float) -> Ints:
        """`low <= sum of the terms <= high`. Gives the rows' numbers."""
        if not (count := len(terms[0][0])):
            return np.zeros(0, int)
        columns = np.hstack([np.reshape(own, (count, -1)) for own, _ in terms])
        weights = np.hstack(
            [np.broadcast_to(weight, np.shape(own)).reshape(count, -1) for own, weight in terms]
        )
        rows, entries = np.nonzero(np.abs(weights) > _TINY)
        shape = count, self._highs.getNumCol()
        matrix = sparse.csr_array((weights[rows, entries], (rows, columns[rows, entries])), shape)
        places = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
        self._highs.addRows(count, *_spread(count, low, high), matrix.nnz, *places, matrix.data)
        added = self._next_row + np.arange(count)
        self._rows, self._next_row = np.append(self._rows, added), self._next_row + count
        return added

    def remove_rows(self, rows: Ints) -> None:
        places = np.sort(self.places(rows))
        self._highs.deleteRows(len(places), places)
        self._rows = np.delete(self._rows, places)

    def bound_rows(self, rows: Ints, low: Floats | float, high: Floats | float) -> None:
        self._highs.changeRowsBounds(len(rows), self.places(rows), *_spread(len(rows), low, high))

    def bound_columns(self, columns: Ints, low: Floats | float, high: Floats | float) -> None:
        places = columns.ravel().astype(np.int32)
        self._highs.changeColsBounds(columns.size, places, *_spread(columns.shape, low, high))

    def price_columns(self, columns: Ints, cost: Floats | float) -> None:
        places = columns.ravel().astype(np.int32)
        self._highs.changeColsCost(columns.size, places, *_spread(columns.shape, cost))

    def places(self, rows: Ints) -> np.ndarray:
        """Where those rows now lie, in an answer's duals for instance."""
        return np.searchsorted(self._rows, rows).astype(np.int32)

    def solve(self, cutoff: float = np.inf) -> Answer | None:
        """None if it is infeasible, or costs more than `cutoff`. The basis then stays as it was."""
        highs = self._highs
        basis = highs.getBasis()
        highs.setOptionValue("objective_bound", cutoff)
        highs.run()
        if highs.getModelStatus() not in (_SOLVED, *_HOPELESS):  # a basis can be ill-conditioned
            highs.clearSolver()
            highs.run()
        if highs.getModelStatus() != _SOLVED or highs.getInfo().objective_function_value > cutoff:
            if basis.valid:
                highs.setBasis(basis)
            return None
        found, objective = highs.getSolution(), highs.getInfo().objective_function_value
        duals = np.array(found.row_dual), np.array(found.col_dual)
        return Answer(np.array(found.col_value), objective, objective, False, *duals)

    def program(self, integer: Ints) -> Program:
        """As it now stands, with those columns as integers."""
        lp = self._highs.getLp()
        entries = lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_
        by_column = lp.a_matrix_.format_ == highspy.MatrixFormat.kColwise
        layout = sparse.csc_array if by_column else sparse.csr_array
        return Program(
            cost=np.array(lp.col_cost_),
            matrix=layout(entries, (lp.num_row_, lp.num_col_)),
            row_bounds=np.array([lp.row_lower_, lp.row_upper_]),
            bounds=np.array([lp.col_lower_, lp.col_upper_]),
            integer=np.isin(np.arange(lp.num_col_), integer),
            offset=lp.offset_,
        )


def _spread(shape: int | tuple[int, ...], *values: Floats | float) -> list[Floats]:
    return [np.array(np.broadcast_to(value, shape), float).ravel() for value in values]


class CorrectedRows:
    """Rows `terms <= limit + correction[key]`, whose corrections are measured later."""

    def __init__(self, program: GrowingProgram, shape: tuple[int, ...]) -> None:
        self._program, self.corrections = program, np.zeros(shape)
        self.rows, self.limits = np.zeros(0, int), np.zeros(0)
        self.keys = np.zeros((len(shape), 0), int)  # a column for each row

    def add(self, keys: Sequence[Ints], terms: Sequence[Term], limits: Floats) -> None:
        added = self._program.add_rows(-np.inf, terms, limits + self.corrections[tuple(keys)])
        self.rows, self.limits = np.append(self.rows, added), np.append(self.limits, limits)
        self.keys = np.hstack([self.keys, keys])

    def apply(self, corrections: Floats | None = None) -> None:
        """Bring the rows up to date with their own corrections, or with these for now."""
        by_key = self.corrections if corrections is None else corrections
        self._program.bound_rows(self.rows, -np.inf, self.limits + by_key[tuple(self.keys)])

    def shadow_prices(self, answer: Answer) -> Floats:
        """By key: the saving from one more of its correction."""
        prices = np.zeros(self.corrections.shape)
        np.add.at(prices, tuple(self.keys), -answer.row_duals[self._program.places(self.rows)])
        return prices
