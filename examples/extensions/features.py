"""Features of your own: `network.extra_features._target_=examples.extensions.features.spare`."""

import numpy as np


def spare(grid, inputs):
    """The capacity, in MW, that the surviving units are not using."""
    p_max_mw = np.array([unit.p_max_mw for unit in grid.units])
    return (inputs.on - inputs.lost) @ p_max_mw - (inputs.p_mw - inputs.lost_mw).sum(axis=1)
