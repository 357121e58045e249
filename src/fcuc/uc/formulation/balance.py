"""Power balance, wind curtailment and spinning reserve."""

import numpy as np

from fcuc.uc.formulation.variables import Expression, Model, total, weighted

RESERVE = "reserve"
_UNEVEN_CURTAILMENT_COST = 1e-3  # for each MW: enough to break ties, too little to change a cost


def add_balance(model: Model, t: int, loss_mw: Expression) -> None:
    """`sum P + sum W + sum B + shed = load + losses`."""
    supply_mw = weighted(model.problem.columns.supplies, model.mw[t])
    model.add(supply_mw == float(model.problem.forecast.load_mw[t]) + loss_mw)


def add_curtailment(model: Model) -> None:
    """Farms are curtailed in proportion, unless a limit or a cost says otherwise."""
    problem = model.problem
    for t in np.flatnonzero(problem.available_wind_mw[: model.periods] > 0).tolist():
        available_mw, delivered_mw = problem.forecast.wind_mw[t], total(model.wind_mw[t])
        favoured_mw = model.continuous(0.0, available_mw)
        for f, share in enumerate((available_mw / available_mw.sum()).tolist()):
            model.add(favoured_mw[f] >= model.wind_mw[t, f] - share * delivered_mw)
        model.penalties.append(_UNEVEN_CURTAILMENT_COST * total(favoured_mw))


def add_reserve(model: Model) -> None:
    """`sum R >= reserve`. It is soft at a fixed commitment, where the true losses may forbid it."""
    problem = model.problem
    for t, reserve_mw in enumerate(problem.reserve_mw[: model.periods].tolist()):
        if reserve_mw > 0:
            held_mw = total(model.reserve_mw[t])
            if model.fixed is not None:
                held_mw += float(problem.forecast.load_mw[t]) * model.slack(t, RESERVE)
            model.add(held_mw >= reserve_mw)
