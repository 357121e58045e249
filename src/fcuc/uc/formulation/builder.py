"""The unit commitment, family by family. Its callers add the balance and the security limits."""

from fcuc.security.points import Points
from fcuc.uc.formulation import (
    balance,
    commitment,
    costs,
    forecast_error,
    largest_unit,
    output,
    storage,
)
from fcuc.uc.formulation.own_constraints import add_own_constraints
from fcuc.uc.formulation.variables import Model
from fcuc.uc.problem import Problem


def build_model(problem: Problem, fixed: Points | None = None, periods: int | None = None) -> Model:
    model = Model(problem, periods or problem.forecast.periods, fixed)
    commitment.add_transitions(model)
    if fixed is None:  # a fixed commitment has met these already
        commitment.add_forced_states(model)
        commitment.add_minimum_times(model)
        costs.add_cost_curves(model)  # a dispatch has these two in its blocks
        forecast_error.add_room(model)
    costs.add_switching_costs(model)
    balance.add_reserve(model)
    output.add_output_limits(model)
    output.add_ramps(model)
    output.add_energy_budgets(model)
    if fixed is None and problem.is_detailed:
        output.add_trajectories(model)
    storage.add_storage(model)
    if problem.by_leader:
        largest_unit.add_largest_unit(model)
    add_own_constraints(model)
    return model
