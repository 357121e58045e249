"""Every on/off pattern of a small fleet, in every period."""

import numpy as np

from fcuc.arrays import Bools, Ints
from fcuc.uc.problem import Problem


def every_pattern(problem: Problem) -> tuple[Ints, Bools]:
    """Periods, and a pattern for each."""
    periods, units = problem.shape
    patterns = (np.arange(2**units)[:, None] >> np.arange(units)) & 1 == 1
    return np.repeat(np.arange(periods), len(patterns)), np.tile(patterns, (periods, 1))
