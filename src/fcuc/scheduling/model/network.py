"""The linearised AC flow, in the periods where an AC power flow has broken a limit."""

import numpy as np

from fcuc.scheduling.flow import SolvedPoint, bus_load_mva, ends_of, linearise_injections
from fcuc.scheduling.model.variables import Model, Variables, distance, total, weighted
from fcuc.scheduling.network_state import NetworkState

_REACTIVE_RANGE = 5.0  # times its rating, for a unit with no reactive limits
_RATING_FACES = 12
_AIM_INSIDE_PU = 5e-4  # leaves room for the linear flow's error


def add_network(model: Model, network: NetworkState) -> None:
    for t, state in enumerate(network.periods[: model.periods]):
        if state.anchor is not None and (model.fixed is not None or state.flow_shapes_commitment):
            step = _voltage_steps(model, state.anchor)
            q_mvar = _add_voltage_control(model, t, state.anchor, step)
            _add_bus_balances(model, t, state.anchor, step, q_mvar)
            _add_branch_limits(model, state.anchor, step, state.watched_branches)
            if model.fixed is not None and state.step_limit_mw is not None:
                _limit_step(model, t, state.anchor, state.step_limit_mw)


def add_exclusions(model: Model, network: NetworkState) -> None:
    """Keep away from the patterns that had no acceptable AC solution."""
    for t, state in enumerate(network.periods[: model.periods]):
        model.add(total(model.on[t]) >= state.fewest_online)
        for excluded in state.excluded:
            model.add(distance(model.on[t, excluded.units], excluded.on[excluded.units]) >= 1)


def _limit_step(model: Model, t: int, anchor: SolvedPoint, limit_mw: float) -> None:
    anchor_mw = np.append(anchor.flow.p_mw, anchor.wind_mw).tolist()
    for output, at_mw in zip([*model.p_mw[t], *model.wind_mw[t]], anchor_mw, strict=True):
        model.add((at_mw - limit_mw, output, at_mw + limit_mw))


def _voltage_steps(model: Model, anchor: SolvedPoint) -> Variables:
    """Each angle's change from the anchor, then each magnitude's, within the voltage limits."""
    settings, magnitude = model.problem.settings, np.abs(anchor.flow.voltage_pu)
    turn = np.full(len(magnitude), 2 * np.pi)
    turn[_reference_bus(model, anchor)] = 0.0
    inside_pu = np.full(len(magnitude), _AIM_INSIDE_PU)
    inside_pu[model.problem.grid.unit_bus] = 0.0  # a set-point may lie on a limit
    lower = np.concatenate([-turn, settings.v_min_pu + inside_pu - magnitude])
    upper = np.concatenate([turn, settings.v_max_pu - inside_pu - magnitude])
    return model.continuous(lower, upper)


def _add_voltage_control(model: Model, t: int, anchor: SolvedPoint, step: Variables) -> Variables:
    """An online unit holds its set-point and shares its bus's reactive power by rating."""
    grid, settings = model.problem.grid, model.problem.settings
    rating_mva = np.array([machine.rating_mva for machine in grid.machines])
    q_mvar = model.continuous(-_REACTIVE_RANGE * rating_mva, _REACTIVE_RANGE * rating_mva)
    loading = model.continuous(-_REACTIVE_RANGE, np.full(len(rating_mva), _REACTIVE_RANGE))
    for g, (unit, machine) in enumerate(zip(grid.units, grid.machines, strict=True)):
        on, bus = model.on[t, g], grid.unit_bus[g]
        model.add(q_mvar[g] >= (q_mvar[g].lb if unit.q_min_mvar is None else unit.q_min_mvar) * on)
        model.add(q_mvar[g] <= (q_mvar[g].ub if unit.q_max_mvar is None else unit.q_max_mvar) * on)
        offset_pu = float(abs(anchor.flow.voltage_pu[bus])) - machine.v_set_pu
        error_pu = step[len(grid.buses) + bus] + offset_pu
        model.add(error_pu <= (settings.v_max_pu - machine.v_set_pu) * (1 - on))
        model.add(error_pu >= (settings.v_min_pu - machine.v_set_pu) * (1 - on))
        neighbours = np.flatnonzero(grid.unit_bus == bus)
        if len(neighbours) > 1:
            unequal = q_mvar[g] / machine.rating_mva - loading[neighbours[0]]
            model.add(unequal <= _REACTIVE_RANGE * (1 - on))
            model.add(unequal >= -_REACTIVE_RANGE * (1 - on))
    return q_mvar


def _add_bus_balances(
    model: Model, t: int, anchor: SolvedPoint, step: Variables, q_mvar: Variables
) -> None:
    """`S0 + dS/dangle step + dS/dV step = generation - load` at each bus.

    The system's balance stands in for the reference bus's active power.
    """
    grid = model.problem.grid
    injected_pu, slopes_pu = linearise_injections(grid, anchor.flow.voltage_pu)
    needed_mva = injected_pu * grid.base_mva + bus_load_mva(model.problem, t)
    reference = _reference_bus(model, anchor)
    for bus, slopes in enumerate(slopes_pu * grid.base_mva):
        units, farms = grid.unit_bus == bus, grid.farm_bus == bus
        model.add(weighted(slopes.imag, step, needed_mva[bus].imag) == total(q_mvar[units]))
        if bus != reference:
            given_mw = total([*model.p_mw[t, units], *model.wind_mw[t, farms]])
            model.add(weighted(slopes.real, step, needed_mva[bus].real) == given_mw)


def _add_branch_limits(
    model: Model, anchor: SolvedPoint, step: Variables, branches: set[int]
) -> None:
    """A polygon around `|S| <= rating`, with one face square to the anchor's flow."""
    grid, voltage_pu = model.problem.grid, anchor.flow.voltage_pu
    count = len(grid.buses)
    for branch in (grid.branches[index] for index in sorted(branches)):
        for end in ends_of(branch):
            power_mva = end.power_pu(voltage_pu) * grid.base_mva
            slopes = end.slopes(voltage_pu) * grid.base_mva
            steps = step[[end.near, end.far, count + end.near, count + end.far]]
            for face in range(_RATING_FACES):
                turn = np.exp(-1j * (np.angle(power_mva) + 2 * np.pi * face / _RATING_FACES))
                along_mva = weighted((turn * slopes).real, steps, (turn * power_mva).real)
                model.add(along_mva <= branch.rating_mva)


def _reference_bus(model: Model, anchor: SolvedPoint) -> int:
    grid = model.problem.grid
    return int(grid.unit_bus[np.argmax(anchor.on * grid.p_max_mw)])
