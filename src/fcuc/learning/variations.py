"""New scenarios near the labelled ones, for the teacher network to label."""

from collections.abc import Callable
from functools import partial

import numpy as np

from fcuc.arrays import Floats
from fcuc.grid.contingency import ContingencySet
from fcuc.grid.network import Grid
from fcuc.grid.scenarios import Scenarios

_LEAST_JITTER, _MOST_JITTER = 0.03, 0.25  # standard deviations, as a share of a resource's range


def draw_variations(
    grid: Grid, known: Scenarios, count: int, rng: np.random.Generator
) -> Scenarios:
    """Each keeps one known row's commitment and network losses, and so its power balance.

    Outputs, wind and reserves are jittered, and the loads take their proportions from other rows.
    The contingency is drawn anew from those known, unless it is always the largest unit.
    """
    base = known[rows := rng.integers(len(known), size=count)]
    capacity_mw = np.array([farm.capacity_mw for farm in grid.farms], float)
    spread = _LEAST_JITTER * (_MOST_JITTER / _LEAST_JITTER) ** rng.random((count, 1))
    jittered = partial(_jittered, rng, spread)
    p_mw = base.on * jittered(base.p_mw, grid.p_min_mw, grid.p_max_mw)
    wind_mw = jittered(base.wind_mw, np.zeros_like(capacity_mw), capacity_mw)
    wind_mw *= (base.wind_mw > 0) | ~np.array([farm.solar for farm in grid.farms], bool)  # night
    power_mw = grid.battery_power_mw
    battery_mw = (base.battery_mw != 0) * jittered(base.battery_mw, -power_mw, power_mw)
    converter_mw = np.hstack([wind_mw, battery_mw])
    load_mw = base.load_mw + (p_mw - base.p_mw).sum(axis=1)
    load_mw += (converter_mw - base.converter_mw).sum(axis=1)

    # Schedules have their loads in the case's proportions, and a variation of one keeps to those.
    is_usual = np.abs(known.load_q_mvar - grid.share_load(known.load_mw)[1]).max(axis=1) < 1e-6
    unusual = np.flatnonzero(~is_usual | is_usual.all())

    def shared_out(known_values: Floats) -> Floats:
        donors = np.where(is_usual[rows], rows, rng.choice(unusual, count))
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
        _reserves(grid, base, converter_mw, jittered),
    )


def _reserves(
    grid: Grid, base: Scenarios, converter_mw: Floats, jittered: Callable[..., Floats]
) -> Floats:
    """Vary each one's share of the headroom. Shares of 0 and 1, common in schedules, stay."""
    responds, reserve_mw = grid.responds, np.zeros_like(converter_mw)
    before_mw, after_mw = (
        (grid.converter_rating_mw - mw)[:, responds] for mw in (base.converter_mw, converter_mw)
    )
    held_mw = base.reserve_mw[:, responds]
    share = np.divide(held_mw, before_mw, out=np.ones_like(held_mw), where=before_mw > 0)
    varied = jittered(share, np.zeros(1), np.ones(1))
    reserve_mw[:, responds] = after_mw * np.where((share > 0) & (share < 1), varied, share)
    return reserve_mw


def _jittered(
    rng: np.random.Generator, spread: Floats, values: Floats, low: Floats, high: Floats
) -> Floats:
    return np.clip(values + spread * (high - low) * rng.standard_normal(values.shape), low, high)
