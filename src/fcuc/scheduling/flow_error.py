"""Measure the linear flow against the AC power flow."""

from dataclasses import dataclass

import numpy as np

from fcuc.arrays import Floats
from fcuc.errors import InputError
from fcuc.grid.forecast import Forecast
from fcuc.grid.network import Grid
from fcuc.grid.schedule import Schedule
from fcuc.scheduling.flow import (
    FlowSolver,
    SolvedPoint,
    bus_load_mva,
    ends_of,
    linearise_injections,
)
from fcuc.scheduling.network_state import even_point
from fcuc.scheduling.problem import Problem
from fcuc.scheduling.settings import ScheduleSettings


@dataclass(frozen=True)
class FlowError:
    """The largest differences over all periods."""

    voltage_pu: float
    reactive_mvar: float  # injected at a bus
    branch_mva: float


def linear_flow_error(
    grid: Grid, forecast: Forecast, schedule: Schedule, about: Schedule | None = None
) -> FlowError:
    """The error on `schedule` of the flow linearised about another schedule.

    Without one, each period is linearised about an evenly loaded fleet. Scheduling linearises
    again as it closes in, so this is the error of its first step, not of its result.
    """
    problem = Problem(grid, forecast, ScheduleSettings())
    flows = FlowSolver(problem)

    anchors = [even_point(problem, flows, period) for period in range(forecast.periods)]
    if about is not None:
        anchors = flows.solve_all(about)
    errors = []
    for period, (anchor, actual) in enumerate(zip(anchors, flows.solve_all(schedule), strict=True)):
        if anchor is None or actual is None:
            raise InputError(f"period {period + 1} has no AC power flow solution to compare with")
        errors.append(_errors(problem, period, anchor, actual))
    return FlowError(*np.max(errors, axis=0).tolist())


def _errors(problem: Problem, period: int, anchor: SolvedPoint, actual: SolvedPoint) -> Floats:
    grid, count = problem.grid, len(problem.grid.buses)
    before, after = anchor.flow.voltage_pu, actual.flow.voltage_pu
    injected, slopes = linearise_injections(grid, before)
    true_injected, _ = linearise_injections(grid, after)
    wanted = true_injected.real - 1j * bus_load_mva(problem, period).imag / grid.base_mva

    matrix = np.vstack([slopes.real, slopes.imag])
    change = np.concatenate([(wanted - injected).real, (wanted - injected).imag])
    held = grid.unit_bus[actual.on]
    reference = grid.unit_bus[np.argmax(anchor.on * grid.p_max_mw)]
    replaced = np.append(count + held, reference)
    matrix[replaced] = np.eye(2 * count)[replaced]
    change[replaced] = np.append((np.abs(after) - np.abs(before))[held], 0.0)
    step = np.linalg.solve(matrix, change)

    branch_pu = [
        end.power_pu(before)
        + end.slopes(before) @ step[[end.near, end.far, count + end.near, count + end.far]]
        - end.power_pu(after)
        for branch in grid.branches
        for end in ends_of(branch)
    ]
    return np.array(
        [
            np.abs(np.abs(before) + step[count:] - np.abs(after)).max(),
            np.abs((injected + slopes @ step - true_injected).imag).max() * grid.base_mva,
            np.abs(branch_pu).max(initial=0.0) * grid.base_mva,
        ]
    )
