"""The master problem at a fixed commitment, corrected by each assessment of its dispatch."""

from collections.abc import Sequence

import numpy as np

from fcuc.arrays import Bools, Floats, Ints
from fcuc.security.assessor import TripAssessor
from fcuc.security.cuts import LINE, Cuts
from fcuc.security.points import Points
from fcuc.security.steady_state import Balance, SteadyState
from fcuc.uc.dispatch import Dispatching
from fcuc.uc.outer.growing import Term
from fcuc.uc.outer.master import Master
from fcuc.uc.solver import Answer, Solved

_KEEPING = 0.01  # of the holding price: about a third of a unit's marginal cost
_TIE_BREAK = 1e-5  # of the holding price: among equal dispatches, keep the one that was assessed


class Moves:
    """`mw = centre + up - down`, so that moving away from a dispatch can have a price."""

    def __init__(self, master: Master) -> None:
        program, self._master = master.program, master
        is_priced = np.ones(master.mw.shape[1], bool)
        is_priced[master.problem.columns.ceilings] = False  # free reserve is always worth holding
        self._is_priced, mw = is_priced, master.mw[:, is_priced].ravel()
        self._columns: Ints = program.add_columns(0.0, np.full((len(mw), 2), np.inf))
        terms: list[Term] = [(mw, 1.0), (self._columns, np.array([-1.0, 1.0]))]
        self._rows = program.add_rows(-np.inf, terms, np.inf)

    def free(self) -> None:
        self._master.program.price_columns(self._columns, 0.0)
        self._master.program.bound_rows(self._rows, -np.inf, np.inf)

    def price(self, centre: Points, prices: Floats) -> None:
        """`prices` are by period."""
        program, centre_mw = self._master.program, centre.mw[:, self._is_priced]
        program.price_columns(self._columns, prices.repeat(centre_mw.shape[1])[:, None])
        program.bound_rows(self._rows, centre_mw.ravel(), centre_mw.ravel())


class OuterDispatcher(Dispatching):
    """`integers` are the values of all the master's binaries, the batteries' among them.

    The periods that are `kept` have passed already, and move only for a clear gain.
    """

    def __init__(self, master: Master, moves: Moves, integers: Floats, kept: Bools) -> None:
        self._master, self._moves = master, moves
        self._least_prices = kept * _KEEPING * master.problem.holding_price
        master.program.bound_columns(master.integer, integers, integers)

    def solve(
        self, points: Points, balance: Balance, cuts: Sequence[Cuts], move_price: float = 0.0
    ) -> Solved:
        """With no price on moving, the losses are the convex DC ones, which hold far from here."""
        master, prices = self._master, np.maximum(self._least_prices, move_price)
        answer = self._answer(points, balance, cuts, prices)
        master.network.cap_losses(answer.x)
        found = points.at(master.points(answer.x).mw)
        return Solved(found, master.shortfall(answer.x), answer.objective, answer.bound, False)

    def absorb_flows(self, points: Points, steady: SteadyState, margins: Floats) -> Bools:
        network = self._master.network
        network.correct_losses(points, steady.balance(points).surplus_mw)
        lines = [k for k, check in enumerate(steady.checks) if check.kind == LINE]
        branches = np.array([steady.checks[k].element for k in lines], int)
        moves = network.correct_lines(
            points, branches, margins[:, lines], steady.precision.tolerance
        )
        margins[:, lines] = np.nan
        return moves

    def absorb_trips(self, points: Points, assessor: TripAssessor, margins: Floats) -> Bools:
        """Each loss's limit follows its worst corner of the band."""
        if (losses := self._master.losses) is None or not assessor.measures_nadir:
            return np.zeros(len(points), bool)
        shape = len(points), -1, len(points.grid.contingencies), len(assessor.kinds)
        nadir = margins.reshape(shape)[..., 0]
        moves = losses.correct(points, np.fmin.reduce(nadir, axis=1), assessor.precision.tolerance)
        nadir[~np.isneginf(nadir)] = np.nan
        return moves

    def with_own_cuts(self, points: Points, balance: Balance, cuts: Sequence[Cuts]) -> list[Cuts]:
        master, found = self._master, list(cuts)
        prices = np.full(len(points), _TIE_BREAK * master.problem.holding_price)
        answer = self._answer(points, balance, cuts, prices)
        of_losses = master.losses.binding_cuts(points, answer) if master.losses else []
        for period, cut in master.network.binding_cuts(points, answer) + of_losses:
            found[period] += (cut,)
        return found

    def _answer(
        self, points: Points, balance: Balance, cuts: Sequence[Cuts], prices: Floats
    ) -> Answer:
        master = self._master
        master.hold_to(
            [tuple(c for c in own if c.belongs_to(points, t)) for t, own in enumerate(cuts)]
        )
        master.network.balance_by(balance, is_elastic=True, near=prices > 0)
        self._moves.price(points, prices)
        if master.losses:
            master.losses.apply_corrections()
        if (answer := master.solve()) is None:
            raise RuntimeError("a commitment that the MILP proposed has no dispatch")
        return answer
