"""The concave network in the MILP: each loss is at most what its survivors can take.

    response <= headroom                 response <= cap on
    totals = on A + response B + output C
    lost <= G0 + slopes . (totals - the lost resources' own - totals0) + correction + shortfall

`G` is concave, so each tangent plane holds at every commitment, with no binary and no big-M.
A correction is the network's error, in MW, at the period's latest assessed dispatch.
"""

from dataclasses import dataclass

import numpy as np

from fcuc.arrays import Bools, Floats, Ints
from fcuc.dynamics.criteria import Criterion
from fcuc.grid.contingency import ContingencySet
from fcuc.learning.concave import ConcaveNetwork, Survivors, headroom_ends_mw
from fcuc.security.cuts import Check, Cut, Source
from fcuc.security.points import NO_LEADER, Points
from fcuc.uc.outer.growing import CorrectedRows, GrowingProgram
from fcuc.uc.problem import Problem
from fcuc.uc.solver import Answer

_TOLERANCE = 2e-5  # of the network's scale: by how much a solution may pass a limit
_AHEAD = 0.8  # a resource that could give this share of its limit gets a plane before it must
_LEAST_SLOPE = 0.1  # of the loss, for a whole margin
_CLOSE_ENOUGH = 3.0  # tolerances above its aim, up to which a nadir counts as on the limit
_SHORTFALL_SHARE = 0.1  # of the shortfall's price, for the network's whole scale


@dataclass(frozen=True)
class Embedded:
    """The network, and what it is to hold: the losses that `rule` counts, to the nadir's `aim`."""

    network: ConcaveNetwork
    rule: ContingencySet
    nadir: Criterion
    aim: float  # as a margin

    def drop_hz(self, margin: Floats | float = 0.0) -> Floats:
        """At this margin from the aim."""
        return np.asarray(self.network.nominal_hz - self.nadir.value(self.aim + margin))


class LossRows:
    """`on` and `mw` are the commitment's and the dispatch's columns, by period."""

    def __init__(
        self, problem: Problem, program: GrowingProgram, on: Ints, mw: Ints, embedded: Embedded
    ) -> None:
        grid, forecast, weights = problem.grid, problem.forecast, embedded.network.weights
        self._problem, self._program, self._embedded = problem, program, embedded
        self._network, self._scale_mw = embedded.network, float(weights["scale_mw"])
        periods, resources = np.arange(forecast.periods), len(grid.resources)
        one = program.add_columns(1.0, np.ones((len(periods), 1)))
        self._on = np.hstack([on, one.repeat(len(grid.converters), axis=1)])
        self._mw, self._output = mw, mw[:, :resources]
        self._loads_mw = forecast.loads(grid, periods, forecast.load_mw)[0]
        self._lost = np.array([np.isin(range(resources), c.resources) for c in grid.contingencies])

        # A unit's headroom ends at a constant, a farm's at its wind and a battery's at its ceiling.
        is_battery = np.arange(resources) >= resources - len(grid.batteries)
        unit_end_mw = headroom_ends_mw(weights, forecast.deratings_mw(grid, periods))
        self._end_mw = np.hstack(
            [unit_end_mw, forecast.wind_mw, 0 * mw[:, problem.columns.ceilings]]
        )
        self._ceiling, self._is_battery = self._output.copy(), is_battery
        self._ceiling[:, is_battery] = mw[:, problem.columns.ceilings]
        self._most_mw = np.hstack([problem.p_max_mw, forecast.wind_mw, self._end_mw[:, is_battery]])
        self._most_mw[:, is_battery] = grid.battery_power_mw

        self._caps_mw = self._network.caps_mw(float(embedded.drop_hz()))
        self._responds = weights["by_response"].any(axis=1) & (self._caps_mw > 0)
        # A governor that ends below its unit's maximum leaves a response below 0, on the safe side.
        least_mw = np.minimum(self._end_mw - self._most_mw, 0.0) * ~is_battery * self._responds
        self._response = program.add_columns(least_mw, self._responds * self._caps_mw)
        self._responding = t, i = np.nonzero(np.broadcast_to(self._responds, least_mw.shape))
        response, on_own = (self._response[t, i], 1.0), self._on[t, i]
        room = [(on_own, -self._end_mw[t, i]), (self._ceiling[t, i], -1.0 * is_battery[i])]
        self._headroom_rows = program.add_rows(
            -np.inf, [response, (self._output[t, i], 1.0), *room], 0.0
        )
        self._cap_rows = program.add_rows(-np.inf, [response, (on_own, -self._caps_mw[i])], 0.0)

        # Totals are in MW, as the other columns are, and not in the network's own scale.
        self._maps = [self._scale_mw * weights[f"by_{of}"] for of in ("on", "response", "output")]
        self._parts = self._on, self._response, self._output
        free = np.full((len(periods), self._maps[0].shape[1]), np.inf)
        self._totals = program.add_columns(-free, free)
        for total, columns in enumerate(self._totals.T):
            sums = [(own, by[:, total]) for own, by in zip(self._parts, self._maps, strict=True)]
            program.add_rows(0.0, [(columns, -1.0), *sums], 0.0)
        price = _SHORTFALL_SHARE * problem.shortfall_price / self._scale_mw
        self._short_mw = program.add_columns(0.0, free[:, 0], price)
        self.planes = CorrectedRows(program, (len(periods), len(self._lost)))
        self._has_plane = np.zeros(self.planes.corrections.shape, bool)
        self._least_mw = np.full(self._has_plane.shape, np.inf)  # of the settled corrections
        self._is_measured = np.zeros(self._has_plane.shape, bool)

    def shortfall(self, x: Floats) -> Floats:
        return x[self._short_mw] / self._scale_mw

    def separate(self, x: Floats, ahead: bool = False) -> int:
        """Add a tangent plane for each limit that `x` breaks, and say how many."""
        state, grid = self._state(x[self._on], x[self._mw]), self._problem.grid
        units = len(grid.units)
        outputs = state.output_mw[:, :units], state.output_mw[:, units:]
        counted = self._embedded.rule.counted(state.on[:, :units] > 1e-6, *outputs, grid.events)
        if ahead := ahead and self._embedded.rule is not ContingencySet.LARGEST:
            most = self._most_mw[:, :units], self._most_mw[:, units:]
            could = self._embedded.rule.counted(~self._problem.forced_off, *most, grid.events)
            counted |= could & ~self._has_plane
        t, k = np.nonzero(counted)
        limit_mw, slopes, totals = self._limits(state, t, t, k, self._embedded.drop_hz())
        limit_mw += self.planes.corrections[t, k]
        excess_mw = (
            (self._lost[k] * state.output_mw[t]).sum(axis=1) - x[self._short_mw[t]] - limit_mw
        )
        wanted = excess_mw > _TOLERANCE * self._scale_mw
        if ahead:
            could_mw = (self._lost[k] * self._most_mw[t]).sum(axis=1)
            wanted |= ~self._has_plane[t, k] & (could_mw > _AHEAD * limit_mw)
        t, k, slopes = t[wanted], k[wanted], slopes[wanted]
        limit_mw = limit_mw[wanted] - self.planes.corrections[t, k]
        terms = [(self._totals[t], -slopes), (self._short_mw[t], -1.0)]
        terms += [
            (own[t], self._lost[k] * (slopes @ by.T + (own is self._output)))
            for own, by in zip(self._parts, self._maps, strict=True)
        ]
        self.planes.add((t, k), terms, limit_mw - (slopes * totals[wanted]).sum(axis=1))
        self._has_plane[t, k] = True
        return len(t)

    def correct(self, points: Points, margins: Floats, tolerance: float) -> Bools:
        """Make each limit exact at the points. Gives which of them that will move.

        `margins` are the nadir's, by point and contingency, and NaN where there is none.
        """
        rows, k = np.nonzero(np.isfinite(margins))
        t, margin, state = points.period[rows], margins[rows, k], self._state_of(points)
        aimed_mw, found_mw = (
            self._limits(state, rows, t, k, self._embedded.drop_hz(at))[0] for at in (0.0, margin)
        )
        lost_mw = (self._lost[k] * state.output_mw[rows]).sum(axis=1)
        # The loss scales as the network's limit does, by a little even where that is flat.
        growth = np.abs(aimed_mw - found_mw) / np.maximum(found_mw, _TOLERANCE * self._scale_mw)
        growth = growth.clip(_LEAST_SLOPE * np.abs(margin.clip(-1, 1)), np.where(margin < 0, 1, 9))
        room_mw = np.sign(margin) * growth * np.maximum(lost_mw, _LEAST_SLOPE * self._scale_mw)
        is_on_limit = (margin >= -tolerance) & (margin <= _CLOSE_ENOUGH * tolerance)
        room_mw[is_on_limit] = 0.0
        binds = aimed_mw + self.planes.corrections[t, k] - lost_mw < _TOLERANCE * self._scale_mw
        self.planes.corrections[t, k] = lost_mw + room_mw - aimed_mw
        self._is_measured[t, k] = True
        moves = (margin < -tolerance) | (binds & (room_mw > 0))
        return np.bincount(rows, moves, len(points)) > 0

    def worth_mw(self, points: Points, margin: float) -> Floats:
        """By period and contingency: how far its limit rises if the nadir may miss by `margin`."""
        t, k = np.indices(self._has_plane.shape).reshape(2, -1)
        state, aim = self._state_of(points), self._embedded.aim
        aimed_mw, eased_mw = (
            self._limits(state, t, t, k, self._embedded.drop_hz(at))[0] for at in (0, -aim - margin)
        )
        return (eased_mw - aimed_mw).reshape(self._has_plane.shape)

    def apply_corrections(self) -> None:
        self.planes.apply()

    def keep_strictest(self, has_improved: bool) -> None:
        """Until a better schedule is found a correction only tightens, or two could take turns."""
        corrections, measured = self.planes.corrections, self._is_measured
        if has_improved:
            self._least_mw[:] = np.inf
        self._least_mw[measured] = np.minimum(self._least_mw, corrections)[measured]
        corrections[:] = np.where(np.isfinite(self._least_mw), self._least_mw, corrections)
        measured[:] = False

    def binding_cuts(self, points: Points, answer: Answer) -> list[tuple[int, Cut]]:
        """The limits that have a price, as cuts on the dispatch, each with its period.

        A response often sits just where its headroom meets its cap. The duals of those two rows
        say how much of a further megawatt of output would come out of it.
        """
        t, k = np.nonzero(self.planes.shadow_prices(answer) > 0)
        state, step = self._state_of(points), 0.01
        limit_mw, slopes, _ = self._limits(state, t, t, k, self._embedded.drop_hz())
        eased_mw = self._limits(state, t, t, k, self._embedded.drop_hz(-step))[0]
        lost_mw = (self._lost[k] * state.output_mw[t]).sum(axis=1)
        mw_per_margin = np.maximum((eased_mw - limit_mw) / step, _LEAST_SLOPE * lost_mw + 1e-9)
        of_headroom, of_cap = (
            np.abs(answer.row_duals[self._program.places(rows)])
            for rows in (self._headroom_rows, self._cap_rows)
        )
        taken = np.zeros(self._response.shape)
        taken[self._responding] = of_headroom / np.maximum(of_headroom + of_cap, 1e-12)
        by_headroom = taken[t] * (slopes @ self._maps[1].T) * ~self._lost[k]
        by_mw = np.zeros((len(t), points.mw.shape[1]))
        by_output = np.where(self._lost[k], -1.0, slopes @ self._maps[2].T) - by_headroom
        by_mw[:, : by_output.shape[1]] = by_output
        by_mw[:, points.columns.ceilings] = by_headroom[:, self._is_battery]
        room_mw = (limit_mw + self.planes.corrections[t, k] - lost_mw).clip(min=0.0)
        found = []
        for row, (period, lost) in enumerate(zip(t.tolist(), k.tolist(), strict=True)):
            check, at_mw = Check(self._embedded.nadir.name, lost), points.mw[period]
            margin, own = room_mw[row] / mw_per_margin[row], by_mw[row] / mw_per_margin[row]
            where = Source.SIMULATOR, points.on[period], NO_LEADER, at_mw
            found.append((period, Cut(check, *where, margin, self._embedded.aim, own, at_mw)))
        return found

    def _state_of(self, points: Points) -> Survivors:
        on = np.pad(points.on, ((0, 0), (0, len(points.grid.converters))), constant_values=True)
        return self._state(on.astype(float), points.mw, points.period)

    def _state(self, on: Floats, mw: Floats, periods: Ints | slice = slice(None)) -> Survivors:
        output_mw, end_mw = mw[:, : on.shape[1]], self._end_mw[periods] * on
        end_mw[:, self._is_battery] = mw[:, self._problem.columns.ceilings]
        return Survivors(on, (end_mw - output_mw) * self._responds, output_mw)

    def _limits(
        self, state: Survivors, rows: Ints, periods: Ints, lost: Ints, drop_hz: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """For each of the state's `rows` and its loss: `G`, its slopes, and the totals in MW."""
        kept, drops_hz = ~self._lost[lost], np.broadcast_to(drop_hz, len(rows))
        left = Survivors(*(kept * own[rows] for own in state))
        context = self._network.context(lost, self._loads_mw[periods])
        totals = self._network.totals(left, drops_hz)
        limit_mw, slopes = self._network.tangents(totals, context, drops_hz)
        return limit_mw, slopes / self._scale_mw, totals * self._scale_mw
