"""The balance, the losses and the line limits, by the DC power flow with AC corrections.

    sum mw = load + losses
    losses >= each tangent of sum r flow^2, + correction
    |flow| <= rating + correction

The DC losses are convex, so a tangent holds everywhere. A correction is the AC power flow's
difference from the DC one at the latest dispatch.
"""

import numpy as np

from fcuc.arrays import Bools, Floats, Ints
from fcuc.grid.dc_flow import DcFlow
from fcuc.grid.scenarios import NO_TRIP
from fcuc.security.cuts import LINE, Check, Cut, Source
from fcuc.security.points import NO_LEADER, SHED, Points
from fcuc.security.steady_state import Balance
from fcuc.uc.outer.growing import CorrectedRows, GrowingProgram, Term
from fcuc.uc.problem import Problem
from fcuc.uc.solver import Answer

_LOSS_TOLERANCE = 5e-4  # of the load; the AC power flow settles the rest
_LINE_TOLERANCE = 2e-4  # of the rating
_LOSS_PRICE = 1e-2  # for each MW: where wind is curtailed, it alone keeps losses on their tangents
_IMBALANCE_SHARE = 10.0  # of the shortfall's price, for the whole load: never worth a check
_SHORT_AND_OVER = np.array([1.0, -1.0])
_OVERLOAD_SHARE = 0.1  # of the shortfall's price, for a whole rating


def has_losses(problem: Problem) -> bool:
    is_lossy = any((branch.y_ft_pu * branch.y_tf_pu).imag for branch in problem.grid.branches)
    return is_lossy and problem.settings.network == "ac"


class NetworkRows:
    """`mw` has the columns of `Points.mw`, by period."""

    def __init__(self, problem: Problem, program: GrowingProgram, mw: Ints) -> None:
        self._problem, self._program, self._mw = problem, program, mw
        self._dc, load_mw = DcFlow(problem.grid, problem.forecast), problem.forecast.load_mw
        settings, periods = problem.settings, problem.forecast.periods
        has_lines = settings.line_limits and settings.network != "none"
        self._rating_mw = np.where(has_lines, self._dc.rating_mw, np.inf)
        self._loss_per_mw2 = self._dc.loss_per_mw2 * has_losses(problem)
        self._most_loss_mw = np.full(periods, np.inf if has_losses(problem) else 0.0)
        self._loss_mw = program.add_columns(0.0, self._most_loss_mw, _LOSS_PRICE)
        price = _IMBALANCE_SHARE * problem.shortfall_price / load_mw.mean()
        self._imbalance = program.add_columns(0.0, np.zeros((periods, 2)), price), _SHORT_AND_OVER
        self._tangents = np.zeros(0, int)  # the rows of the AC balance, while it is in use
        self._is_ac = np.zeros(periods, bool)
        supply: list[Term] = [
            (mw, problem.columns.supplies),
            (self._loss_mw, -1.0),
            self._imbalance,
        ]
        self._balance = program.add_rows(load_mw, supply, load_mw)
        price = _OVERLOAD_SHARE * problem.shortfall_price
        self._overload = program.add_columns(0.0, np.full(periods, np.inf), price)
        self._losses = CorrectedRows(program, (periods,))
        self._lines = CorrectedRows(program, (periods, len(self._rating_mw), 2))
        self.families = self._losses, self._lines
        self._has_row = np.zeros(self._lines.corrections.shape, bool)

    def balance_by(
        self, tangent: Balance | None, is_elastic: bool, near: Bools | bool = False
    ) -> None:
        """By the AC power flow's tangent in the periods that stay `near` it, else by DC losses."""
        program, load_mw = self._program, self._problem.forecast.load_mw
        program.remove_rows(self._tangents)
        self._is_ac[:] = near
        self._tangents, free = np.zeros(0, int), np.where(self._is_ac, np.inf, 0.0)
        if tangent:
            ac, (imbalance, signs) = self._is_ac, self._imbalance
            terms: list[Term] = [(self._mw[ac], tangent.delivered[ac]), (imbalance[ac], signs)]
            self._tangents = program.add_rows(tangent.needed_mw[ac], terms, tangent.needed_mw[ac])
        program.bound_rows(self._balance, load_mw - free, load_mw + free)
        program.bound_columns(self._imbalance[0], 0.0, np.inf if is_elastic else 0.0)
        program.bound_columns(self._loss_mw, 0.0, self._most_loss_mw)
        self._losses.apply(self._losses.corrections + free)
        self._lines.apply()

    def shortfall(self, x: Floats) -> Floats:
        unbalanced = x[self._imbalance[0]].sum(axis=1) / self._problem.forecast.load_mw
        return x[self._overload] + _IMBALANCE_SHARE * unbalanced

    def separate(self, x: Floats) -> int:
        """Add the rows that `x` breaks, and say how many."""
        mw, load_mw = x[self._mw], self._problem.forecast.load_mw
        flow_mw = self._flows_mw(np.arange(len(mw)), mw)
        excess_mw = np.stack([flow_mw, -flow_mw], axis=2) - self._lines.corrections
        is_broken = excess_mw > (1 + _LINE_TOLERANCE) * self._rating_mw[:, None]
        t, branch, side = np.nonzero(is_broken & ~self._has_row)
        self._has_row |= is_broken
        sign, rating_mw = 1 - 2 * side, self._rating_mw[branch]
        slopes, constant_mw = self._weighted(t, sign[:, None] * _chosen(branch, flow_mw.shape[1]))
        terms: list[Term] = [(self._mw[t], slopes), (self._overload[t], -rating_mw)]
        self._lines.add((t, branch, side), terms, rating_mw - constant_mw)

        loss_mw = flow_mw**2 @ self._loss_per_mw2
        lacking_mw = loss_mw - self._losses.corrections - x[self._loss_mw]
        low = np.flatnonzero((lacking_mw > _LOSS_TOLERANCE * load_mw) & ~self._is_ac)
        slopes, constant_mw = self._weighted(low, 2 * flow_mw[low] * self._loss_per_mw2)
        terms = [(self._mw[low], slopes), (self._loss_mw[low], -1.0)]
        self._losses.add((low,), terms, loss_mw[low] - constant_mw)
        return len(t) + len(low)

    def correct_losses(self, points: Points, surplus_mw: Floats) -> None:
        """`surplus_mw` is what each point supplies beyond its load and its AC losses."""
        known, flow_mw = np.isfinite(surplus_mw), self._flows_mw(points.period, points.mw)
        ac_mw = points.loss_mw - surplus_mw
        self._losses.corrections[points.period[known]] = (flow_mw**2 @ self._loss_per_mw2 - ac_mw)[
            known
        ]

    def cap_losses(self, x: Floats) -> None:
        """Where the units cannot go low enough, the MILP would take the surplus for losses."""
        over_mw, problem = x[self._imbalance[0][:, 1]], self._problem
        loss_mw = x[self._mw] @ problem.columns.supplies - problem.forecast.load_mw - over_mw
        capped = (over_mw > 1e-6) & self._is_ac
        self._most_loss_mw[capped] = np.minimum(self._most_loss_mw, loss_mw.clip(min=0.0))[capped]

    def correct_lines(self, points: Points, branches: Ints, margins: Floats, tol: float) -> Bools:
        """`margins` are shares of the ratings. Gives which points a correction will move."""
        flow_mw = self._flows_mw(points.period, points.mw)[:, branches]
        rating_mw, side = self._rating_mw[branches], (flow_mw < 0).astype(int)
        place = points.period[:, None], branches, side
        old_mw, beyond_mw = self._lines.corrections[place], np.abs(flow_mw) - rating_mw
        room_mw = np.where(np.abs(margins) <= tol, 0.0, margins * rating_mw)
        self._lines.corrections[place] = np.where(np.isnan(margins), old_mw, beyond_mw + room_mw)
        binds = old_mw - beyond_mw < _LINE_TOLERANCE * rating_mw
        return ((room_mw < 0) | (binds & (room_mw > 0))).any(axis=1)

    def binding_cuts(self, points: Points, answer: Answer) -> list[tuple[int, Cut]]:
        """The line limits that have a price, each with its period."""
        t, branch, side = np.nonzero(self._lines.shadow_prices(answer) > 0)
        chosen = (1 - 2 * side)[:, None] * _chosen(branch, len(self._rating_mw))
        slopes, constant_mw = self._weighted(t, chosen)
        room_mw = self._rating_mw[branch] + self._lines.corrections[t, branch, side] - constant_mw
        room_mw -= (slopes * points.mw[t]).sum(axis=1)
        found = []
        for period, k, own, mw in zip(t.tolist(), branch.tolist(), slopes, room_mw, strict=True):
            check, at_mw, rating_mw = Check(LINE, NO_TRIP, k), points.mw[period], self._rating_mw[k]
            where = Source.POWER_FLOW, points.on[period], NO_LEADER, at_mw
            margin = max(float(mw / rating_mw), 0.0)
            found.append((period, Cut(check, *where, margin, 0.0, -own / rating_mw, at_mw)))
        return found

    def _flows_mw(self, periods: Ints, mw: Floats) -> Floats:
        return self._dc.flows_mw(periods, mw[:, : len(self._dc.by_resource)], mw[:, SHED])

    def _weighted(self, periods: Ints, weights: Floats) -> tuple[Floats, Floats]:
        """Each row's weighted sum of the flows, as slopes by `mw` and a constant."""
        dc, slopes = self._dc, np.zeros((len(periods), self._mw.shape[1]))
        slopes[:, : len(dc.by_resource)] = weights @ dc.by_resource.T
        slopes[:, SHED] = (weights * dc.by_shed[periods]).sum(axis=1)
        return slopes, (weights * dc.of_loads_mw[periods]).sum(axis=1)


def _chosen(branches: Ints, count: int) -> Floats:
    return (branches[:, None] == np.arange(count)).astype(float)
