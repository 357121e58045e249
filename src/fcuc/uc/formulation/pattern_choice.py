"""Each period chooses one of its patterns."""

import numpy as np

from fcuc.uc.formulation.balance import add_balance
from fcuc.uc.formulation.objective import running_cost
from fcuc.uc.formulation.variables import Model, total, weighted
from fcuc.uc.patterns.table import Shortlist

_PATTERN = "pattern"


def add_pattern_choice(model: Model, t: int, patterns: Shortlist) -> None:
    """With a weight `w` for each pattern:

        sum w = 1       u = sum w on       losses = sum w loss       cost >= sum w floor

    Binary `u` leaves one pattern. The last row stands in for the pattern's cuts, and makes the
    relaxation tight: the cost is the running cost, plus a premium for what security would add.
    A pattern that cannot keep the limits brings its shortfall with it.
    """
    points, least = patterns.points, float(patterns.floor.min())
    weights = model.continuous(0.0, np.ones(len(points)))
    model.add(total(weights) == 1)
    for on, weight in zip(points.on, weights, strict=True):
        model.chosen.setdefault((t, on.tobytes()), []).append(weight)
    add_balance(model, t, weighted(patterns.loss_mw, weights))
    (premium,) = model.continuous(0.0, np.full(1, np.inf))
    model.add(running_cost(model, t) + premium >= weighted(patterns.floor - least, weights, least))
    model.penalties.append(premium)
    if patterns.shortfall.any():
        model.add(model.slack(t, _PATTERN) >= weighted(patterns.shortfall, weights))
    for g, on in enumerate(model.on[t]):
        model.add(on == total(weights[points.on[:, g]]))
        if model.leader is not None:
            model.add(model.leader[t, g] == total(weights[points.leader == g]))
