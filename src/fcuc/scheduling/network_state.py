"""What AC power flows have taught the model so far: losses, limits that bind, dead ends."""

from dataclasses import dataclass, field

import numpy as np

from fcuc.arrays import Bools, Floats
from fcuc.grid.powerflow import PowerFlow
from fcuc.grid.schedule import Schedule
from fcuc.scheduling.flow import FlowSolver, SolvedPoint, ends_of
from fcuc.scheduling.problem import Problem

_VOLTAGE_TOLERANCE_PU = 1e-4
_REACTIVE_TOLERANCE_MVAR = 0.1
_RATING_TOLERANCE = 1e-3
_TRIES_AT_ONE_SIZE = 2  # failed patterns in a period before it must commit more units
_WIND_RETREAT = 0.8


@dataclass(eq=False)
class PeriodState:
    loss_mw: float
    wind_ceiling_mw: float
    anchor: SolvedPoint | None = None  # set once a limit is broken; the flow is linearised here
    watched_branches: set[int] = field(default_factory=set)
    excluded: list[Bools] = field(default_factory=list)
    fewest_online: int = 1


class NetworkState:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.flows = FlowSolver(problem)
        self.periods = []
        for period, wind_mw in enumerate(problem.available_wind_mw.tolist()):
            point = even_point(problem, self.flows, period)
            self.periods.append(PeriodState(point.flow.loss_mw if point else 0.0, wind_mw))

    @property
    def loss_mw(self) -> Floats:
        return np.array([state.loss_mw for state in self.periods])

    def demand_mw(self, period: int) -> float:
        return float(self.problem.forecast.load_mw[period]) + self.periods[period].loss_mw

    def thermal_mw(self, period: int) -> float:
        """The least that the units must give together."""
        return self.demand_mw(period) - self.periods[period].wind_ceiling_mw

    def assume_losses_of(self, schedule: Schedule) -> None:
        given_mw = schedule.p_mw.sum(axis=1) + schedule.wind_mw.sum(axis=1)
        for state, loss_mw in zip(
            self.periods, given_mw - self.problem.forecast.load_mw, strict=True
        ):
            state.loss_mw = float(loss_mw)

    def watch(self, period: int, point: SolvedPoint) -> bool:
        """If the point breaks a network limit, linearise the period's flow there and say so."""
        overloaded = self._overloaded(point.flow)
        if not overloaded and self._voltages_hold(point.flow) and self._reactive_holds(point):
            return False
        self.periods[period].anchor = point
        self.periods[period].watched_branches |= overloaded
        return True

    def exclude(self, period: int, on: Bools, wind_mw: float) -> None:
        """Steer the period away from a point that has no acceptable AC solution."""
        state, grid = self.periods[period], self.problem.grid
        spare = ~on & ~self.problem.forced_off[period]
        room_mw = self.problem.forecast.load_mw[period] - grid.p_min_mw[on].sum()
        can_grow = bool((grid.p_min_mw[spare] <= room_mw).any())
        if not can_grow and wind_mw > 0.05 * self.problem.forecast.load_mw[period]:
            state.wind_ceiling_mw = _WIND_RETREAT * wind_mw
            return
        state.excluded.append(on)
        if can_grow and len(state.excluded) >= _TRIES_AT_ONE_SIZE:
            state.fewest_online = max(state.fewest_online, int(on.sum()) + 1)

    def _voltages_hold(self, flow: PowerFlow) -> bool:
        settings, magnitude = self.problem.settings, np.abs(flow.voltage_pu)
        excess_pu = max(settings.v_min_pu - magnitude.min(), magnitude.max() - settings.v_max_pu)
        return bool(excess_pu <= _VOLTAGE_TOLERANCE_PU)

    def _reactive_holds(self, point: SolvedPoint) -> bool:
        for index in np.flatnonzero(point.on):
            unit, q_mvar = self.problem.grid.units[index], point.flow.q_mvar[index]
            if unit.q_min_mvar is not None and q_mvar < unit.q_min_mvar - _REACTIVE_TOLERANCE_MVAR:
                return False
            if unit.q_max_mvar is not None and q_mvar > unit.q_max_mvar + _REACTIVE_TOLERANCE_MVAR:
                return False
        return True

    def _overloaded(self, flow: PowerFlow) -> set[int]:
        grid = self.problem.grid
        return {
            index
            for index, branch in enumerate(grid.branches)
            if self.problem.settings.line_limits and branch.rating_mva
            for end in ends_of(branch)
            if abs(end.power_pu(flow.voltage_pu)) * grid.base_mva
            > branch.rating_mva * (1 + _RATING_TOLERANCE)
        }


def even_point(problem: Problem, flows: FlowSolver, period: int) -> SolvedPoint | None:
    """Every unit at the same share of its capacity: a first guess that needs no schedule."""
    grid, load_mw = problem.grid, problem.forecast.load_mw[period]
    thermal_mw = max(load_mw - problem.available_wind_mw[period], 0.4 * load_mw)
    p_mw = grid.p_max_mw * thermal_mw / grid.p_max_mw.sum()
    wind_mw = problem.share_wind(period, np.array([load_mw - thermal_mw]))[0]
    return flows.solve(period, np.ones(len(p_mw), bool), p_mw, wind_mw)
