"""A selection rule of your own: `sampling.selector._target_=examples.extensions.selection.near`."""

import numpy as np


def near(grid, labels, pool, count, rng, drop_hz=1.0, width_hz=0.3):
    """Draw candidates whose drop, by a straight line through the labels, is close to `drop_hz`."""

    def strain(points):
        inertia_mws = points.survivors @ grid.inertia_mws
        return np.column_stack([np.ones(len(points)), points.lost_mw / (inertia_mws + 1)])

    known = labels[labels.stable]
    line, *_ = np.linalg.lstsq(strain(known.scenarios), grid.frequency_hz - known.nadir_hz)
    weights = 0.05 + np.exp(-(((strain(pool) @ line - drop_hz) / width_hz) ** 2))
    return rng.choice(len(pool), count, replace=False, p=weights / weights.sum())
