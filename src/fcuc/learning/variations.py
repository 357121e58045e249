"""New scenarios near the labelled ones, for the teacher network to label."""

import numpy as np

from fcuc.arrays import Floats
from fcuc.grid.contingency import ContingencySet
from fcuc.grid.network import Grid
from fcuc.grid.scenarios import Scenarios

_JITTER = 0.15  # standard deviation, as a share of a unit's or a farm's range


def draw_variations(
    grid: Grid, known: Scenarios, count: int, rng: np.random.Generator
) -> Scenarios:
    """Each keeps one known row's commitment and losses, and so its power balance.

    Outputs and wind are jittered, and the loads take their proportions from other rows. The
    contingency is drawn anew from those known, unless it is the largest unit in every known row.
    """
    base = known[rng.integers(len(known), size=count)]
    capacity_mw = np.array([farm.capacity_mw for farm in grid.farms], float)
    p_mw = base.on * _jittered(base.p_mw, grid.p_min_mw, grid.p_max_mw, rng)
    wind_mw = _jittered(base.wind_mw, np.zeros_like(capacity_mw), capacity_mw, rng)
    load_mw = base.load_mw + (p_mw - base.p_mw).sum(axis=1) + (wind_mw - base.wind_mw).sum(axis=1)

    def shared_out(known_values: Floats) -> Floats:
        donors = rng.integers(len(known), size=count)
        return known_values[donors] * (load_mw / known.load_mw[donors])[:, None]

    load_p_mw, load_q_mvar = shared_out(known.load_p_mw), shared_out(known.load_q_mvar)
    # Solving the power flow moves the outputs a little, so "largest" needs a tolerance.
    only_largest = np.mean(known.lost_mw >= 0.95 * known.p_mw.max(axis=1)) > 0.95
    only_units = known.lost.max() < len(grid.units)
    rule = ContingencySet.ALL if only_units else ContingencySet.INFEEDS
    counted = rule.counted(base.on, p_mw, wind_mw, grid.events)
    if only_units and only_largest:
        lost = np.where(base.on, p_mw, -np.inf).argmax(axis=1)
    else:
        lost = np.where(counted, rng.random(counted.shape), -np.inf).argmax(axis=1)
    return Scenarios(base.on, p_mw, wind_mw, load_p_mw, load_q_mvar, lost, grid.events)


def _jittered(values: Floats, low: Floats, high: Floats, rng: np.random.Generator) -> Floats:
    return np.clip(values + _JITTER * (high - low) * rng.standard_normal(values.shape), low, high)
