"""The unit commitment, family by family."""

from collections.abc import Sequence

from fcuc.scheduling.encodings.base import Encoding
from fcuc.scheduling.model import balance, commitment, largest, network, objective, output
from fcuc.scheduling.model.variables import Model, Plan
from fcuc.scheduling.network_state import NetworkState


def build_model(
    state: NetworkState,
    encodings: Sequence[Encoding],
    fixed: Plan | None = None,
    periods: int | None = None,
) -> Model:
    model = Model(state.problem, periods or state.problem.forecast.periods, fixed)

    commitment.add_transitions(model)
    if fixed is None:  # a fixed commitment has met these already
        commitment.add_forced_states(model)
        commitment.add_minimum_times(model)
    output.add_output_limits(model)
    output.add_ramps(model)

    balance.add_balance(model, state)
    balance.add_curtailment(model, state)
    balance.add_reserve(model)
    network.add_network(model, state)
    network.add_exclusions(model, state)

    if any(encoding.needs_largest_unit for encoding in encodings):
        largest.add_largest_unit(model)
    for encoding in encodings:
        encoding.add_to(model)

    objective.add_objective(model)
    return model
