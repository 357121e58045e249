"""The sample space of a large fleet: hours run near the merit order, with little in hand.

Random commitments of a hundred units lie far from any that a scheduler picks. Here costs are
scattered, by kind of unit and by unit, so that every kind is seen in and out of merit.
"""

from dataclasses import replace

import numpy as np

from fcuc.arrays import Bools, Floats
from fcuc.grid.contingency import ContingencySet
from fcuc.grid.forecast import Forecast
from fcuc.grid.network import Grid
from fcuc.grid.scenarios import NO_TRIP, Scenarios
from fcuc.grid.study import Study
from fcuc.labeling.converter_space import draw_outputs, draw_reserves

_LOSS_SHARE = 0.02  # of the load; the simulator's power flow settles the rest
# Standard deviations of the logarithm of a cost.
_KIND_SPREAD, _UNIT_SPREAD = 0.45, 0.25
_HEADROOM = (1.0, 4.5)  # committed, in multiples of the largest loss
_LARGEST = (0.4, 1.0)  # the loss that outputs are held to, as a share of the largest unit's
_MOST_HELD_BACK = 0.3  # of a unit's capacity
_ANY_LOSS_SHARE = 0.15  # of the trips; the others are of the larger infeeds


def draw_hours(study: Study, rng: np.random.Generator, count: int) -> Forecast:
    """Hours of the study's history, each with the wind of another. Without one, random weather."""
    grid, history = study.grid, study.history
    if history is None:
        weather_mw = draw_outputs(grid, rng, count)[:, : len(grid.farms)]
        return Forecast(rng.uniform(*study.load_range_mw, count), weather_mw)
    hours, others = rng.integers(history.periods, size=(2, count))
    is_solar = [farm.solar for farm in grid.farms]
    weather_mw = np.where(is_solar, history.wind_mw[hours], history.wind_mw[others])
    return replace(history.picked(hours), wind_mw=weather_mw, budget_mwh=None)


def draw_points(study: Study, rng: np.random.Generator, count: int) -> Scenarios:
    """Those of `count` hours that their units can balance, with no contingency yet."""
    grid, hours, each = study.grid, draw_hours(study, rng, count), np.arange(count)
    derating_mw = hours.deratings_mw(grid, each)
    high_mw = np.maximum(grid.p_max_mw - derating_mw, grid.p_min_mw)
    may_run = np.ones(high_mw.shape, bool) if hours.outage is None else ~hours.outage
    must_run = [unit.must_run for unit in grid.units] if hours.must_run is None else hours.must_run
    must_run = may_run & must_run

    largest_mw = grid.p_max_mw.max() * rng.uniform(*_LARGEST, (count, 1))
    largest_mw *= np.where(rng.random((count, 1)) < 0.5, 1 / np.mean(_LARGEST), 1.0)
    wind_mw = np.minimum(hours.wind_mw, largest_mw * rng.uniform(0.85, 1.05, hours.wind_mw.shape))
    battery_mw = draw_outputs(grid, rng, count)[:, len(grid.farms) :]
    needed_mw = hours.load_mw * (1 + _LOSS_SHARE) - battery_mw.sum(axis=1)

    scatter = _scatter(grid, rng, count)
    loss_mw = np.minimum(largest_mw[:, 0], grid.p_max_mw.max())
    wanted_mw = (needed_mw - wind_mw.sum(axis=1)).clip(min=0.0)
    wanted_mw += loss_mw * rng.uniform(*_HEADROOM, count)
    cost = np.where(must_run, -np.inf, _average_costs(grid) * scatter)
    on = _committed(cost, np.where(may_run, high_mw, 0.0), wanted_mw, loss_mw * _HEADROOM[0], grid)
    is_condenser = (grid.p_max_mw == 0) & (rng.random(on.shape) < 0.8)
    on = may_run & (np.where(grid.p_max_mw == 0, is_condenser, on) | must_run)

    low_mw = on * grid.p_min_mw
    held_back = _MOST_HELD_BACK * rng.random((count, 1)) * rng.uniform(0, 1.5, on.shape)
    top_mw = on * np.minimum(high_mw - held_back * high_mw, largest_mw).clip(min=grid.p_min_mw)
    # Farms join the merit order at no cost, in a random order, as curtailment falls unevenly.
    marginal = np.array([unit.marginal_cost_per_mwh for unit in grid.units]) * scatter**0.5
    order = np.hstack([marginal + rng.random(on.shape), rng.random(wind_mw.shape)])
    left_mw = needed_mw - low_mw.sum(axis=1)
    added_mw = _filled(order, np.hstack([top_mw - low_mw, wind_mw]), left_mw)
    p_mw, wind_mw = low_mw + added_mw[:, : on.shape[1]], added_mw[:, on.shape[1] :]
    p_mw += _filled(marginal, on * high_mw - p_mw, left_mw - added_mw.sum(axis=1))

    reserve_mw = draw_reserves(grid, rng, np.hstack([wind_mw, battery_mw]))
    load_p_mw, load_q_mvar = hours.loads(grid, each, hours.load_mw)
    others = grid.events, battery_mw, reserve_mw, on * derating_mw
    points = Scenarios(on, p_mw, wind_mw, load_p_mw, load_q_mvar, np.full(count, NO_TRIP), *others)
    balances = np.abs(p_mw.sum(axis=1) + wind_mw.sum(axis=1) - needed_mw) < 1e-6 * hours.load_mw
    return points[balances & (on @ (grid.p_max_mw > 0).astype(int) >= 2)]


def with_losses(
    grid: Grid, points: Scenarios, rule: ContingencySet, rng: np.random.Generator
) -> Scenarios:
    """A contingency for each point: mostly a large infeed, since only those come near a limit."""
    counted = rule.counted(points.on, points.p_mw, points.converter_mw, grid.events)
    size = points.output_mw.clip(min=0.0) / points.output_mw.max(axis=1, keepdims=True)
    chance = counted * np.hstack([size**4, np.ones((len(points), len(grid.events)))]) + 1e-12
    chance *= (1 - _ANY_LOSS_SHARE) / chance.sum(axis=1, keepdims=True)
    chance += _ANY_LOSS_SHARE / counted.sum(axis=1, keepdims=True)
    score = np.where(counted, np.log(chance) + rng.gumbel(size=chance.shape), -np.inf)
    return replace(points, lost=score.argmax(axis=1))


def scattered(grid: Grid, rng: np.random.Generator, strength: float) -> Floats:
    """A factor for each unit's costs."""
    return _scatter(grid, rng, 1)[0] ** strength


def _scatter(grid: Grid, rng: np.random.Generator, rows: int) -> Floats:
    kinds = np.unique([f"{u.kind} {u.p_max_mw}" for u in grid.units], return_inverse=True)[1]
    by_kind = rng.normal(0, _KIND_SPREAD, (rows, kinds.max() + 1))[:, kinds]
    return np.exp(by_kind + rng.normal(0, _UNIT_SPREAD, by_kind.shape))


def _average_costs(grid: Grid) -> Floats:
    """At full output. None is nil, so that scattering can put any unit out of merit."""
    fixed, marginal = np.array(
        [(u.fixed_cost_per_h, u.marginal_cost_per_mwh) for u in grid.units]
    ).T
    costs = (fixed + marginal * (grid.p_max_mw - grid.p_min_mw)) / np.maximum(grid.p_max_mw, 1.0)
    middle = max(float(np.median(np.abs(costs))), 1e-6)
    return np.clip(costs, middle / 2, 2 * middle)


def _committed(
    cost: Floats, high_mw: Floats, wanted_mw: Floats, least_range_mw: Floats, grid: Grid
) -> Bools:
    """The cheapest units that have the capacity wanted, and some room above their minimum."""
    range_mw = (high_mw - grid.p_min_mw).clip(min=0.0)
    return (_filled(cost, high_mw, wanted_mw) > 0) | (_filled(cost, range_mw, least_range_mw) > 0)


def _filled(cost: Floats, room_mw: Floats, needed_mw: Floats) -> Floats:
    """By row: what each column gives, the cheapest first, towards what is needed."""
    order = np.argsort(cost, axis=1, kind="stable")
    sorted_mw = np.take_along_axis(room_mw, order, axis=1)
    before_mw = sorted_mw.cumsum(axis=1) - sorted_mw
    given_mw = np.empty_like(room_mw)
    np.put_along_axis(given_mw, order, (needed_mw[:, None] - before_mw).clip(0, sorted_mw), axis=1)
    return given_mw
