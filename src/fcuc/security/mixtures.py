"""Search a band for each tight trip's worst errors.

Farms lie in different places, so a voltage can be lowest with one high and another low. There are
too many such mixtures to list.
"""

from collections.abc import Callable, Sequence

import numpy as np

from fcuc.arrays import Floats, Ints
from fcuc.dynamics.criteria import Criteria
from fcuc.dynamics.outcome import Outcome
from fcuc.grid.network import Grid
from fcuc.grid.scenarios import Scenarios
from fcuc.grid.uncertainty import Uncertainty, with_errors

_SEARCHED = (-0.02, 0.08)  # least margins at the corners: below these, the trip fails anyway
_MOST_PASSES = 3


def least_margins(limits: Criteria, outcomes: Sequence[Outcome]) -> Floats:
    return np.array([limits.margins(outcome).min() for outcome in outcomes], float)


def worst_mixtures(
    grid: Grid, band: Uncertainty, trips: Scenarios, margins_of: Callable[[Scenarios], Floats]
) -> tuple[Ints, Floats]:
    """Which of the `trips`, given at the forecast, have errors worse than any corner's; and those.

    From the worst corner, each error is tried at its other two levels of low, nil and high.
    `margins_of` gives each scenario's least margin.
    """

    def worst_of(rows: Ints, choices: Floats) -> tuple[Floats, Floats]:
        """`choices` are by row and choice. Also gives every choice's margin."""
        repeated = trips[np.repeat(rows, choices.shape[1])]
        margins = margins_of(with_errors(grid, repeated, np.vstack(list(choices))))
        margins = margins.reshape(choices.shape[:2])
        return choices[np.arange(len(rows)), margins.argmin(axis=1)], margins

    if not (band.wind_share and grid.farms and len(trips)):
        return np.zeros(0, int), np.zeros((0, 1 + len(grid.farms)))
    corners = [band.errors(grid, trips, np.full(len(trips), k)) for k in range(band.mixture)]
    errors, margins = worst_of(np.arange(len(trips)), np.stack(corners, axis=1))
    least, at_corners = margins.min(axis=1), margins.min(axis=1)
    shares = np.array([band.load_share, *[band.wind_share] * len(grid.farms)])
    rows = np.flatnonzero((least > _SEARCHED[0]) & (least < _SEARCHED[1]))
    for _ in range(_MOST_PASSES):
        if not len(rows):
            break
        levels = np.sign(errors[rows]) + 1
        others = np.stack([((levels + step) % 3 - 1) * shares for step in (1, 2)], axis=1)
        one_changed = np.where(np.eye(len(shares)), others[:, :, None], errors[rows, None, None])
        single, margins = worst_of(rows, one_changed.reshape(len(rows), -1, len(shares)))
        # Then every change that did harm, all at once.
        by_error = margins.reshape(others.shape)
        harmful = np.take_along_axis(others, by_error.argmin(axis=1)[:, None], 1)[:, 0]
        together = np.where(by_error.min(axis=1) < least[rows, None], harmful, errors[rows])
        found, margins = worst_of(rows, np.stack([single, together], axis=1))
        worse = margins.min(axis=1) < least[rows]
        rows = rows[worse]
        errors[rows], least[rows] = found[worse], margins.min(axis=1)[worse]
    rows = np.flatnonzero(least < at_corners)
    return rows, errors[rows]
