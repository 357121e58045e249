"""What is known of each pattern in each period that it could serve."""

from typing import Any

import numpy as np

from fcuc.arrays import Bools, Ints
from fcuc.security.cuts import Cuts
from fcuc.security.points import NO_LEADER, Points
from fcuc.security.steady_state import Balance
from fcuc.uc.patterns.floors import merit_order_floor
from fcuc.uc.problem import Problem

NO_ROW = -1
_KINDS: dict[str, type] = {
    "period": int,
    "on": bool,
    "leader": int,
    "pattern": int,  # a number that the rows with the same `on` and `leader` share
    "mw": float,  # its cheapest dispatch so far
    "delivered": float,  # these two as in `Balance`
    "needed_mw": float,
    "loss_mw": float,
    "cuts": object,
    "merit": float,  # its cost with no cuts
    "floor": float,  # its cost with them
    "shortfall": float,  # the margin that it misses even so
    "estimate": float,  # the least that it may yet come to, with the price of a shortfall
    "lent": float,  # the best floor from other periods
    "first_pull": float,  # `Blocks.pull` at the end of its first start, once it has had a second
    "steps": int,  # of pricing, since its last start
    "restarted": bool,
    "settled": bool,  # pricing has ended
    "assessed": bool,  # it was dispatched in a schedule, and has that one's cuts
}


class Rows:
    """A row for each period and pattern. Where one unit leads, for each leader too.

    `rows[name]` is a whole column.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, width = problem, problem.columns.width
        shapes = {"on": (0, len(problem.grid.units)), "mw": (0, width), "delivered": (0, width)}
        shapes["first_pull"] = (0, width + 2)
        self._columns: dict[str, Any] = {
            name: np.zeros(shapes.get(name, 0), kind) for name, kind in _KINDS.items()
        }
        self._patterns: dict[tuple[bytes, int], int] = {}
        self.of_pattern = np.zeros((0, problem.forecast.periods), int)  # by pattern and period

    def __getitem__(self, name: str) -> Any:
        return self._columns[name]

    def add(self, period: Ints, on: Bools, leader: Ints) -> None:
        """Those that are there already stay as they are."""
        known, keys = self._patterns, zip(map(np.ndarray.tobytes, on), leader.tolist(), strict=True)
        pattern = np.array([known.setdefault(key, len(known)) for key in keys], int)
        more = (0, len(known) - len(self.of_pattern)), (0, 0)
        self.of_pattern = np.pad(self.of_pattern, more, constant_values=NO_ROW)
        new = np.unique(period * len(known) + pattern, return_index=True)[1]
        if not len(new := new[self.of_pattern[pattern[new], period[new]] == NO_ROW]):
            return
        rows = len(self["period"]) + np.arange(len(new))
        given = {"period": period, "on": on, "leader": leader, "pattern": pattern}
        for name, column in self._columns.items():
            blank = np.zeros((len(new), *column.shape[1:]), column.dtype)
            self._columns[name] = np.concatenate(
                [column, given[name][new] if name in given else blank]
            )
        self.of_pattern[pattern[new], period[new]] = rows
        self.reset(rows)

    def find(self, period: int, on: Bools, leader: int) -> int:
        pattern = self._patterns.get((on.tobytes(), leader))
        return NO_ROW if pattern is None else int(self.of_pattern[pattern, period])

    def of_points(self, points: Points) -> Ints:
        rows = np.array(list(map(self.find, points.period, points.on, points.leader)), int)
        assert NO_ROW not in rows
        return rows

    def of_any_leader(self, period: int, on: Bools) -> list[int]:
        rows = (self.find(period, on, leader) for leader in range(NO_LEADER, len(on)))
        return [row for row in rows if row != NO_ROW]

    def points(self, rows: Ints) -> Points:
        return self.problem.points(*(self[name][rows] for name in ("period", "on", "leader", "mw")))

    def cuts(self, rows: Ints) -> list[Cuts]:
        return list(self["cuts"][rows])

    def set_cuts(self, rows: Ints, cuts: list[Cuts]) -> None:
        for row, own in zip(rows, cuts, strict=True):
            self["cuts"][row] = own

    def balance(self, rows: Ints) -> Balance:
        return Balance(self["delivered"][rows], self["needed_mw"][rows], np.zeros(len(rows)))

    def set_balance(self, rows: Ints, balance: Balance) -> None:
        self["delivered"][rows], self["needed_mw"][rows] = balance.delivered, balance.needed_mw

    def reset(self, rows: Ints) -> None:
        """Back to an even dispatch, with no cuts and the losses guessed."""
        problem = self.problem
        period, on, leader = (self[name][rows] for name in ("period", "on", "leader"))
        loss_mw = problem.guessed_loss_mw[period]
        even = problem.even_points(period, on, leader, loss_mw)
        if problem.by_leader:  # the leader starts at the top, as it must end there
            leads = np.arange(even.mw.shape[1]) == even.leader[:, None]
            top_mw = np.minimum(even.p_mw.max(axis=1, keepdims=True), even.high_mw)
            even = even.moved(leads * (top_mw - even.mw))
        self["mw"][rows], self["steps"][rows] = even.mw, 0
        self["settled"][rows] = self["restarted"][rows] = False
        self.set_balance(rows, Balance(even.columns.supplies, even.load_mw + loss_mw, loss_mw))
        self["merit"][rows] = self["estimate"][rows] = merit_order_floor(problem, even, loss_mw / 2)
        self["lent"][rows] = -np.inf
        self.set_cuts(rows, [()] * len(rows))
