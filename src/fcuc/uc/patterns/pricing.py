"""Find the least that a pattern can cost in a period, if it is to be secure, step by step."""

from dataclasses import replace

import numpy as np

from fcuc.arrays import Bools, Floats, Ints
from fcuc.security.assessor import Assessor
from fcuc.security.cuts import COLLAPSE, STABILITY, TIGHT, Cut, Cuts
from fcuc.security.linearisation import revise_cuts
from fcuc.security.prediction import Prediction
from fcuc.uc.formulation.blocks import Blocks
from fcuc.uc.patterns.floors import dual_floor
from fcuc.uc.patterns.rows import NO_ROW, Rows
from fcuc.uc.solver import run

BOUND_MARGIN = 0.01  # by which a bound eases cuts, as they are tangents to a curved limit
_TOLERANCE = 0.003  # of margin; the MILP's choice is dispatched more finely afterwards
_BALANCED = 2e-4  # of the load
_AT_ONCE = 128  # small programs share one call of the solver
_PLAIN_SIMPLEX = {"presolve": "off", "simplex_dual_edge_weight_strategy": 0}
_FARM_MOVE_PRICE = 1e-3
_MOST_STEPS = 8
_NEIGHBOURS = 4  # periods, of which one prices a pattern at a time
_TRUST = 0.75  # of what cuts made far away add to a floor
# Flow through a line lowers a high voltage whichever way it goes, and a tangent sees only one way.
NOT_CONVEX = ("v_max", "q_min")
_NEARLY_MET, _FAR = 0.1, 0.5  # of margin


class Pricing:
    """Each step assesses a row's cheapest dispatch so far, adds cuts, and solves again."""

    def __init__(self, rows: Rows, prediction: Prediction | None) -> None:
        self._table, self.prediction = rows, prediction
        self.steady = rows.problem.steady_state()
        self.eased = 0.0  # the margin by which every cut that follows a contingency is relaxed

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
        table["steps"][rows], table["settled"][rows] = (
            steps + 1,
            ~changed | (steps + 1 >= _MOST_STEPS),
        )
        for first in range(0, len(rows), _AT_ONCE):
            part = rows[first : first + _AT_ONCE]
            pull = self._solve_together(part, missed[first : first + _AT_ONCE])
            believed = ~self._reopen(part)
            self._lend(part[believed], pull[believed])

    def first_among_kin(self, rows: Ints) -> Ints:
        """One row of each pattern, as what it finds may spare the others.

        A pattern that has settled somewhere may have a row in each group of neighbouring periods.
        """
        table = self._table
        pattern, period = table["pattern"][rows], table["period"][rows]
        is_known = np.isin(pattern, table["pattern"][table["settled"]])
        groups = pattern, self._kinds_of_period()[period], is_known * period // _NEIGHBOURS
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

    def _solve_together(self, rows: Ints, missed: Floats | float) -> Floats:
        """`missed` is how far the newest cuts were made from the limits. Gives `Blocks.pull`."""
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
        hopeful = merit + _TRUST * (floor - merit) * (shortfall == 0)
        hopeful += price * np.maximum(shortfall - (1 - _TRUST) * missed, 0.0)
        table["estimate"][rows] = np.where(
            table["settled"][rows], floor + price * shortfall, hopeful
        )
        return blocks.pull(answer.row_duals, self._doubt_elsewhere)

    def _doubt_elsewhere(self, cut: Cut) -> float:
        """The margin by which a cut is eased in another period."""
        # A retreat has no slope by the load. Nor has a predictor near collapse, where it is flat.
        if cut.check.kind in (STABILITY, COLLAPSE) or cut.margin < -_FAR:
            return np.inf
        return _NEARLY_MET if cut.check.kind in NOT_CONVEX else BOUND_MARGIN - self.eased

    def _lend(self, rows: Ints, pull: Floats) -> None:
        """A row's dual values put a floor under its pattern in the periods like its own."""
        table, problem = self._table, self._table.problem
        kin, kind = table.of_pattern[table["pattern"][rows]], self._kinds_of_period()
        untouched = (table["steps"][kin] == 0) & ~table["settled"][kin] & ~table["restarted"][kin]
        k, period = np.nonzero(
            untouched & (kin != NO_ROW) & (kind == kind[table["period"][rows], None])
        )
        own, lender, load_mw = kin[k, period], rows[k], problem.forecast.load_mw
        added_mw = load_mw[period] - load_mw[table["period"][lender]]
        floor = dual_floor(problem, table.points(own), pull[k], added_mw)
        # It is doubted as much as the lender's own floor, and more the further it is carried.
        estimate, shortfall = table["estimate"][lender], table["shortfall"][lender]
        floor -= table["floor"][lender] + problem.shortfall_price * shortfall - estimate
        floor -= problem.shortfall_price * _NEARLY_MET * (shortfall > 0)  # a near miss may pass
        premium = estimate - table["merit"][lender]
        floor -= (1 - _TRUST) * np.abs(floor - table["merit"][own] - premium)
        np.maximum.at(table["estimate"], own, floor)

    def _kinds_of_period(self) -> Ints:
        """Two periods have the same number if only their load, wind and reserves differ."""
        forecast = self._table.problem.forecast
        given = (
            forecast.derating_mw,
            forecast.load_weights,
            forecast.overvoltage_pu,
            self.prediction.gains if self.prediction else None,
        )
        table = np.column_stack(
            [0 * forecast.load_mw, *(part for part in given if part is not None)]
        )
        first: dict[bytes, int] = {}
        return np.array([first.setdefault(row.tobytes(), t) for t, row in enumerate(table)])

    def _reopen(self, rows: Ints) -> Bools:
        """Which narrowly miss a limit that is not convex. That counts only after a second start."""
        table, shortfall = self._table, self._table["shortfall"][rows]
        points, settled, restarted = (
            table.points(rows),
            table["settled"][rows],
            table["restarted"][rows],
        )
        doubted = (shortfall > 0) & (shortfall < _NEARLY_MET) & ~(settled & restarted)
        for k in np.flatnonzero(doubted).tolist():
            cuts = (cut for cut in table["cuts"][rows[k]] if cut.check.kind in NOT_CONVEX)
            doubted[k] = any(cut.margin_at(points, k) < TIGHT for cut in cuts)
        table["estimate"][rows[doubted]] = table["merit"][rows[doubted]]
        if len(again := rows[doubted & settled]):  # from the far side, with the wind curtailed
            table.reset(again)
            even = table.points(again)
            curtailed_mw = np.zeros(even.mw.shape)
            curtailed_mw[:, even.columns.farms] = even.wind_mw
            table["mw"][again], table["restarted"][again] = even.moved(-curtailed_mw).mw, True
            self._revise(again, self.steady, near=3 * _NEARLY_MET)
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
