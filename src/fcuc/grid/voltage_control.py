"""Choose set-points, converters' Mvar, shunts and taps for given commitments and megawatts.

The reactive dispatch is solved with every setting continuous. Shunts and then taps are rounded to
their positions, and what is still free is solved again after each.
"""

import math
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace

import numpy as np

from fcuc.arrays import Bools, Floats, Ints
from fcuc.grid.interior_point import Iterates, minimise
from fcuc.grid.network import Grid
from fcuc.grid.powerflow import solve_power_flows, with_room_for_losses
from fcuc.grid.reactive_dispatch import ReactiveDispatch
from fcuc.grid.scenarios import Scenarios

_AT_ONCE = 5000  # points times buses
_ROUGH, _FINE = 0.3, 0.02  # the last step, in the dispatch's scaled variables
_NEGLIGIBLE = 0.03  # of excess: less than what is kept to spare


def control_voltage(
    grid: Grid,
    scenarios: Scenarios,
    limits_pu: Floats,
    reactive: bool = True,
    start: Floats | None = None,
    cuts: Sequence[Sequence[Floats]] | None = None,
) -> Floats:
    """Settings for each row, as `Grid.controls` lays them out. The rows' own are not read.

    `limits_pu` holds each bus's lowest and highest voltage, as (2, buses) or (rows, 2, buses).
    `reactive` keeps the machines' Mvar limits, ratings and field ceilings too. The shunts and taps
    of `start` stay where they are, unless moving them comes nearer to a limit that is missed.
    `cuts` lists each row's own, from `voltage_cut`. They yield to the limits.
    The units share any imbalance by their size, whatever their limits.

    Where the limits cannot be kept, the settings are the nearest that were found. So only a power
    flow tells whether they are.
    """
    count, controls = len(scenarios), grid.controls
    limits_pu = np.broadcast_to(limits_pu, (count, 2, len(grid.buses)))
    start = np.zeros((count, 0)) if start is None or not start.size else start
    is_kept, settings = np.isfinite(start).sum(axis=1) > 0, controls.filled(start, count)
    cuts = [()] * count if cuts is None else cuts
    cut_counts = np.array(list(map(len, cuts)), np.int64)
    padded = np.zeros((count, cut_counts.max(initial=0), controls.width + 1))
    for row, own in enumerate(cuts):
        padded[row, : len(own)] = np.reshape(own, (-1, controls.width + 1))
    demands = (part.reshape(count, math.prod(part.shape[1:])) for part in (limits_pu, padded))
    firsts, point = replace(scenarios, settings=start).distinct_points(*demands)
    solvable = firsts[scenarios.on[firsts] @ grid.p_max_mw > 0]  # condensers alone cannot balance
    size = max(_AT_ONCE // len(grid.buses), 1)
    for cut_count in np.unique(cut_counts[solvable]):
        alike = solvable[cut_counts[solvable] == cut_count]
        for rows in np.split(alike, range(size, len(alike), size)):
            with np.errstate(all="ignore"):  # a point that diverges is a result
                aims = limits_pu[rows], reactive, padded[rows, :cut_count]
                dispatch = ReactiveDispatch(grid, scenarios[rows], *aims)
                found = _Search(grid, dispatch, settings[rows]).best(is_kept[rows])
            # Near voltage collapse, the power flow may not reach the search's solution.
            doubted = np.flatnonzero(~_has_flow(grid, scenarios[rows], found))
            worse = doubted[_has_flow(grid, scenarios[rows[doubted]], settings[rows[doubted]])]
            found[worse] = settings[rows[worse]]
            settings[rows] = found
    return settings[firsts[point]]


def _has_flow(grid: Grid, points: Scenarios, settings: Floats) -> Bools:
    flows = solve_power_flows(with_room_for_losses(grid), replace(points, settings=settings))
    return np.array([flow is not None for flow in flows], bool)


class _Search:
    """Tries positions of the shunts and taps, and keeps each row's best."""

    def __init__(self, grid: Grid, dispatch: ReactiveDispatch, start: Floats) -> None:
        self._controls, self._dispatch, self._at = grid.controls, dispatch, dispatch.layout
        self._start, self._best, self._excess = start, start.copy(), np.full(len(start), np.inf)

    def best(self, is_kept: Bools) -> Floats:
        at, rows = self._at, np.arange(len(self._start))
        is_kept = is_kept | (not self._controls.positions)
        if is_kept.any():
            state = self._fresh()
            self._round(state, rows[is_kept], at.stepped)
            self._finish(state, rows[is_kept])
        if not self._controls.positions or not len(rows := self._missing(rows)):
            return self._best
        relaxed = self._fresh()
        self._minimise(relaxed, rows, _ROUGH)
        self._round_in_turn(deepcopy(relaxed), rows)
        if self._controls.switched_shunts:  # one step of a shunt can be most of the band
            for lean in (-0.45, 0.45):
                self._round_in_turn(deepcopy(relaxed), self._missing(rows), lean)
        return self._best

    def _fresh(self) -> Iterates:
        dispatch = self._dispatch
        return Iterates.starting(dispatch, dispatch.first_guess(self._start), dispatch.free.copy())

    def _missing(self, rows: Ints) -> Ints:
        return rows[self._excess[rows] > _NEGLIGIBLE]

    def _round_in_turn(self, state: Iterates, rows: Ints, lean: float = 0.0) -> None:
        self._round(state, rows, self._at.shunts, lean)
        if self._controls.switched_shunts and self._controls.tap_changers:
            self._minimise(state, rows, _ROUGH)
        self._round(state, rows, self._at.taps)
        self._finish(state, rows)

    def _round(self, state: Iterates, rows: Ints, variables: slice, lean: float = 0.0) -> None:
        """Fix these at their nearest positions, after `lean` of a step."""
        for variable in range(variables.start, variables.stop):
            positions = self._controls.positions[variable - self._at.stepped.start]
            scale = self._dispatch.scale[rows, variable]
            nearest = _nearest(positions, state.x[rows, variable] * scale, lean)
            state.x[rows, variable], state.free[rows, variable] = nearest / scale, False

    def _finish(self, state: Iterates, rows: Ints) -> None:
        self._minimise(state, rows, _FINE)
        excess = self._dispatch.excess(rows, state.x[rows])
        is_better = excess < 0.9 * self._excess[rows] - _NEGLIGIBLE / 2
        settings = self._dispatch.settings(state.x)[rows[is_better]]
        for column, positions in enumerate(self._controls.positions, self._controls.stepped.start):
            settings[:, column] = _nearest(positions, settings[:, column])  # scaling rounds them
        self._best[rows[is_better]], self._excess[rows[is_better]] = settings, excess[is_better]

    def _minimise(self, state: Iterates, rows: Ints, tolerance: float) -> None:
        minimise(self._dispatch, self._at.system, state, rows, tolerance)


def _nearest(positions: Floats, values: Floats, lean: float = 0.0) -> Floats:
    steps = np.interp(values, positions, np.arange(len(positions)))
    return positions[np.rint(steps + lean).astype(int)]
