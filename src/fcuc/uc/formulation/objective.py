"""Costs."""

import pyomo.environ as pyo

from fcuc.uc.formulation.variables import Expression, Model, weighted


def running_cost(model: Model, t: int) -> Expression:
    """Each unit's `fixed u + marginal (P - Pmin u)` and kinks, and the price of load shed."""
    problem = model.problem
    linear = weighted(problem.no_load_cost, model.on[t]) + weighted(problem.mw_cost, model.mw[t])
    return linear + model.curve_costs[t]


def add_objective(model: Model) -> None:
    model.pyomo.cost = pyo.Expression(
        expr=sum(
            running_cost(model, t) + weighted(model.problem.startup_cost, model.start[t])
            for t in range(model.periods)
        )
        + sum(model.switching_costs)
        + model.problem.end_cost(model.on[-1])
    )
    model.pyomo.objective = pyo.Objective(expr=model.pyomo.cost + sum(model.penalties))
