"""Random outputs and reserves of wind farms, solar farms and batteries.

No random number is drawn for a kind of plant that a study lacks, so its other draws stay the same.
"""

import numpy as np

from fcuc.arrays import Floats
from fcuc.grid.contingency import IDLE_FARM_MW
from fcuc.grid.network import Grid

_CALM_SHARE = 0.12
_WINDY_SHARE = 0.12
_NIGHT_SHARE = 0.45
_CURTAILED_SHARE = 0.15
_IN_STEP_SHARE = 0.5  # of the samples, in which all plants of a kind do the same
# Quantiles, and the share of the rating or headroom at each. The flat parts put many samples at
# exactly none or all of it, where schedules often are.
_BATTERY_OUTPUT = (0.08, 0.33, 0.67, 0.92), (-1.0, 0.0, 0.0, 1.0)
_BATTERY_RESERVE = (0.12, 0.5), (0.0, 1.0)
_FARM_RESERVE = (0.35, 0.8, 1.0), (0.0, 0.3, 1.0)


def draw_outputs(grid: Grid, rng: np.random.Generator, rows: int) -> Floats:
    """A column for each converter, in MW."""
    solar = np.array([farm.solar for farm in grid.farms], bool)
    share = np.empty((rows, len(solar)))
    share[:, ~solar] = _wind(rng, rows, int((~solar).sum()))
    if solar.any():
        share[:, solar] = _sun(rng, rows, int(solar.sum()))
    of_batteries = np.interp(_quantiles(rng, rows, len(grid.batteries)), *_BATTERY_OUTPUT)
    return np.hstack([share, of_batteries]) * grid.converter_rating_mw


def draw_reserves(grid: Grid, rng: np.random.Generator, output_mw: Floats) -> Floats:
    """Up to each responding converter's rating. An idle farm is off, and holds none."""
    share = np.zeros_like(output_mw)
    is_farm = np.arange(len(grid.converters)) < len(grid.farms)
    for kind, curve in ((is_farm, _FARM_RESERVE), (~is_farm, _BATTERY_RESERVE)):
        columns = kind & grid.responds
        share[:, columns] = np.interp(_quantiles(rng, len(share), int(columns.sum())), *curve)
    connected = ~is_farm | (output_mw > IDLE_FARM_MW)
    return connected * share * (grid.converter_rating_mw - output_mw)


def _wind(rng: np.random.Generator, rows: int, farms: int) -> Floats:
    """Uniform for each farm, but for some calm and some windy hours.

    Weather moves all farms together, so real days are full of both, and independent draws would
    almost never reach them. Clipping puts farms at exactly zero and exactly full output.
    """
    share = rng.random((rows, farms))
    weather, strength = rng.random((2, rows, 1))
    extreme = np.maximum(0.5 * (share - strength), 0.0)
    share = np.where(weather < _CALM_SHARE, extreme, share)
    return np.where(weather > 1 - _WINDY_SHARE, 1 - extreme, share)


def _sun(rng: np.random.Generator, rows: int, farms: int) -> Floats:
    """One sun for all the farms, with each its own clouds, and now and then curtailed."""
    height = np.interp(rng.random((rows, 1)), (_NIGHT_SHARE, 1.0), (0.0, np.pi / 2))
    share = np.minimum(np.sin(height) * rng.uniform(0.6, 1.1, (rows, farms)), 1.0)
    return share * np.minimum(rng.random((rows, farms)) / _CURTAILED_SHARE, 1.0)


def _quantiles(rng: np.random.Generator, rows: int, plants: int) -> Floats:
    own = rng.random((rows, plants))
    return np.where(rng.random((rows, 1)) < _IN_STEP_SHARE, own[:, :1], own) if plants else own
