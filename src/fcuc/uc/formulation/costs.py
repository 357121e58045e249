"""The costs that need variables of their own: curves, and starts by time offline."""

from collections import defaultdict

import numpy as np

from fcuc.uc.formulation.output import held_back_mw
from fcuc.uc.formulation.variables import Expression, Model, total, weighted
from fcuc.uc.problem import initially_on, startup_steps


def add_cost_curves(model: Model) -> None:
    """The output beyond a kink at `b` is `e >= P - b u`, and it pays the rise in slope.

    A start or stop that holds the unit under `b` lowers `b`, which tightens the relaxation.
    """
    kinks = model.problem.kinks
    beyond_mw = model.continuous(0.0, np.full((model.periods, len(kinks.unit)), np.inf))
    for k, (g, at_mw) in enumerate(zip(kinks.unit.tolist(), kinks.at_mw.tolist(), strict=True)):
        for t, edges in enumerate(held_back_mw(model, g, np.full(model.periods, at_mw))):
            for edge_mw in edges:
                model.add(beyond_mw[t, k] >= model.p_mw[t, g] - at_mw * model.on[t, g] + edge_mw)
    if len(kinks.unit):
        model.curve_costs = [weighted(kinks.rise, of_period) for of_period in beyond_mw]


def add_switching_costs(model: Model) -> None:
    """A stop has its cost, unless an outage forces it, and a start that is not hot costs more."""
    for g, unit in enumerate(model.problem.grid.units):
        if unit.shutdown_cost:
            chosen = ~model.problem.outage[: model.periods, g]
            model.switching_costs.append(unit.shutdown_cost * total(model.stop[chosen, g]))
        if startup_steps(unit)[-1][1] > unit.startup_cost:
            model.switching_costs.append(_cooling_cost(model, g))


def _cooling_cost(model: Model, g: int) -> Expression:
    """Every start is cold, less a rebate where it is paired with a recent stop.

    Each start and each stop is in at most one pair. The latest stop gives the largest rebate.
    """
    unit, period_h = model.problem.grid.units[g], model.problem.forecast.period_h
    steps = startup_steps(unit)
    cold_h, cold_cost = steps[-1]
    stops = [(s * period_h, model.stop[s, g]) for s in range(model.periods)]
    if initially_on(unit) is False and unit.initial_h is not None and unit.initial_h < 0:
        stops.append((unit.initial_h, 1))
    least_h = max(unit.min_down_h, 1e-6)
    cost, of_stop = (cold_cost - unit.startup_cost) * total(model.start[:, g]), defaultdict(list)
    for t in (t for t in range(model.periods) if model.start[t, g].ub):
        off_h = {s: t * period_h - at_h + 1e-9 for s, (at_h, _) in enumerate(stops)}
        if recent := [s for s, hours in off_h.items() if least_h <= hours < cold_h]:
            pairs = model.continuous(0.0, np.ones(len(recent)))
            model.add(total(pairs) <= model.start[t, g])
            costs = [max(cost for after_h, cost in steps if after_h <= off_h[s]) for s in recent]
            cost += weighted(np.array(costs) - cold_cost, pairs)
            for s, pair in zip(recent, pairs, strict=True):
                of_stop[s].append(pair)
    for s, paired in of_stop.items():
        model.add(total(paired) <= stops[s][1])
    return cost
