"""What the converters' droops give at a steady drop in frequency."""

import numpy as np

from fcuc.arrays import Floats
from fcuc.grid.network import Grid


def called_mw(grid: Grid, reserve_mw: Floats, drop_hz: Floats | float) -> Floats:
    """The total for each row of `reserve_mw`, which has a column for each converter."""
    given_mw = np.zeros(len(reserve_mw))
    for plant, most_mw in zip(grid.converters, reserve_mw.T, strict=True):
        if response := plant.response:
            mw_per_hz = plant.rating_mw / (response.droop * grid.frequency_hz)
            given_mw += np.clip(mw_per_hz * (drop_hz - response.dead_band_hz), 0.0, most_mw)
    return given_mw
