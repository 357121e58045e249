"""What AC power flows have taught the model so far: losses, limits that bind, dead ends."""

from dataclasses import dataclass, field

import numpy as np

from fcuc.arrays import Bools, Floats
from fcuc.grid.schedule import Schedule
from fcuc.scheduling.flow import FlowSolver, SolvedPoint
from fcuc.scheduling.network_limits import (
    lacks_support,
    overloaded_branches,
    strained_units,
    supporting_units,
)
from fcuc.scheduling.problem import Problem

_BALANCED_MW = 0.03
_FAILURES_ALLOWED = 4  # in a period, before firmer and less exact rows are added
_STEP_SHRINK = 0.4
_SHORTEST_STEP_MW = 2.0
_WIND_RETREAT = 0.8
_LITTLE_WIND = 0.05  # of the load


@dataclass(frozen=True, eq=False)
class Exclusion:
    """The commitment must differ from `on` in at least one of `units`."""

    on: Bools
    units: Bools


@dataclass(eq=False)
class PeriodState:
    loss_mw: float
    wind_ceiling_mw: float
    anchor: SolvedPoint | None = None  # set once a limit is broken; the flow is linearised here
    step_limit_mw: float | None = None  # how far from the anchor a dispatch may go
    watched_branches: set[int] = field(default_factory=set)
    excluded: list[Exclusion] = field(default_factory=list)
    fewest_online: int = 1
    failures: int = 0

    @property
    def flow_shapes_commitment(self) -> bool:
        """Otherwise its rows, which slow the MILP badly, enter only at a fixed commitment."""
        return bool(self.watched_branches or self.failures)


class NetworkState:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.flows = FlowSolver(problem)
        self.periods = []
        for period, wind_mw in enumerate(problem.available_wind_mw.tolist()):
            point = even_point(problem, self.flows, period)
            self.periods.append(PeriodState(point.flow.loss_mw if point else 0.0, wind_mw))
        self._first_loss_mw: list[float] = self.loss_mw.tolist()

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

    def update_losses(self, points: list[SolvedPoint]) -> bool:
        """Say whether any period's losses were off."""
        off = np.abs([point.flow.loss_mw for point in points] - self.loss_mw) > _BALANCED_MW
        for period in np.flatnonzero(off):
            self.periods[period].loss_mw = points[period].flow.loss_mw
        return bool(off.any())

    def relinearise(self, points: list[SolvedPoint], closing_in: bool) -> bool:
        """Anchor the linear flow at each point that breaks a limit, and say if there was one.

        At first, anchors also follow points that keep the limits. When `closing_in`, each step
        must instead be shorter than the last, or the LP could swing between two corners.
        """
        moved = False
        for state, point in zip(self.periods, points, strict=True):
            overloaded = overloaded_branches(self.problem, point)
            step_mw = state.anchor.distance_mw(point) if state.anchor else 0.0
            stale = not closing_in and step_mw > _SHORTEST_STEP_MW
            if stale or overloaded or lacks_support(self.problem, point):
                if closing_in and state.anchor:
                    state.step_limit_mw = max(_STEP_SHRINK * step_mw, _SHORTEST_STEP_MW)
                state.anchor, moved = point, True
                state.watched_branches |= overloaded
        return moved

    def lift_step_limits(self) -> None:
        for state in self.periods:
            state.step_limit_mw = None

    def give_up(self, schedule: Schedule, points: list[SolvedPoint | None]) -> list[int]:
        """Learn from a commitment that had no dispatch. Gives the periods the network spoilt."""
        spoilt = []
        for period, point in enumerate(points):
            if point is None or lacks_support(self.problem, point):
                self._demand_support(period, schedule, point)
            elif overloaded_branches(self.problem, point):
                self._count_failure(period, point.on)
            else:
                self.periods[period].loss_mw = point.flow.loss_mw
                continue
            spoilt.append(period)
        return spoilt

    def _demand_support(self, period: int, schedule: Schedule, point: SolvedPoint | None) -> None:
        """Have a unit run that supports the voltage, as AC power flows show.

        Far from its anchor the linear flow says little, so it is only the second choice here.
        """
        state, on = self.periods[period], schedule.on[period]
        supporting = supporting_units(self.problem, self.flows, schedule, period)
        wind_mw = float(schedule.wind_mw[period].sum())
        state.loss_mw, state.anchor = self._first_loss_mw[period], None
        if supporting.any():
            if point is not None:
                supporting |= strained_units(self.problem, point)  # stopping these may help too
            state.excluded.append(Exclusion(on, supporting))
            if len(state.excluded) >= _FAILURES_ALLOWED and not (supporting & on).any():
                state.fewest_online = max(state.fewest_online, int(on.sum()) + 1)
        elif point is not None:
            state.anchor = point
            self._count_failure(period, on)
        elif wind_mw > _LITTLE_WIND * self.problem.forecast.load_mw[period]:
            state.wind_ceiling_mw = _WIND_RETREAT * wind_mw
        else:
            state.excluded.append(Exclusion(on, np.ones(len(on), bool)))

    def _count_failure(self, period: int, on: Bools) -> None:
        """Linearising about one pattern and then another could otherwise go on for ever."""
        state = self.periods[period]
        state.failures += 1
        if state.failures >= _FAILURES_ALLOWED:
            state.excluded.append(Exclusion(on, np.ones(len(on), bool)))


def even_point(problem: Problem, flows: FlowSolver, period: int) -> SolvedPoint | None:
    """Every unit at the same share of its capacity: a first guess that needs no schedule."""
    grid, load_mw = problem.grid, problem.forecast.load_mw[period]
    thermal_mw = max(load_mw - problem.available_wind_mw[period], 0.4 * load_mw)
    p_mw = grid.p_max_mw * thermal_mw / grid.p_max_mw.sum()
    wind_mw = problem.share_wind(period, np.array([load_mw - thermal_mw]))[0]
    return flows.solve(period, np.ones(len(p_mw), bool), p_mw, wind_mw)
