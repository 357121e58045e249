"""The AC power flow of a period, and its linearisation about a solved point."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fcuc.arrays import Bools, Complexes, Floats
from fcuc.grid.network import Branch, Grid
from fcuc.grid.powerflow import PowerFlow, solve_power_flow
from fcuc.grid.scenarios import NO_TRIP, Scenarios
from fcuc.grid.schedule import Schedule
from fcuc.scheduling.problem import Problem


@dataclass(frozen=True, eq=False)
class SolvedPoint:
    on: Bools
    wind_mw: Floats
    flow: PowerFlow

    def distance_mw(self, other: "SolvedPoint") -> float:
        """The largest change in a unit's or farm's output."""
        moved_mw = np.append(self.flow.p_mw - other.flow.p_mw, self.wind_mw - other.wind_mw)
        return float(np.abs(moved_mw).max())


@dataclass(frozen=True)
class BranchEnd:
    """One end of a branch, where the power `V_near conj(y_own V_near + y_mutual V_far)` enters."""

    near: int
    far: int
    y_own_pu: complex
    y_mutual_pu: complex

    def power_pu(self, voltage_pu: Complexes) -> complex:
        near, far = voltage_pu[self.near], voltage_pu[self.far]
        return complex(near * np.conj(self.y_own_pu * near + self.y_mutual_pu * far))

    def slopes(self, voltage_pu: Complexes) -> Complexes:
        """Of the power, by the near and far angle, then the near and far magnitude."""
        near, far = voltage_pu[self.near], voltage_pu[self.far]
        mutual = near * np.conj(self.y_mutual_pu * far)
        by_near = 2 * abs(near) * np.conj(self.y_own_pu) + mutual / abs(near)
        return np.array([1j * mutual, -1j * mutual, by_near, mutual / abs(far)])


def ends_of(branch: Branch) -> Iterator[BranchEnd]:
    yield BranchEnd(branch.from_bus, branch.to_bus, branch.y_ff_pu, branch.y_ft_pu)
    yield BranchEnd(branch.to_bus, branch.from_bus, branch.y_tt_pu, branch.y_tf_pu)


def linearise_injections(grid: Grid, voltage_pu: Complexes) -> tuple[Complexes, Complexes]:
    """Each bus's injection, and its slopes by every angle and then every magnitude."""
    terms = voltage_pu[:, None] * np.conj(grid.admittance_pu * voltage_pu)
    injected = terms.sum(axis=1)
    by_angle = 1j * (np.diag(injected) - terms)
    by_magnitude = (np.diag(injected) + terms) / np.abs(voltage_pu)
    return injected, np.hstack([by_angle, by_magnitude])


def bus_load_mva(problem: Problem, period: int) -> Complexes:
    grid = problem.grid
    p_mw, q_mvar = grid.share_load(problem.forecast.load_mw[[period]])
    load_mva = np.zeros(len(grid.buses), complex)
    np.add.at(load_mva, grid.load_bus, p_mw[0] + 1j * q_mvar[0])
    return load_mva


class FlowSolver:
    """Solves dispatches whose losses are still a guess, so it lets units pass their limits."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        units = tuple(
            replace(unit, p_min_mw=-10 * unit.p_max_mw, p_max_mw=10 * unit.p_max_mw)
            for unit in problem.grid.units
        )
        self._unlimited = replace(problem.grid, units=units)
        self._latest: dict[int, tuple[bytes, SolvedPoint | None]] = {}

    def solve(self, period: int, on: Bools, p_mw: Floats, wind_mw: Floats) -> SolvedPoint | None:
        key = on.tobytes() + p_mw.tobytes() + wind_mw.tobytes()
        if period not in self._latest or self._latest[period][0] != key:
            rows = on[None], p_mw[None], wind_mw[None], np.array([NO_TRIP])
            flow = solve_power_flow(self._unlimited, self._problem.scenarios(period, *rows))
            self._latest[period] = key, None if flow is None else SolvedPoint(on, wind_mw, flow)
        return self._latest[period][1]

    def solve_all(self, schedule: Schedule) -> list[SolvedPoint | None]:
        rows = zip(schedule.on, schedule.p_mw, schedule.wind_mw, strict=True)
        return [self.solve(period, *row) for period, row in enumerate(rows)]

    def balanced(self, scenarios: Scenarios) -> Scenarios:
        """With the wind cut back wherever it would give more than the true losses take."""
        wind_mw = scenarios.wind_mw.copy()
        _, first, group = np.unique(scenarios.p_mw, axis=0, return_index=True, return_inverse=True)
        for index, row in enumerate(first.tolist()):
            flow, delivered_mw = (
                solve_power_flow(self._unlimited, scenarios, row),
                wind_mw[row].sum(),
            )
            if flow is not None and delivered_mw > 0:
                surplus_mw = (scenarios.p_mw[row] - flow.p_mw).sum()
                wind_mw[group == index] *= 1 - np.clip(surplus_mw / delivered_mw, 0.0, 1.0)
        return replace(scenarios, wind_mw=wind_mw)
