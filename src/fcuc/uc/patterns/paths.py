"""A lower bound on the cost of any schedule that uses a pattern."""

import numpy as np

from fcuc.arrays import Bools, Floats, Ints
from fcuc.uc.problem import Problem, initially_on

_PATTERNS_AT_ONCE = 256
_FEW_UNITS = 14


class Paths:
    """The cheapest path through each row, with start-up costs but no ramps or minimum times."""

    def __init__(self, problem: Problem, period: Ints, on: Bools) -> None:
        self._price = problem.startup_cost
        was_off = np.array([initially_on(unit) is False for unit in problem.grid.units])
        # Rows that differ only in their leader share a node.
        nodes, self._node = np.unique(np.column_stack([period, on]), axis=0, return_inverse=True)
        self._edges = np.searchsorted(nodes[:, 0], np.arange(1, problem.forecast.periods))
        patterns = np.split(nodes[:, 1:].astype(float), self._edges)
        self._first_cost = patterns[0] @ (self._price * was_off)
        self._end_cost = np.zeros(len(patterns[-1])) + problem.end_cost(patterns[-1])
        self._step, marks = _pair_by_pair, nodes[:, 1:].astype(float)
        opposites = 1 - marks  # going back in time, it is a stop that has a price
        if (units := on.shape[1]) <= _FEW_UNITS:
            self._step, marks = _unit_by_unit, nodes[:, 1:] @ 2 ** np.arange(units)[::-1]
            opposites = 2**units - 1 - marks
        self._ahead, self._back = np.split(marks, self._edges), np.split(opposites, self._edges)

    def bounds(self, cost: Floats) -> Floats:
        """`cost` is the least that each row can cost in its own period."""
        least = np.full(self._node.max() + 1, np.inf)
        np.minimum.at(least, self._node, cost)
        floors, ahead, back, price = (
            np.split(least, self._edges),
            self._ahead,
            self._back,
            self._price,
        )
        before, after = [self._first_cost], [self._end_cost]
        for t in range(1, len(floors)):
            before.append(self._step(ahead[t], ahead[t - 1], before[-1] + floors[t - 1], price))
            after.append(self._step(back[-t - 1], back[-t], after[-1] + floors[-t], price))
        return cost + (np.concatenate(before) + np.concatenate(after[::-1]))[self._node]


def _pair_by_pair(here: np.ndarray, there: np.ndarray, cost_there: Floats, price: Floats) -> Floats:
    """For each pattern here, the least of a cost there and the price of the units it must start."""
    hopeful = cost_there <= cost_there.min() + price.sum()
    starts, cost_there = (price * (1 - there[hopeful])).T, cost_there[hopeful]
    parts = np.array_split(here, -(-len(here) // _PATTERNS_AT_ONCE))
    return np.concatenate([(part @ starts + cost_there).min(axis=1) for part in parts])


def _unit_by_unit(here: np.ndarray, there: np.ndarray, cost_there: Floats, price: Floats) -> Floats:
    """The same for patterns given as binary numbers, with one unit after another free to switch."""
    cost, half = np.full(2 ** len(price), np.inf), 2 ** len(price) // 2
    cost[there] = cost_there
    for start in price.tolist():  # each pass moves the leading digit to the last place
        off, on, cost = cost[:half], cost[half:], np.empty(2 * half)
        np.minimum(off, on, out=cost[::2])
        np.minimum(off + start, on, out=cost[1::2])
    return cost[here]
