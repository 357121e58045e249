"""A user's own features, beside those of `network.features`."""

from dataclasses import fields
from types import SimpleNamespace

import numpy as np

from fcuc.arrays import Floats
from fcuc.errors import InputError
from fcuc.grid.network import Grid
from fcuc.learning.features import Features
from fcuc.learning.inputs import InputLayout
from fcuc.learning.settings import NetworkSettings
from fcuc.targets import blamed_on, function_of

_KEY = "network.extra_features"
_TEST_ROWS = 32


def with_extra(features: Features, grid: Grid, settings: NetworkSettings) -> Features:
    """Find the function's matrix from unit vectors, and refuse it if random rows disagree."""
    if settings.extra_features is None:
        return features
    function, layout = function_of(_KEY, settings.extra_features), InputLayout.of(grid)

    def evaluate(vectors: Floats) -> Floats:
        blocks = {f.name: vectors[:, getattr(layout, f.name)].copy() for f in fields(layout)}
        with blamed_on(_KEY), np.errstate(all="ignore"):
            values = np.asarray(function(grid, SimpleNamespace(**blocks)), float)
        if values.ndim not in (1, 2) or len(values) != len(vectors):
            raise InputError(f"{_KEY} must give a row for each of the inputs' rows")
        return values.reshape(len(vectors), -1)

    probed = evaluate(np.eye(layout.size + 1)[:, 1:])
    rows = np.random.default_rng(0).normal(0, 1000, (_TEST_ROWS, layout.size))
    with np.errstate(all="ignore"):
        matrix, offset = probed[1:] - probed[0], probed[0]
        agrees = np.isclose(rows @ matrix + offset, evaluate(rows), atol=1e-6).all(axis=0)
    if len(odd := np.flatnonzero(~agrees)):
        raise InputError(
            f"{_KEY}: column {odd[0] + 1} is not affine in the inputs, so the MILP cannot hold it. "
            "Use sums and constant factors only"
        )
    return Features(np.hstack([features.matrix, matrix]), np.append(features.offset, offset))
