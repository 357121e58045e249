"""New scenarios near the labelled ones, for the teacher network to label."""

import numpy as np

from fcuc.arrays import Floats
from fcuc.grid.contingency import ContingencySet
from fcuc.grid.network import Grid
from fcuc.grid.scenarios import Scenarios

_JITTER = 0.15  # standard deviation, as a share of a resource's range


def draw_variations(
    grid: Grid, known: Scenarios, count: int, rng: np.random.Generator
) -> Scenarios:
    """Each keeps one known row's commitment and losses, and so its power balance.

    Outputs, wind and reserves are jittered, and the loads take their proportions from other rows.
    The contingency is drawn anew from those known, unless it is always the largest unit.
    """
    base = known[rng.integers(len(known), size=count)]
    capacity_mw = np.array([farm.capacity_mw for farm in grid.farms], float)
    p_mw = base.on * _jittered(base.p_mw, grid.p_min_mw, grid.p_max_mw, rng)
    wind_mw = _jittered(base.wind_mw, np.zeros_like(capacity_mw), capacity_mw, rng)
    wind_mw *= (base.wind_mw > 0) | ~np.array([farm.solar for farm in grid.farms], bool)  # night
    power_mw = grid.battery_power_mw
    battery_mw = (base.battery_mw != 0) * _jittered(base.battery_mw, -power_mw, power_mw, rng)
    converter_mw = np.hstack([wind_mw, battery_mw])
    load_mw = base.load_mw + (p_mw - base.p_mw).sum(axis=1)
    load_mw += (converter_mw - base.converter_mw).sum(axis=1)

    def shared_out(known_values: Floats) -> Floats:
        donors = rng.integers(len(known), size=count)
        return known_values[donors] * (load_mw / known.load_mw[donors])[:, None]

    load_p_mw, load_q_mvar = shared_out(known.load_p_mw), shared_out(known.load_q_mvar)
    # Solving the power flow moves the outputs a little, so "largest" needs a tolerance.
    only_largest = np.mean(known.lost_mw >= 0.95 * known.p_mw.max(axis=1)) > 0.95
    only_units = known.lost.max() < len(grid.units)
    rule = ContingencySet.ALL if only_units else ContingencySet.INFEEDS
    counted = rule.counted(base.on, p_mw, converter_mw, grid.events)
    if only_units and only_largest:
        lost = np.where(base.on, p_mw, -np.inf).argmax(axis=1)
    else:
        lost = np.where(counted, rng.random(counted.shape), -np.inf).argmax(axis=1)
    return Scenarios(
        base.on,
        p_mw,
        wind_mw,
        load_p_mw,
        load_q_mvar,
        lost,
        grid.events,
        battery_mw,
        _reserves(grid, base, converter_mw, rng),
    )


def _reserves(
    grid: Grid, base: Scenarios, converter_mw: Floats, rng: np.random.Generator
) -> Floats:
    """As a share of the headroom. None and all of it, which schedules favour, stay as they are."""
    responds, reserve_mw = grid.responds, np.zeros_like(converter_mw)
    before_mw, after_mw = (
        (grid.converter_rating_mw - mw)[:, responds] for mw in (base.converter_mw, converter_mw)
    )
    held_mw = base.reserve_mw[:, responds]
    share = np.divide(held_mw, before_mw, out=np.ones_like(held_mw), where=before_mw > 0)
    varied = _jittered(share, np.zeros(1), np.ones(1), rng)
    reserve_mw[:, responds] = after_mw * np.where((share > 0) & (share < 1), varied, share)
    return reserve_mw


def _jittered(values: Floats, low: Floats, high: Floats, rng: np.random.Generator) -> Floats:
    return np.clip(values + _JITTER * (high - low) * rng.standard_normal(values.shape), low, high)
