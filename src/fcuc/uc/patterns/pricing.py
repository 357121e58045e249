"""Find the least that a pattern can cost in a period, if it is to be secure, step by step."""

from dataclasses import replace

import numpy as np

from fcuc.arrays import Bools, Floats, Ints
from fcuc.security.assessor import Assessor
from fcuc.security.cuts import NOT_CONVEX, TIGHT, Cuts
from fcuc.security.linearisation import revise_cuts
from fcuc.security.prediction import Prediction
from fcuc.uc.formulation.blocks import Blocks
from fcuc.uc.patterns.lending import NEARLY_MET, TRUST, doubt_of, kinds_of_period, lend
from fcuc.uc.patterns.rows import Rows
from fcuc.uc.solver import run

BOUND_MARGIN = 0.01  # by which a bound eases cuts, as they are tangents to a curved limit
_TOLERANCE = 0.003  # of margin; the MILP's choice is dispatched more finely afterwards
_BALANCED = 2e-4  # of the load
_AT_ONCE = 128  # small programs share one call of the solver
_PLAIN_SIMPLEX = {"presolve": "off", "simplex_dual_edge_weight_strategy": 0}
_FARM_MOVE_PRICE = 1e-3
_MOST_STEPS = 8
_NEIGHBOURS = 4  # periods, of which one prices a pattern at a time


class Pricing:
    """Each step assesses a row's cheapest dispatch so far, adds cuts, and solves again."""

    def __init__(self, rows: Rows, prediction: Prediction | None) -> None:
        self._table = rows
        self.follow(prediction)
        self.steady = rows.problem.steady_state(regulated=True)
        self.eased = 0.0  # the margin by which every cut that follows a contingency is relaxed

    def follow(self, prediction: Prediction | None) -> None:
        self.prediction = prediction
        self._kind_of_period = kinds_of_period(self._table, prediction)

    def step(self, rows: Ints) -> None:
        table = self._table
        steps, points = table["steps"][rows], table.points(rows)
        changed, missed = np.zeros(len(rows), bool), np.zeros(len(rows))
        if self.prediction:
            changed, missed = self._revise(rows, self.prediction)
            changed |= steps == 0  # the start is not yet the cheapest
        # The power flow is the slower test, so it waits until the predictor has had its say.
        if len(later := np.flatnonzero(~changed | (steps >= _MOST_STEPS // 2))):
            revised, broken = self._revise(rows[later], self.steady)
            table.set_balance(rows[later], balance := self.steady.balance(points[later]))
            revised |= np.abs(balance.surplus_mw) > _BALANCED * points.load_mw[later]
            changed[later] |= revised | (steps[later] == 0)
            missed[later] = np.maximum(missed[later], broken)
        table["steps"][rows] = steps + 1
        table["settled"][rows] = ~changed | (steps + 1 >= _MOST_STEPS)
        for first in range(0, len(rows), _AT_ONCE):
            part = rows[first : first + _AT_ONCE]
            blocks, duals = self._solve_together(part, missed[first : first + _AT_ONCE])
            pull = blocks.pull(duals, doubt_of, BOUND_MARGIN - self.eased)
            believed = ~self._reopen(part, pull)
            lend(table, part[believed], pull[believed], self._kind_of_period)
        rows = rows[~table["settled"][rows]]
        table["estimate"][rows] = np.maximum(table["estimate"][rows], table["lent"][rows])

    def first_among_kin(self, rows: Ints) -> Ints:
        """One row of each pattern, as what it finds may spare the others.

        A pattern that has settled somewhere may have a row in each group of neighbouring periods.
        """
        table = self._table
        pattern, period = table["pattern"][rows], table["period"][rows]
        is_known = np.isin(pattern, table["pattern"][table["settled"]])
        groups = pattern, self._kind_of_period[period], is_known * period // _NEIGHBOURS
        keys = np.ravel_multi_index(groups, [group.max() + 1 for group in groups])
        return rows[np.unique(keys, return_index=True)[1]]

    def solve(self, rows: Ints) -> None:
        """With the cuts that they have."""
        for first in range(0, len(rows), _AT_ONCE):
            self._solve_together(rows[first : first + _AT_ONCE], 0.0)

    def _revise(self, rows: Ints, assessor: Assessor, near: float = 0.0) -> tuple[Bools, Floats]:
        """Whether each row's cuts changed, and the most margin that it misses."""
        table, near = self._table, max(near, assessor.precision.near)
        precision = replace(assessor.precision, tolerance=_TOLERANCE, near=near)
        revision = revise_cuts(table.points(rows), table.cuts(rows), assessor, precision)
        table.set_cuts(rows, revision.cuts)
        missed = -np.fmin.reduce(revision.margins, axis=1, initial=0.0)
        return revision.changed, np.nan_to_num(missed, posinf=1.0)

    def _solve_together(self, rows: Ints, missed: Floats | float) -> tuple[Blocks, Floats]:
        """`missed` is how far the newest cuts were made from the limits. Gives the dual values."""
        table, problem = self._table, self._table.problem
        points, price = table.points(rows), problem.shortfall_price
        # Curtailment is free, so with no price on it a solve would jump from corner to corner.
        move_price = np.zeros(points.columns.width)
        move_price[points.columns.farms] = _FARM_MOVE_PRICE
        known = table.balance(rows), [self._hopeful_cuts(row) for row in rows]
        blocks = Blocks(problem, points, *known, move_price, self.eased)
        answer = run(blocks.program, options=_PLAIN_SIMPLEX)
        assert answer is not None  # every row has a slack
        mw, floor, shortfall = blocks.read(answer.x)
        table["mw"][rows], table["floor"][rows], table["shortfall"][rows] = mw, floor, shortfall
        table["loss_mw"][rows] = points.at(mw).loss_mw
        merit = np.minimum(table["merit"][rows], floor)
        hopeful = merit + TRUST * (floor - merit) * (shortfall == 0)
        hopeful += price * np.maximum(shortfall - (1 - TRUST) * missed, 0.0)
        table["estimate"][rows] = np.where(
            table["settled"][rows], floor + price * shortfall, hopeful
        )
        return blocks, answer.row_duals

    def _reopen(self, rows: Ints, pull: Floats) -> Bools:
        """Which narrowly miss a limit that is not convex. That counts only after a second start."""
        table = self._table
        points, shortfall = table.points(rows), table["shortfall"][rows]
        settled = table["settled"][rows]
        doubted = (shortfall > 0) & (shortfall < NEARLY_MET) & ~(settled & table["restarted"][rows])
        for k in np.flatnonzero(doubted).tolist():
            cuts = (cut for cut in table["cuts"][rows[k]] if cut.check.kind in NOT_CONVEX)
            doubted[k] = any(cut.margin_at(points, k) < TIGHT for cut in cuts)
        table["estimate"][rows[doubted]] = table["merit"][rows[doubted]]
        if len(again := rows[doubted & settled]):  # from the far side, with the wind curtailed
            lent = table["lent"][again]
            table.reset(again)
            even = table.points(again)
            curtailed_mw = np.zeros(even.mw.shape)
            curtailed_mw[:, even.columns.farms] = even.wind_mw
            table["mw"][again], table["restarted"][again] = even.moved(-curtailed_mw).mw, True
            table["first_pull"][again], table["lent"][again] = pull[doubted & settled], lent
            self._revise(again, self.steady, near=3 * NEARLY_MET)
        return doubted

    def _hopeful_cuts(self, row: int) -> Cuts:
        """Where simulation follows, a limit that is not convex gets an allowance too."""
        cuts = self._table["cuts"][row]
        is_exact = self._table["assessed"][row] and not self.eased
        if is_exact or not (self.prediction and self.prediction.hopeful):
            return tuple(cuts)
        return tuple(
            replace(cut, margin=cut.margin + BOUND_MARGIN) if cut.check.kind in NOT_CONVEX else cut
            for cut in cuts
        )
