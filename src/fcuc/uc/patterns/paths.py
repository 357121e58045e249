"""A lower bound on the cost of any schedule that uses a pattern."""

import numpy as np

from fcuc.arrays import Bools, Floats, Ints
from fcuc.uc.problem import Problem, initially_on

_PATTERNS_AT_ONCE = 256
_FEW_UNITS = 14

_Both = tuple[np.ndarray, np.ndarray]  # going ahead in time, and going back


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
        # Going back in time it is a stop that has a price, so there each pattern is inverted.
        marks = np.stack([nodes[:, 1:], 1 - nodes[:, 1:]])
        if (units := on.shape[1]) <= _FEW_UNITS:
            self._step, marks = _unit_by_unit, marks @ 2 ** np.arange(units)[::-1]
        else:
            self._step, marks = _pair_by_pair, marks.astype(float)
        ahead, back = (np.split(own, self._edges) for own in marks)
        self._marks = list(zip(ahead, back[::-1], strict=True))

    def bounds(self, cost: Floats) -> Floats:
        """`cost` is the least that each row can cost in its own period."""
        least = np.full(self._node.max() + 1, np.inf)
        np.minimum.at(least, self._node, cost)
        floors = np.split(least, self._edges)
        costs = [(self._first_cost, self._end_cost)]  # up to a period, and on from its mirror image
        for t in range(1, len(floors)):
            so_far = costs[-1][0] + floors[t - 1], costs[-1][1] + floors[-t]
            costs.append(self._step(self._marks[t], self._marks[t - 1], so_far, self._price))
        before, after = zip(*costs, strict=True)
        return cost + (np.concatenate(before) + np.concatenate(after[::-1]))[self._node]


def _pair_by_pair(here: _Both, there: _Both, cost_there: _Both, price: Floats) -> _Both:
    """For each pattern here, the least of a cost there and the price of the units it must start."""

    def least(here: np.ndarray, there: np.ndarray, cost: Floats) -> Floats:
        hopeful = cost <= cost.min() + price.sum()
        starts, cost = (price * (1 - there[hopeful])).T, cost[hopeful]
        parts = np.array_split(here, -(-len(here) // _PATTERNS_AT_ONCE))
        return np.concatenate([(part @ starts + cost).min(axis=1) for part in parts])

    ahead, back = map(least, here, there, cost_there)
    return ahead, back


def _unit_by_unit(here: _Both, there: _Both, cost_there: _Both, price: Floats) -> _Both:
    """The same for patterns given as binary numbers, with one unit after another free to switch."""
    cost = np.full((2 ** len(price), 2), np.inf)
    cost[there[0], 0], cost[there[1], 1] = cost_there
    flat, half = cost.ravel(), len(cost)
    for start in price.tolist():  # each pass moves the leading digit to the last place
        off, on, flat = flat[:half], flat[half:], np.empty(2 * half)
        np.minimum(off, on, out=flat[::2])
        np.minimum(off + start, on, out=flat[1::2])
    ahead, back = flat.reshape(2, -1)  # by now the direction is the leading digit
    return ahead[here[0]], back[here[1]]
