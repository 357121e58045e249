"""The patterns open to each period, each with the least that it can cost if it is to be secure.

A floor starts as the merit order's cost. It is raised by the predictor's cuts, and only while the
pattern could still be part of the cheapest schedule.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fcuc.arrays import Bools, Floats, Ints
from fcuc.security.cuts import Cuts
from fcuc.security.points import NO_LEADER, Points
from fcuc.security.prediction import Prediction
from fcuc.uc.patterns.paths import Paths
from fcuc.uc.patterns.pricing import BOUND_MARGIN, Pricing
from fcuc.uc.patterns.rows import Rows
from fcuc.uc.problem import Problem
from fcuc.uc.solver import Deadline, OutOfTimeError

_KINDS_AT_ONCE = 3  # of check, that a pattern near the limits may miss together
_LOSS_ALLOWANCE = 0.05  # of the load: losses are only a guess when patterns are admitted
_WORK_PER_PERIOD = 600  # patterns times units that are priced before the bounds are renewed
_AHEAD = 0.002  # of the cost: rows this far beyond those wanted will probably be wanted soon


@dataclass(frozen=True, eq=False)
class Shortlist:
    points: Points
    floor: Floats
    shortfall: Floats
    loss_mw: Floats


class PatternTable:
    def __init__(self, problem: Problem, prediction: Prediction | None) -> None:
        self.rows = Rows(problem)
        self._pricing = Pricing(self.rows, prediction)
        self._paths: Paths | None = None

    def add(self, period: Ints, on: Bools) -> None:
        """Admit the new patterns that could serve their periods."""
        problem, serving = self.rows.problem, self._could_serve(period, on)
        period, on, leader = period[serving], on[serving], np.full(serving.sum(), NO_LEADER)
        if problem.by_leader:
            top_mw = (on * problem.grid.p_min_mw).max(axis=1, initial=0.0, keepdims=True)
            most_mw = on * problem.p_max_mw[period]
            chosen, leader = np.nonzero(on & (most_mw >= top_mw))
            period, on = period[chosen], on[chosen]
        before = len(self.rows["period"])
        self.rows.add(period, on, leader)
        if len(self.rows["period"]) > before:
            self._paths = None

    def unserved_periods(self) -> list[int]:
        return np.setdiff1d(range(self.rows.problem.forecast.periods), self.rows["period"]).tolist()

    def least_shortfall(self) -> float:
        """Of the most hopeful row of each period, in all: no choice of patterns avoids it."""
        table, periods = self.rows, self.rows.problem.forecast.periods
        least, missed = np.full(periods, np.inf), np.zeros(periods)
        np.minimum.at(least, table["period"], table["estimate"])
        best = np.flatnonzero(table["estimate"] == least[table["period"]])
        missed[table["period"][best]] = table["shortfall"][best] * table["settled"][best]
        return float(missed.sum())

    def best_of(self, rows: list[int]) -> int:
        return min(rows, key=lambda row: (self.rows["shortfall"][row], self.rows["floor"][row]))

    def shortlist(self, rows: Ints) -> Shortlist:
        figures = (self.rows[name][rows] for name in ("floor", "shortfall", "loss_mw"))
        return Shortlist(self.rows.points(rows), *figures)

    def follow(self, prediction: Prediction) -> None:
        """Start afresh in the periods whose predictions have been corrected."""
        table, before = self.rows, self._pricing.prediction
        assert before is not None
        self._pricing.follow(prediction)
        changed = (prediction.gains != before.gains).any(axis=1)
        table.reset(np.flatnonzero(changed[table["period"]] & ~table["assessed"]))

    def hold_storage(self, problem: Problem) -> None:
        """Start afresh in the periods where `problem` has another plan for the batteries."""
        table, before, plan = self.rows, self.rows.problem.storage_plan, problem.storage_plan
        assert plan is not None
        moved = np.ones(len(plan), bool) if before is None else (plan != before).any(axis=1)
        table.problem, rows = problem, moved[table["period"]]
        table.reset(np.flatnonzero(rows & ~table["assessed"]))
        self._pricing.solve(np.flatnonzero(rows & table["assessed"]))

    def adopt(self, points: Points, cuts: Sequence[Cuts]) -> None:
        """These patterns have been assessed, and their own cuts stand in place of predictions."""
        table, rows = self.rows, self.rows.of_points(points)
        own = [tuple(c for c in cuts[k] if c.belongs_to(points, k)) for k in range(len(rows))]
        table.set_cuts(rows, own)
        table.set_balance(rows, self._pricing.steady.balance(points))
        table["settled"][rows] = table["assessed"][rows] = True
        self._pricing.solve(rows)
        table["loss_mw"][rows] = points.loss_mw

    def relax(self) -> None:
        """Ease every cut that follows a contingency, for a bound that has room to be right."""
        table, self._pricing.eased = self.rows, BOUND_MARGIN
        saved = table.problem.shortfall_price * BOUND_MARGIN * _KINDS_AT_ONCE
        within_reach = table["estimate"] - saved <= 2 * np.abs(table["floor"])
        self._pricing.solve(np.flatnonzero(table["settled"] & within_reach))

    def bounds(self, width: float, deadline: Deadline) -> tuple[Floats, Bools, float]:
        """Each row's path bound, and which rows lie within `width` of the least.

        Those rows are settled first. Last comes the cost of which `width` is a share.
        """
        table = self.rows
        self._paths = self._paths or Paths(table.problem, table["period"], table["on"])
        while True:
            bounds = self._paths.bounds(table["estimate"])
            cost = abs(bounds.min() - table.problem.shortfall_price * self.least_shortfall()) + 1.0
            excess = (bounds - bounds.min() - 1e-3) / cost
            if not self._price_most_hopeful(excess, width):
                return bounds, excess <= width, cost
            if deadline.has_passed:
                raise OutOfTimeError

    def cheapest_by_period(self, width: float) -> Ints:
        """The rows within `width` of their own period's least cost, whatever the others choose."""
        table = self.rows
        while True:
            least = np.full(table.problem.forecast.periods, np.inf)
            np.minimum.at(least, table["period"], table["estimate"])
            own = least[table["period"]]
            excess = (table["estimate"] - own) / (np.abs(own) + 1.0)
            if not self._price_most_hopeful(excess, width):
                return np.flatnonzero(excess <= width)

    def settle(self, rows: Ints) -> None:
        while len(rows := rows[~self.rows["settled"][rows]]):
            self._pricing.step(rows)

    def _price_most_hopeful(self, excess: Floats, width: float) -> bool:
        """One step, in each period with a row within `width` that is not settled. False if none."""
        table = self.rows
        rows = np.flatnonzero(~table["settled"] & (excess <= width + _AHEAD))
        rows = rows[np.argsort(excess[rows], kind="stable")]
        period, quota = table["period"][rows], max(_WORK_PER_PERIOD // table["on"].shape[1], 4)
        if not len(open_periods := np.unique(period[excess[rows] <= width])):
            return False
        rows = np.concatenate([rows[period == t][:quota] for t in open_periods])
        rows = rows[np.lexsort((excess[rows], -table["steps"][rows]))]
        self._pricing.step(self._pricing.first_among_kin(rows))
        return True

    def _could_serve(self, period: Ints, on: Bools) -> Bools:
        problem, grid = self.rows.problem, self.rows.problem.grid
        load_mw = problem.forecast.load_mw[period]
        needed_mw = load_mw - problem.converter_capacity_mw[period] + problem.reserve_mw[period]
        fewest = 2 if self._pricing.prediction else 1  # nothing survives the loss of a lone unit
        return (
            (on @ (grid.p_max_mw > 0).astype(int) >= fewest)
            & (((on * problem.p_max_mw[period]).sum(axis=1) >= needed_mw) | (problem.shed_cost > 0))
            & (on @ grid.p_min_mw <= (1 + _LOSS_ALLOWANCE) * load_mw + grid.battery_power_mw.sum())
            & (on | ~problem.forced_on[period]).all(axis=1)
            & ~(on & problem.forced_off[period]).any(axis=1)
        )
