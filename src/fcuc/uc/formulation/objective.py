"""Costs."""

import pyomo.environ as pyo

from fcuc.uc.formulation.variables import Expression, Model, weighted


def running_cost(model: Model, t: int) -> Expression:
    """`fixed u + marginal (P - Pmin u)`, summed over the units, and the price of load shed."""
    problem = model.problem
    return weighted(problem.no_load_cost, model.on[t]) + weighted(problem.mw_cost, model.mw[t])


def add_objective(model: Model) -> None:
    model.pyomo.cost = pyo.Expression(
        expr=sum(
            running_cost(model, t) + weighted(model.problem.startup_cost, model.start[t])
            for t in range(model.periods)
        )
    )
    model.pyomo.objective = pyo.Objective(expr=model.pyomo.cost + sum(model.penalties))
