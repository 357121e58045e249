"""What the scheduler would propose for hours that stand alone, with no start-ups or ramps."""

import numpy as np

from fcuc.arrays import Bools
from fcuc.security.points import Points
from fcuc.security.prediction import Prediction
from fcuc.uc.patterns import pool
from fcuc.uc.patterns.table import PatternTable
from fcuc.uc.problem import Problem

_MOST_PASSES = 12  # for a large fleet, which has more hopeful patterns than could be priced


def cheap_patterns(problem: Problem, prediction: Prediction, width: float) -> Points:
    """Those that keep the limits within `width` of an hour's least cost."""
    table = PatternTable(problem, prediction)
    if is_small := pool.lists_every_pattern(problem):
        table.add(*pool.every_pattern(problem))
    else:
        table.add(*pool.chains(problem, problem.forced_on))
    listed = table.shortlist(table.cheapest_by_period(width, np.inf if is_small else _MOST_PASSES))
    return listed.points[listed.shortfall == 0]


def cheapest_dispatch(problem: Problem, prediction: Prediction, on: Bools) -> Points:
    """Of one pattern for each hour, where that can keep the limits."""
    table = PatternTable(problem, prediction)
    table.add(np.arange(len(on)), on)
    listed = table.shortlist(table.cheapest_by_period(0.0))
    return listed.points[listed.shortfall == 0]
