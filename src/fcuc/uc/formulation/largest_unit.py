"""Which unit counts as the largest."""

import numpy as np

from fcuc.uc.formulation.variables import Model, total


def add_largest_unit(model: Model) -> None:
    """`sum leader = 1`, `top >= P`, `top <= P + M (1 - leader)`.

    Among tied units the solver would name the most harmless. Cuts keep the others clearly lower.
    """
    fixed, grid = model.fixed, model.problem.grid
    leads = fixed.leader[:, None] == np.arange(len(grid.units)) if fixed else None
    model.leader = leader = model.binaries(model.on.shape, leads)
    largest_mw = float(grid.p_max_mw.max())
    widest_mw = largest_mw - min(float(grid.p_min_mw.min()), 0.0)
    top_mw = model.continuous(0.0, np.full(model.periods, largest_mw))
    for t in range(model.periods):
        model.add(total(leader[t]) == 1)
        for g, (on, p_mw) in enumerate(zip(model.on[t], model.p_mw[t], strict=True)):
            model.add(leader[t, g] <= on)
            model.add(top_mw[t] <= p_mw + widest_mw * (1 - leader[t, g]))
            model.add(top_mw[t] >= p_mw)
