"""What the scheduler would propose for hours that stand alone, with no start-ups or ramps."""

import numpy as np

from fcuc.arrays import Bools
from fcuc.security.points import Points
from fcuc.security.prediction import Prediction
from fcuc.uc.patterns.pool import every_pattern
from fcuc.uc.patterns.table import PatternTable
from fcuc.uc.problem import Problem


def cheap_patterns(problem: Problem, prediction: Prediction, width: float) -> Points:
    """Those that keep the limits within `width` of an hour's least cost."""
    table = PatternTable(problem, prediction)
    table.add(*every_pattern(problem))
    listed = table.shortlist(table.cheapest_by_period(width))
    return listed.points[listed.shortfall == 0]


def cheapest_dispatch(problem: Problem, prediction: Prediction, on: Bools) -> Points:
    """Of one pattern for each hour, where that can keep the limits."""
    table = PatternTable(problem, prediction)
    table.add(np.arange(len(on)), on)
    listed = table.shortlist(table.cheapest_by_period(0.0))
    return listed.points[listed.shortfall == 0]
