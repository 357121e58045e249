"""A lower bound on the cost of any schedule that uses a pattern."""

import numpy as np

from fcuc.arrays import Bools, Floats, Ints
from fcuc.uc.problem import Problem, initially_on

_PATTERNS_AT_ONCE = 256


class Paths:
    """The cheapest path through each row, with start-up costs but no ramps or minimum times."""

    def __init__(self, problem: Problem, period: Ints, on: Bools) -> None:
        self._price = problem.startup_cost
        self._was_off = np.array([initially_on(unit) is False for unit in problem.grid.units])
        # Rows that differ only in their leader share a node.
        nodes, self._node = np.unique(np.column_stack([period, on]), axis=0, return_inverse=True)
        self._edges = np.searchsorted(nodes[:, 0], np.arange(1, problem.forecast.periods))
        self._patterns = np.split(nodes[:, 1:].astype(float), self._edges)
        self._end_cost = np.zeros(len(self._patterns[-1])) + problem.end_cost(self._patterns[-1])

    def bounds(self, cost: Floats) -> Floats:
        """`cost` is the least that each row can cost in its own period."""
        least = np.full(self._node.max() + 1, np.inf)
        np.minimum.at(least, self._node, cost)
        floors, patterns, price = np.split(least, self._edges), self._patterns, self._price
        before, after = [patterns[0] @ (price * self._was_off)], [self._end_cost]
        for t in range(1, len(patterns)):
            so_far = before[-1] + floors[t - 1]
            before.append(_cheapest_step(patterns[t] * price, 1 - patterns[t - 1], so_far, price))
            to_come = after[-1] + floors[-t]
            after.append(_cheapest_step(1 - patterns[-t - 1], patterns[-t] * price, to_come, price))
        return cost + (np.concatenate(before) + np.concatenate(after[::-1]))[self._node]


def _cheapest_step(here: Floats, there: Floats, cost_there: Floats, price: Floats) -> Floats:
    """`min over j of here[i] . there[j] + cost_there[j]`."""
    hopeful = cost_there <= cost_there.min() + price.sum()
    there, cost_there = there[hopeful], cost_there[hopeful]
    parts = np.array_split(here, -(-len(here) // _PATTERNS_AT_ONCE))
    return np.concatenate([(part @ there.T + cost_there).min(axis=1) for part in parts])
