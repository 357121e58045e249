"""Which units count as the largest."""

import numpy as np

from fcuc.scheduling.model.variables import Model, total
from fcuc.scheduling.security import TIE_MW

_LEAD_MW = TIE_MW + 0.01  # clear of the tie, whatever the solver's tolerances


def add_largest_unit(model: Model) -> None:
    """One leader gives the top output, and a unit goes uncounted only if it is clearly below.

    `sum leader = 1`, `top <= P + M (1 - leader)`, `top >= P + lead (u - counted)`. With a leader
    alone, the solver could name the most harmless of several tied units.
    """
    fixed, grid = model.fixed, model.problem.grid
    model.leader = leader = model.binaries(model.on.shape, fixed.leader if fixed else None)
    model.counted = counted = model.binaries(model.on.shape, fixed.counted if fixed else None)
    largest_mw = float(grid.p_max_mw.max())
    top_mw = model.continuous(0.0, np.full(model.periods, largest_mw))
    for t in range(model.periods):
        model.add(total(leader[t]) == 1)
        for g, (on, p_mw) in enumerate(zip(model.on[t], model.p_mw[t], strict=True)):
            model.add(leader[t, g] <= counted[t, g])
            model.add(counted[t, g] <= on)
            model.add(top_mw[t] <= p_mw + largest_mw * (1 - leader[t, g]))
            model.add(top_mw[t] >= p_mw + _LEAD_MW * (on - counted[t, g]))
