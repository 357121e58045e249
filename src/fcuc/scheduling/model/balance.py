"""Power balance, wind curtailment and spinning reserve."""

import numpy as np

from fcuc.scheduling.model.variables import Model, total, weighted
from fcuc.scheduling.network_state import NetworkState

_UNEVEN_CURTAILMENT_COST = 1e-3  # for each MW: enough to break ties, too little to change a cost


def add_balance(model: Model, network: NetworkState) -> None:
    """`sum P + sum W = load + losses`, with the losses of the latest AC power flow."""
    for t, load_mw in enumerate(model.problem.forecast.load_mw[: model.periods].tolist()):
        model.pyomo.loss_mw[t] = network.periods[t].loss_mw
        model.add(total([*model.p_mw[t], *model.wind_mw[t]]) == load_mw + model.pyomo.loss_mw[t])


def add_curtailment(model: Model, network: NetworkState) -> None:
    """Farms are curtailed in proportion, unless a limit or a cost says otherwise."""
    problem = model.problem
    for t in np.flatnonzero(problem.available_wind_mw[: model.periods] > 0).tolist():
        delivered_mw = total(model.wind_mw[t])
        model.add(delivered_mw <= network.periods[t].wind_ceiling_mw)
        favoured_mw = model.continuous(0.0, problem.forecast.wind_mw[t])
        for f, share in enumerate(problem.share_wind(t, np.ones(1))[0].tolist()):
            model.add(favoured_mw[f] >= model.wind_mw[t, f] - share * delivered_mw)
        model.penalties.append(_UNEVEN_CURTAILMENT_COST * total(favoured_mw))


def add_reserve(model: Model) -> None:
    """`sum (Pmax u - P) >= reserve`."""
    problem = model.problem
    for t, reserve_mw in enumerate(problem.reserve_mw[: model.periods].tolist()):
        if reserve_mw > 0:
            capacity_mw = weighted(problem.grid.p_max_mw, model.on[t])
            model.add(capacity_mw - total(model.p_mw[t]) >= reserve_mw)
