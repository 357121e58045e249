"""The dispatch of many operating points as one linear program, with a block for each."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from fcuc.arrays import Floats, Ints
from fcuc.security.cuts import Cut, Cuts, Source
from fcuc.security.points import NO_LEADER, Points
from fcuc.security.steady_state import Balance
from fcuc.uc.formulation.forecast_error import room_rows
from fcuc.uc.problem import Problem
from fcuc.uc.solver import Program

_BALANCE = "balance"
_BALANCE_WEIGHT = 100.0  # the margin that missing the whole load would be: never worth a check
_LEAST_DUAL = 1e-3
_SCALE = 1e3  # of margins, to bring the prices of slack nearer the costs


class Blocks:
    """A block holds a point's `mw`, then a slack for each kind of check. Its rows are:

        |delivered . mw - needed| <= slack          the balance, with the losses' tangent
        constant + slopes . mw + slack >= 0         each cut of the point's own pattern
        sum (Pmax u - P) + slack >= reserve         and the band's room and the leader, where asked

    Each MW away from the point costs `move_price`, which has an entry for each of `mw`. Cuts that
    follow a contingency are eased by the margin `relaxed`. The output beyond each kink of a cost
    curve has a column after all the blocks.
    """

    def __init__(
        self,
        problem: Problem,
        points: Points,
        balance: Balance,
        cuts: Sequence[Cuts],
        move_price: Floats,
        relaxed: float = 0.0,
    ) -> None:
        own = [(k, cut) for k, of in enumerate(cuts) for cut in of if cut.belongs_to(points, k)]
        kinds = list(dict.fromkeys([_BALANCE, *(cut.check.kind for _, cut in own)]))
        self._problem, self._points = problem, points
        self._prices = np.array([problem.price_of(kind) for kind in kinds])
        self._soft = np.array([problem.is_soft(kind) for kind in kinds])

        # A family of rows: each one's block, slopes, constant and slack, and whether it lasts.
        by_lasting = {True: _balance_rows(points, balance), False: _reserve_rows(problem, points)}
        families = [
            (block, *rows, 0 * block, np.full(len(block), lasting))
            for lasting, own_rows in by_lasting.items()
            for block, *rows in own_rows
        ]
        if own:
            eased = [
                cut.constant + relaxed * (cut.source is not Source.POWER_FLOW) for _, cut in own
            ]
            slack = [kinds.index(cut.check.kind) for _, cut in own]
            blocks, cut_slopes = [k for k, _ in own], [cut.slopes for _, cut in own]
            families.append((blocks, cut_slopes, eased, slack, [True] * len(own)))
        block, slopes, constants, slacks, lasting = map(np.concatenate, zip(*families, strict=True))
        self._rows = block, np.column_stack([slopes, constants]), lasting
        dense = np.hstack([_SCALE * slopes, np.eye(len(kinds))[slacks]])
        rows, columns = np.nonzero(np.abs(dense) > 1e-8)
        width, padding = dense.shape[1], ((0, 0), (0, len(kinds)))
        entries = dense[rows, columns], (rows, block[rows] * width + columns)
        self._low_mw, self._high_mw = low_mw, high_mw = problem.bounds_mw(points)
        upper = np.pad(high_mw, padding, constant_values=np.inf)
        held = Program(
            cost=np.tile(np.append(problem.mw_cost, self._prices / _SCALE), len(points)),
            matrix=sparse.coo_array(entries, (len(dense), len(points) * width)),
            row_bounds=np.array([-_SCALE * constants, np.full(len(dense), np.inf)]),
            bounds=np.array([np.pad(low_mw, padding).ravel(), upper.ravel()]),
        )
        self._columns = len(held.cost)
        self._cuts, self._first_cut_row = own, len(dense) - len(own)
        self.mw_columns = np.arange(len(points))[:, None] * width + np.arange(points.mw.shape[1])
        prices = move_price * (high_mw > low_mw)
        priced = prices > 0
        self.program = _with_moves(held, self.mw_columns[priced], points.mw[priced], prices[priced])
        kinks = problem.kinks
        reached, k = np.nonzero(high_mw[:, kinks.unit] > kinks.at_mw)
        if len(k):
            outputs = self.mw_columns[reached, kinks.unit[k]]
            self.program = _with_kinks(self.program, outputs, kinks.at_mw[k], kinks.rise[k])

    def read(self, x: Floats) -> tuple[Floats, Floats, Floats]:
        """Each point's `mw`, its cost with that of soft checks missed, and its shortfall."""
        problem, points = self._problem, self._points
        by_block = x[: self._columns].reshape(len(points), -1)
        mw, missed = np.hsplit(by_block, [points.mw.shape[1]])
        missed = missed / _SCALE
        cost = points.on @ problem.no_load_cost + mw @ problem.mw_cost
        cost += problem.kinks.cost(mw[:, points.columns.units]).sum(axis=1)
        shortfall = missed @ ~self._soft
        cost += missed @ (self._soft * self._prices)
        return np.clip(mw, self._low_mw, self._high_mw), cost, shortfall * (shortfall > 1e-7)

    def pull(self, row_duals: Floats, doubt: Callable[[Cut], float], eased: float) -> Floats:
        """Each block's rows, summed by their dual values: the slopes, the constant and the doubt.

        Each cut is first `eased` by that margin, or left out if its `doubt` is infinite. So are
        reserves, which are one period's own.
        """
        block, rows, lasting = self._rows
        doubts = np.pad([doubt(cut) for _, cut in self._cuts], (self._first_cut_row, 0))
        duals = _SCALE * row_duals[: len(block)].clip(min=0.0) * lasting * np.isfinite(doubts)
        terms = np.column_stack([rows, np.nan_to_num(doubts, posinf=0.0)])
        terms[self._first_cut_row :, -2] += eased
        sums = np.zeros((len(self._points), terms.shape[1]))
        np.add.at(sums, block, duals[:, None] * terms)
        return sums

    def shadow_prices(self, row_duals: Floats) -> list[tuple[int, Cut, float]]:
        """Each cut that holds its point back, with the saving from one more whole margin."""
        duals = _SCALE * row_duals[self._first_cut_row :]
        pairs = zip(self._cuts, duals.tolist(), strict=False)
        return [(row, cut, dual) for (row, cut), dual in pairs if dual > _LEAST_DUAL]


def _with_moves(program: Program, columns: Ints, from_mw: Floats, prices: Floats) -> Program:
    """`x[columns] = from_mw + up - down`, with a price on both."""
    return Program(
        cost=np.concatenate([program.cost, prices, prices]),
        matrix=_extended(program.matrix, columns, signs=(-1.0, 1.0)),
        row_bounds=np.hstack([program.row_bounds, [from_mw, from_mw]]),
        bounds=np.hstack([program.bounds, np.tile([[0.0], [np.inf]], 2 * len(columns))]),
    )


def _with_kinks(program: Program, columns: Ints, at_mw: Floats, prices: Floats) -> Program:
    """`x[columns] - beyond <= at_mw`, with a price on what is beyond."""
    count = len(columns)
    return Program(
        cost=np.append(program.cost, prices),
        matrix=_extended(program.matrix, columns, signs=(-1.0,)),
        row_bounds=np.hstack([program.row_bounds, [np.full(count, -np.inf), at_mw]]),
        bounds=np.hstack([program.bounds, np.tile([[0.0], [np.inf]], count)]),
    )


def _balance_rows(points: Points, balance: Balance) -> list[tuple[np.ndarray, ...]]:
    each, width = np.arange(len(points)), points.mw.shape[1]
    weight = _BALANCE_WEIGHT / points.load_mw
    rows: list[tuple[np.ndarray, ...]] = [
        (each, sign * weight[:, None] * balance.delivered, -sign * weight * balance.needed_mw)
        for sign in (1, -1)
    ]
    blocks, below = np.nonzero(points.on & (points.leader != NO_LEADER)[:, None])
    lead = np.eye(width)[points.leader[blocks]] - np.eye(width)[below]
    return [*rows, (blocks, weight[blocks, None] * lead, 0.0 * blocks)]


def _reserve_rows(problem: Problem, points: Points) -> list[tuple[np.ndarray, ...]]:
    each, width = np.arange(len(points)), points.mw.shape[1]
    weight = _BALANCE_WEIGHT / points.load_mw
    rows: list[tuple[np.ndarray, ...]] = []
    if problem.reserve_mw.any():
        spare_mw = (
            points.high_mw[:, points.columns.units].sum(axis=1) - problem.reserve_mw[points.period]
        )
        units = np.arange(width) < points.on.shape[1]
        rows.append((each, -np.outer(weight, units), weight * spare_mw))
    for by_on, by_mw, constant_mw in room_rows(problem):
        spare_mw = (points.on * by_on[points.period]).sum(axis=1) + constant_mw[points.period]
        rows.append((each, np.outer(weight, by_mw), weight * spare_mw))
    return rows


def _extended(matrix: sparse.sparray, columns: Ints, signs: tuple[float, ...]) -> sparse.coo_array:
    """With a row for each of `columns`: that variable, plus a new one of its own for each sign.

    `sparse.block_array` does the same, several times more slowly.
    """
    old, (height, width), count = sparse.coo_array(matrix), matrix.shape, len(columns)
    rows = np.append(old.row, np.tile(height + np.arange(count), 1 + len(signs)))
    columns = np.concatenate([old.col, columns, width + np.arange(count * len(signs))])
    values = np.append(old.data, np.repeat([1.0, *signs], count))
    return sparse.coo_array((values, (rows, columns)), (height + count, width + count * len(signs)))
