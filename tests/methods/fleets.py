"""Random small fleets with every feature, and their optimum by trying every commitment."""

from dataclasses import replace
from datetime import datetime, timedelta
from itertools import product

import numpy as np
from scipy.optimize import linprog

from fcuc.grid.forecast import Forecast
from tests.toys import unit

PERIODS, PARABOLA_PIECES = 4, 40


def random_fleet(seed, count=3):
    """With a forecast whose last two periods lie in the next day."""
    rng = np.random.default_rng(seed)
    hours = float(rng.choice([1.0, 1.0, 0.5]))

    def sometimes(**fields):
        return fields if rng.random() < 0.55 else {}

    units = []
    for name in "ABCD"[:count]:
        low, high = float(rng.choice([0, 20, 35])), rng.uniform(110, 170)
        slope, start = rng.uniform(10, 30), rng.uniform(50, 300)
        initial_h = rng.choice([None, -3, -1, -0.5, 0.5, 4, 4])
        was_on = initial_h is not None and initial_h > 0
        bends = np.sort(rng.uniform(low + 5, 100, 2)), slope + np.sort(rng.uniform(1, 25, 2))
        details = {
            **sometimes(segments=tuple(zip(*bends, strict=True))),
            **sometimes(quadratic_cost_per_mw2_h=rng.uniform(0.01, 0.1)),
            **sometimes(warm_after_h=rng.choice([1, 1.5]), warm_startup_cost=start + 150),
            **sometimes(cold_after_h=rng.choice([2, 3]), cold_startup_cost=start + 400),
            **sometimes(shutdown_cost=rng.uniform(20, 300)),
            **sometimes(startup_limit_mw=rng.uniform(low, 130)),
            **sometimes(shutdown_limit_mw=rng.uniform(low, 130)),
            **sometimes(energy_mwh_per_day=24 * rng.uniform(50, 100)),
            **(sometimes(initial_p_mw=rng.uniform(low, high)) if was_on else {}),
        }
        plain = unit(name, low, high, rng.uniform(200, 900), slope, start, rng.uniform(40, 150))
        up_h, down_h = hours * rng.choice([1, 1, 2, 3], 2)
        units.append(
            replace(plain, min_up_h=up_h, min_down_h=down_h, initial_h=initial_h, **details)
        )
    shape, first = (PERIODS, count), datetime(2030, 1, 2) - timedelta(hours=2 * hours)
    outage = rng.random(shape) < 0.1
    return units, Forecast(
        rng.uniform(90, 140, PERIODS),
        np.zeros((PERIODS, 0)),
        hours,
        tuple(first + timedelta(hours=t * hours) for t in range(PERIODS)),
        derating_mw=(rng.random(shape) < 0.25) * rng.uniform(30, 70, shape),
        outage=outage,
        must_run=(rng.random(shape) < 0.08) & ~outage,
        reserve_mw=rng.choice([0, 10, 30], PERIODS).astype(float),
    )


def brute_force(units, forecast, fewest=1):
    """Infinite if there is no schedule."""
    histories = [list(_histories(u, g, forecast)) for g, u in enumerate(units)]
    every = list(product(*histories))
    if not every:
        return np.inf
    constant, on, low, high = (np.array([[h[k] for h in each] for each in every]) for k in range(4))
    left_mw, floor = forecast.load_mw - low.sum(axis=1), constant.sum(axis=1)
    possible = (on.sum(axis=1) >= fewest) & (left_mw >= 0)
    possible &= high.sum(axis=1) >= forecast.load_mw + forecast.reserve_mw
    for g in np.argsort([u.marginal_cost_per_mwh for u in units]):  # the merit order is a floor
        taken_mw = np.minimum(left_mw, high[:, g] - low[:, g])
        floor += forecast.period_h * units[g].marginal_cost_per_mwh * taken_mw.sum(axis=1)
        left_mw -= taken_mw
    best = np.inf
    for k in np.argsort(floor):
        if possible[k].all() and floor[k] < best:
            best = min(best, constant[k].sum() + _dispatch_cost(units, forecast, every[k]))
    return best


def _histories(u, g, forecast):
    """Each way that a unit may run: its cost at minimum, its states and bounds, and its falls."""
    hours, out = forecast.period_h, forecast.outage[:, g]
    most = u.p_max_mw - forecast.derating_mw[:, g]
    first = u.startup_limit_mw or u.p_min_mw or u.ramp_up_mw_per_h * hours
    last = u.shutdown_limit_mw or u.p_min_mw
    for on in product([False, True], repeat=PERIODS):
        was_on, held_h = (u.initial_h > 0, abs(u.initial_h)) if u.initial_h else (on[0], 99)
        cost, high = sum(on) * hours * u.fixed_cost_per_h, most * on
        valid = not (out & on).any() and (forecast.must_run[:, g] <= on).all()
        for t in range(PERIODS):
            if on[t] and not was_on:
                valid &= held_h >= u.min_down_h
                prices = (
                    (u.warm_after_h, u.warm_startup_cost),
                    (u.cold_after_h, u.cold_startup_cost),
                )
                cost += max([u.startup_cost, *(c for h, c in prices if c and held_h >= h)])
                high[t] = min(high[t], first)
            elif was_on and not on[t] and not out[t]:
                valid &= held_h >= u.min_up_h and (t > 0 or (u.initial_p_mw or 0) <= last)
                cost += u.shutdown_cost
                high[:t][-1:] = np.minimum(high[:t][-1:], last)
            was_on, held_h = on[t], hours + held_h * (on[t] == was_on)
        derated = [[False, True][: 1 + (on[t] and most[t] < u.p_max_mw)] for t in range(PERIODS)]
        for at_limit in product(*derated) if valid else ():
            yield cost, on, np.where(at_limit, most, u.p_min_mw * np.array(on)), high, at_limit


def _dispatch_cost(units, forecast, chosen):
    """Over each output, its reserve, and its cost above the minimum."""
    size, hours = len(units) * PERIODS, forecast.period_h
    p, reserve, cost = np.eye(3 * size).reshape(3, len(units), PERIODS, -1)
    rows = [(-reserve[:, t].sum(axis=0), -mw) for t, mw in enumerate(forecast.reserve_mw)]
    for g, (u, (_, on, low, high, at_limit)) in enumerate(zip(units, chosen, strict=True)):
        up, down = u.ramp_up_mw_per_h * hours, u.ramp_down_mw_per_h * hours
        mw = np.linspace(
            u.p_min_mw, u.p_max_mw, PARABOLA_PIECES if u.quadratic_cost_per_mw2_h else 2
        )
        mw = np.union1d(mw, [at for at, _ in u.segments])
        starts = [u.p_min_mw, *(at for at, _ in u.segments)]
        prices = np.array([u.marginal_cost_per_mwh, *(price for _, price in u.segments)])
        slopes = prices[np.searchsorted(starts, mw[:-1], side="right") - 1]
        slopes = slopes + u.quadratic_cost_per_mw2_h * (mw[:-1] + mw[1:] - 2 * u.p_min_mw)
        heights = np.cumsum([0, *(slopes * np.diff(mw))])
        for t in range(PERIODS):
            rows += [(-p[g, t], -low[t]), (p[g, t] + reserve[g, t], high[t])]
            if not on[t]:
                continue
            for slope, at, height in zip(slopes, mw, heights, strict=False):
                rows.append((slope * p[g, t] - cost[g, t], slope * at - height))
            if on[t - 1] if t else u.initial_p_mw is not None:
                rise, base = (p[g, t] - p[g, t - 1], 0) if t else (p[g, t], u.initial_p_mw)
                rows.append((rise + reserve[g, t], base + up))
                rows += [(-rise, down - base)] * (not at_limit[t])
            elif not t and (u.initial_h or 1) > 0:
                rows.append((reserve[g, t], up))
        if u.energy_mwh_per_day:
            rows += [(p[g, d : d + 2].sum(axis=0), 2 * u.energy_mwh_per_day / 24) for d in (0, 2)]
    matrix, limits = zip(*rows, strict=True)
    found = linprog(hours * cost.sum(axis=(0, 1)), matrix, limits, p.sum(axis=0), forecast.load_mw)
    return found.fun if found.success else np.inf
