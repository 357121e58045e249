"""Forward passes over a schedule."""

from collections.abc import Callable

import numpy as np

from fcuc.arrays import Floats
from fcuc.grid.scenarios import Scenarios
from fcuc.grid.schedule import Schedule
from fcuc.scheduling.problem import Problem
from fcuc.scheduling.security import Contingencies, Security


def evaluate_counted(
    problem: Problem,
    rule: Contingencies,
    schedule: Schedule,
    function: Callable[[Scenarios], Floats],
) -> Floats:
    """By period and lost unit; infinite where the loss does not count."""
    periods, lost = np.nonzero(rule.counted(schedule.on, schedule.p_mw))
    found = np.full(schedule.on.shape, np.inf)
    found[periods, lost] = function(
        schedule.scenarios(problem.grid, problem.forecast, periods, lost)
    )
    return found


def predicted_nadirs_hz(problem: Problem, security: Security, schedule: Schedule) -> Floats:
    return evaluate_counted(problem, security.rule, schedule, security.nadir.nadir_hz)
