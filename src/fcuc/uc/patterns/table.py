"""The patterns open to each period, each with the least that it can cost if it is to be secure.

A floor starts as the merit order's cost. It is raised by the predictor's cuts, and only while the
pattern could still be part of the cheapest schedule.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fcuc.arrays import Bools, Floats, Ints
from fcuc.security.assessor import Assessor
from fcuc.security.cuts import TIGHT, Cuts
from fcuc.security.linearisation import revise_cuts
from fcuc.security.points import NO_LEADER, Points
from fcuc.security.prediction import Prediction
from fcuc.security.steady_state import Balance
from fcuc.uc.formulation.blocks import Blocks
from fcuc.uc.patterns.paths import Paths
from fcuc.uc.problem import Problem
from fcuc.uc.solver import Deadline, OutOfTimeError, run

_TOLERANCE = 0.003  # of margin; the MILP's choice is dispatched more finely afterwards
_BALANCED = 2e-4  # of the load
_AT_ONCE = 128  # small programs share one call of the solver
_KINDS_AT_ONCE = 3  # of check, that a pattern near the limits may miss together
_FARM_MOVE_PRICE = 1e-3
_MOST_STEPS = 8
_EASED_BY_FLOW, _NEARLY_MET = ("v_max", "q_min"), 0.1
_LEADERS_OF_MANY = 5  # where patterns are generated, only this many of the largest units may lead
_HOPED = 0.01  # of margin
_TRUST = 0.75  # of what cuts made far away add to a floor
_LOSS_ALLOWANCE = 0.05  # of the load: losses are only a guess when patterns are admitted
_WORK_PER_PERIOD = 300  # patterns times units that are refined before the bounds are renewed


@dataclass(frozen=True, eq=False)
class Shortlist:
    points: Points
    floor: Floats
    shortfall: Floats
    loss_mw: Floats


class PatternTable:
    """A row for each period and pattern. Where one unit leads, for each leader too.

    A pattern that was never assessed pays `doubt` times what assessment added to another's floor.
    """

    def __init__(self, problem: Problem, prediction: Prediction | None, doubt: float = 0.0) -> None:
        self._doubt, self._surcharges = doubt, np.zeros(problem.forecast.periods)
        self._problem, self._prediction = problem, prediction
        self._steady, self._relaxed = problem.steady_state(), 0.0
        units, width = len(problem.grid.units), len(problem.mw_cost)
        self._rows = np.zeros(
            0,
            [
                *((name, int) for name in ("period", "leader", "steps")),
                ("on", bool, (units,)),
                *((name, float, (width,)) for name in ("mw", "delivered")),
                *((name, float) for name in ("needed_mw", "loss_mw", "merit", "floor")),
                *((name, float) for name in ("shortfall", "estimate")),
                *((name, bool) for name in ("settled", "assessed", "restarted")),
                ("cuts", object),
            ],
        )
        self._row_of: dict[tuple[int, bytes, int], int] = {}
        self._paths: Paths | None = None

    def add(self, period: Ints, on: Bools) -> None:
        """Admit the new patterns that could serve their periods."""
        serving = self._could_serve(period, on)
        period, on, leader = period[serving], on[serving], np.full(serving.sum(), NO_LEADER)
        if self._problem.by_leader:
            grid = self._problem.grid
            top_mw = (on * grid.p_min_mw).max(axis=1, initial=0.0, keepdims=True)
            most_mw = on * self._problem.p_max_mw[period]
            rank = np.argsort(np.argsort(-most_mw, axis=1, kind="stable"), axis=1)
            leaders = _LEADERS_OF_MANY if self._doubt else on.shape[1]
            chosen, leader = np.nonzero(on & (most_mw >= top_mw) & (rank < leaders))
            period, on = period[chosen], on[chosen]
        keys = zip(period.tolist(), map(np.ndarray.tobytes, on), leader.tolist(), strict=True)
        new = {key: position for position, key in enumerate(keys) if key not in self._row_of}
        if new:
            rows = np.zeros(len(new), self._rows.dtype)
            for name, column in (("period", period), ("on", on), ("leader", leader)):
                rows[name] = column[list(new.values())]
            self._row_of |= {key: row for row, key in enumerate(new, len(self._rows))}
            self._rows, self._paths = np.append(self._rows, rows), None
            self._reset(np.arange(len(self._rows) - len(new), len(self._rows)))

    def unserved_periods(self) -> list[int]:
        return sorted(set(range(self._problem.forecast.periods)) - set(self._rows["period"]))

    def rows_of(self, points: Points) -> Ints:
        keys = ((int(t), *points.pattern(k)) for k, t in enumerate(points.period))
        return np.array([self._row_of[key] for key in keys], int)

    def rows_with(self, period: int, on: Bools) -> list[int]:
        """Whichever unit leads."""
        keys = ((period, on.tobytes(), leader) for leader in range(NO_LEADER, len(on)))
        return [self._row_of[key] for key in keys if key in self._row_of]

    def best_of(self, rows: list[int]) -> int:
        return min(rows, key=lambda row: (self._rows["shortfall"][row], self._rows["floor"][row]))

    def points(self, rows: Ints) -> Points:
        return self._problem.points(
            *(self._rows[name][rows] for name in ("period", "on", "leader", "mw"))
        )

    def cuts(self, rows: Ints) -> list[Cuts]:
        return list(self._rows["cuts"][rows])

    def balance(self, rows: Ints) -> Balance:
        none_mw = np.zeros(len(rows))
        return Balance(self._rows["delivered"][rows], self._rows["needed_mw"][rows], none_mw)

    def shortlist(self, rows: Ints, surcharged: bool = False) -> Shortlist:
        floor, *others = (self._rows[name][rows] for name in ("floor", "shortfall", "loss_mw"))
        return Shortlist(self.points(rows), floor + surcharged * self._surcharge()[rows], *others)

    def follow(self, prediction: Prediction) -> None:
        """Start afresh in the periods whose predictions have been corrected."""
        assert self._prediction is not None
        changed = (prediction.gains != self._prediction.gains).any(axis=1)
        self._prediction, table = prediction, self._rows
        self._reset(np.flatnonzero(changed[table["period"]] & ~table["assessed"]))

    def hold_storage(self, problem: Problem) -> None:
        """Start afresh in the periods where `problem` has another plan for the batteries."""
        before, plan, table = self._problem.storage_plan, problem.storage_plan, self._rows
        assert plan is not None
        moved = np.ones(len(plan), bool) if before is None else (plan != before).any(axis=1)
        self._problem, rows = problem, moved[table["period"]]
        self._reset(np.flatnonzero(rows & ~table["assessed"]))
        self._solve(np.flatnonzero(rows & table["assessed"]))

    def adopt(self, points: Points, cuts: Sequence[Cuts]) -> None:
        """These patterns have been assessed, and their own cuts stand in place of predictions."""
        rows, table = self.rows_of(points), self._rows
        for k, row in enumerate(rows):
            table["cuts"][row] = tuple(cut for cut in cuts[k] if cut.belongs_to(points, k))
        table["settled"][rows] = table["assessed"][rows] = True
        self._take_losses(rows, self._steady.balance(points))
        predicted = table["floor"][rows]
        self._solve(rows)
        added = self._doubt * (table["floor"][rows] - predicted)
        self._surcharges = np.maximum(self._surcharges, added)
        table["loss_mw"][rows] = points.loss_mw

    def relax(self, margin: float) -> None:
        """Ease every cut that follows a contingency, for a bound that has room to be right."""
        self._relaxed, table = margin, self._rows
        eased = self._problem.shortfall_price * margin * _KINDS_AT_ONCE
        within_reach = table["estimate"] - eased <= 2 * np.abs(table["floor"])
        self._solve(np.flatnonzero(table["settled"] & within_reach))

    def bounds(self, width: float, deadline: Deadline) -> tuple[Floats, Bools]:
        """Each row's path bound, and which rows lie within `width` of the least.

        Those rows are settled first.
        """
        table = self._rows
        self._paths = self._paths or Paths(self._problem, table["period"], table["on"])
        while True:
            bounds = self._paths.bounds(table["estimate"] + self._surcharge())
            wanted = bounds <= bounds.min() + width * (abs(bounds.min()) + 1.0) + 1e-3
            if not self._refine_most_hopeful(bounds, wanted):
                return bounds, wanted
            if deadline.has_passed:
                raise OutOfTimeError

    def cheapest_by_period(self, width: float, most_passes: float = np.inf) -> Ints:
        """The rows within `width` of their own period's least cost, whatever the others choose.

        After `most_passes`, only those that have settled by then are looked at.
        """
        table, periods, passes = self._rows, self._problem.forecast.periods, 0
        while True:
            is_open = table["settled"] | ((passes := passes + 1) <= most_passes)
            least = np.full(periods, np.inf)
            np.minimum.at(least, table["period"][is_open], table["estimate"][is_open])
            wanted = is_open & (table["estimate"] <= (least + width * abs(least))[table["period"]])
            if not self._refine_most_hopeful(table["estimate"], wanted):
                return np.flatnonzero(wanted)

    def settle(self, rows: Ints) -> None:
        while len(rows := rows[~self._rows["settled"][rows]]):
            self._refine(rows)

    def _surcharge(self) -> Floats:
        return self._surcharges[self._rows["period"]] * ~self._rows["assessed"]

    def _refine_most_hopeful(self, bounds: Floats, wanted: Bools) -> bool:
        """Some rows of each period where a wanted one is not settled. False if there is none."""
        table = self._rows
        if not len(open_periods := np.unique(table["period"][wanted & ~table["settled"]])):
            return False
        order = np.argsort(np.where(table["settled"], np.inf, bounds), kind="stable")
        order = order[: (~table["settled"]).sum()]
        quota = max(_WORK_PER_PERIOD // table["on"].shape[1], 4)
        periods = table["period"][order]
        self._refine(np.concatenate([order[periods == t][:quota] for t in open_periods]))
        return True

    def _refine(self, rows: Ints) -> None:
        """One step: assess each pattern's cheapest dispatch so far, add cuts, and solve again."""
        table, points = self._rows, self.points(rows)
        changed, missed = np.zeros(len(rows), bool), np.zeros(len(rows))
        if self._prediction:
            changed, missed = self._revise(rows, self._prediction)
            changed |= table["steps"][rows] == 0  # the even start is not yet the cheapest
        # The power flow is the slower test, so it waits until the predictor has had its say.
        if len(later := np.flatnonzero(~changed | (table["steps"][rows] >= _MOST_STEPS // 2))):
            revised, broken = self._revise(rows[later], self._steady)
            balance = self._steady.balance(points[later])
            self._take_losses(rows[later], balance)
            revised |= np.abs(balance.surplus_mw) > _BALANCED * points.load_mw[later]
            changed[later] |= revised | (table["steps"][rows[later]] == 0)
            missed[later] = np.maximum(missed[later], broken)
        table["steps"][rows] += 1
        table["settled"][rows] = ~changed | (table["steps"][rows] >= _MOST_STEPS)
        self._solve(rows, missed)
        cornered = self._cornered(rows)
        going_on = cornered[~table["settled"][cornered]]
        table["estimate"][going_on] = table["merit"][going_on]
        self._restart(cornered[table["settled"][cornered] & ~table["restarted"][cornered]])

    def _cornered(self, rows: Ints) -> Ints:
        """Those that a voltage narrowly too high holds back, which tangents cannot be trusted on.

        Flow through a line lowers it, whichever way that goes, and a tangent sees only one way.
        """
        shortfall = self._rows["shortfall"][rows]
        points = self.points(rows := rows[(shortfall > 0) & (shortfall < _NEARLY_MET)])
        cornered = [
            any(c.check.kind in _EASED_BY_FLOW and c.margin_at(points, k) < TIGHT for c in cuts)
            for k, cuts in enumerate(self.cuts(rows))
        ]
        return rows[np.array(cornered, bool)]

    def _restart(self, rows: Ints) -> None:
        """Try again from the far side, with the wind curtailed."""
        table = self._rows
        if len(rows):
            self._reset(rows)
            even = self.points(rows)
            curtailed_mw = np.zeros(even.mw.shape)
            curtailed_mw[:, even.columns.farms] = even.wind_mw
            table["mw"][rows], table["restarted"][rows] = even.moved(-curtailed_mw).mw, True
            self._revise(rows, self._steady, near=3 * _NEARLY_MET)

    def _revise(self, rows: Ints, assessor: Assessor, near: float = 0.0) -> tuple[Bools, Floats]:
        """Whether each row's cuts changed, and the most margin that it misses."""
        near = max(near, assessor.precision.near)
        precision = replace(assessor.precision, tolerance=_TOLERANCE, near=near)
        revision = revise_cuts(self.points(rows), self.cuts(rows), assessor, precision)
        for row, own in zip(rows, revision.cuts, strict=True):
            self._rows["cuts"][row] = own
        missed = -np.fmin.reduce(revision.margins, axis=1, initial=0.0)
        return revision.changed, np.nan_to_num(missed, posinf=1.0)

    def _solve(self, rows: Ints, missed: Floats | None = None) -> None:
        """`missed` is how far the newest cuts were made from keeping the limits."""
        missed = np.zeros(len(rows)) if missed is None else missed
        for first in range(0, len(rows), _AT_ONCE):
            self._solve_together(rows[first : first + _AT_ONCE], missed[first : first + _AT_ONCE])

    def _solve_together(self, rows: Ints, missed: Floats) -> None:
        table, points, price = self._rows, self.points(rows), self._problem.shortfall_price
        # Curtailment is free, so with no price on it a solve would jump from corner to corner.
        move_price = np.zeros(points.columns.width)
        move_price[points.columns.farms] = _FARM_MOVE_PRICE
        known = self.balance(rows), [self._hoped_cuts(row) for row in rows]
        blocks = Blocks(self._problem, points, *known, move_price, self._relaxed)
        answer = run(blocks.program)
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

    def _hoped_cuts(self, row: int) -> Cuts:
        """Until it is assessed, a pattern may pass the limits that tangents overstate, a little."""
        cuts = self._rows["cuts"][row]
        if self._rows["assessed"][row] or not (self._prediction and self._prediction.hopeful):
            return tuple(cuts)
        return tuple(
            replace(cut, margin=cut.margin + _HOPED) if cut.check.kind in _EASED_BY_FLOW else cut
            for cut in cuts
        )

    def _take_losses(self, rows: Ints, balance: Balance) -> None:
        self._rows["delivered"][rows] = balance.delivered
        self._rows["needed_mw"][rows] = balance.needed_mw

    def _reset(self, rows: Ints) -> None:
        table, problem = self._rows, self._problem
        loss_mw = problem.guessed_loss_mw[table["period"][rows]]
        period, on, leader = (table[name][rows] for name in ("period", "on", "leader"))
        even = problem.even_points(period, on, leader, loss_mw)
        if problem.by_leader:  # the leader starts at the top, as it must end there
            leads = np.arange(even.mw.shape[1]) == even.leader[:, None]
            top_mw = np.minimum(even.p_mw.max(axis=1, keepdims=True), even.high_mw)
            even = even.moved(leads * (top_mw - even.mw))
        table["mw"][rows], table["steps"][rows], table["settled"][rows] = even.mw, 0, False
        table["restarted"][rows] = False
        table["delivered"][rows] = even.columns.supplies
        table["needed_mw"][rows] = even.load_mw + loss_mw
        table["merit"][rows] = table["estimate"][rows] = _merit_order_floor(
            problem, even, loss_mw / 2
        )
        for row in rows:
            table["cuts"][row] = ()

    def _could_serve(self, period: Ints, on: Bools) -> Bools:
        problem, grid = self._problem, self._problem.grid
        load_mw = problem.forecast.load_mw[period]
        needed_mw = load_mw - problem.converter_capacity_mw[period] + problem.reserve_mw[period]
        fewest = 2 if self._prediction else 1  # nothing survives the loss of a lone unit
        return (
            (on @ (grid.p_max_mw > 0).astype(int) >= fewest)
            & (((on * problem.p_max_mw[period]).sum(axis=1) >= needed_mw) | (problem.shed_cost > 0))
            & (on @ grid.p_min_mw <= (1 + _LOSS_ALLOWANCE) * load_mw + grid.battery_power_mw.sum())
            & (on | ~problem.forced_on[period]).all(axis=1)
            & ~(on & problem.forced_off[period]).any(axis=1)
        )


def _merit_order_floor(problem: Problem, points: Points, loss_mw: Floats) -> Floats:
    """With no cuts, each row is filled from its cheapest piece up."""
    column, from_mw, to_mw, cost = problem.kinks.pieces(problem.mw_cost)
    (low_mw, high_mw), units = problem.bounds_mw(points), points.on.shape[1]
    if problem.by_leader:
        top_mw = problem.p_max_mw[points.period, points.leader][:, None]
        high_mw[:, :units] = np.minimum(high_mw[:, :units], top_mw)
    room_mw = high_mw[:, column].clip(from_mw, to_mw) - low_mw[:, column].clip(from_mw, to_mw)
    wanted_mw = points.load_mw + loss_mw - low_mw @ points.columns.supplies
    taken_mw = np.clip(wanted_mw[:, None] - (room_mw.cumsum(axis=1) - room_mw), 0.0, room_mw)
    lacking = np.maximum(wanted_mw - room_mw.sum(axis=1), 0.0) / points.load_mw
    above = taken_mw @ cost + problem.shortfall_price * lacking
    return points.on @ problem.no_load_cost + low_mw @ problem.mw_cost + above
