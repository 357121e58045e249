"""Optimal reactive power dispatch: the power flow's equations, with the aims of voltage control.

The variables are each bus's angle and voltage, each cut's margin, the Mvar of each bus's machines,
each converter's Mvar, each shunt and tap, and the MW that the units add to cover the losses.
"""

from collections.abc import Sized
from functools import lru_cache
from itertools import accumulate

import numpy as np

from fcuc.arrays import Floats, Ints
from fcuc.grid.interior_point import LocalModel, NewtonSystem
from fcuc.grid.network import Grid
from fcuc.grid.plants import CURRENT_LIMIT_PU, FIELD_USED
from fcuc.grid.powerflow import by_bus, reactive_ranges_mvar
from fcuc.grid.scenarios import Scenarios

_TARGET_PU, _INSIDE_PU = 1.025, 0.02  # the target stays this far inside a band that is lower
# The departures from their targets that count alike.
_VOLTAGE_PU, _OF_RATING, _TAP_RATIO, _LOSS_OF_LOAD = 0.03, 0.15, 0.05, 0.05
_OUTLYING = 1.0  # a voltage's fourth power counts too, since the worst bus decides after a loss
_ABSORBING = 4.0  # times as bad as giving, since the machine's loss then raises the voltage
_STATIC = 0.1  # the weight of what keeps no reserve for a loss, against what does
_SPARE_PU, _SPARE_OF_RATING = 0.002, 0.01
_GIVE, _CUT_GIVE = 1e-4, 1e-3  # so a cut yields before a limit does
_LONGEST_STEP_RAD, _LONGEST_STEP_PU = 0.8, 0.15


class Layout:
    """Where a grid's variables lie, and the pattern of its Jacobian."""

    def __init__(self, grid: Grid, cuts: int) -> None:
        controls, buses = grid.controls, len(grid.buses)
        self.held_bus, self.of_unit = np.unique(grid.unit_bus, return_inverse=True)
        devices: tuple[Sized, ...] = (
            self.held_bus,
            grid.converters,
            grid.switched_shunts,
            grid.tap_changers,
        )
        edges = list(accumulate([0, buses, buses, cuts, *map(len, devices), 1]))
        parts = list(map(slice, edges, edges[1:]))
        self.angles, self.voltages, self.cuts, self.machines, self.converters = parts[:5]
        self.shunts, self.taps, self.shift, self.width = *parts[5:7], edges[-2], edges[-1]
        self.stepped = slice(self.shunts.start, self.taps.stop)
        self.direct = slice(self.converters.start, self.taps.stop)  # settings as they stand
        self.decided = np.r_[self.voltages.start + self.held_bus, self.direct]

        ends, taps = grid.branch_ends[:, controls.tap_branch].ravel(), np.r_[self.taps, self.taps]
        sources = np.concatenate([self.held_bus, grid.converter_bus, controls.shunt_bus])
        places = (
            grid.flow_equations.places,
            (buses + sources, np.arange(self.machines.start, self.shunts.stop)),
            (ends, taps),
            (buses + ends, taps),
            (self.held_bus, np.full(len(self.held_bus), self.shift)),
            (np.r_[self.cuts], np.r_[self.cuts]),
            (np.repeat(np.r_[self.cuts], len(self.decided)), np.tile(self.decided, cuts)),
        )
        rows, self.columns = (np.concatenate(side) for side in zip(*places, strict=True))
        self.system = NewtonSystem(rows, self.columns)


layout_of = lru_cache(maxsize=8)(Layout)


class ReactiveDispatch:
    """A problem for each row. Its variables are in pu, rad, Mvar and MW, each over its `scale`."""

    def __init__(
        self, grid: Grid, points: Scenarios, limits_pu: Floats, reactive: bool, cuts: Floats
    ) -> None:
        self._grid, self._points, self._reactive = grid, points, reactive
        self.layout = at = layout_of(grid, cuts.shape[1])
        self._machine = {
            name: np.array([getattr(machine, name) for machine in grid.machines])
            for name in vars(grid.machines[0])
        }
        load_mva = points.load_p_mw + 1j * points.load_q_mvar
        outputs_mw = points.output_mw * np.pad(
            points.on, ((0, 0), (0, len(grid.converters))), constant_values=True
        )
        self._fixed_mva = by_bus(grid, outputs_mw, grid.resource_bus) - by_bus(
            grid, load_mva, grid.load_bus
        )
        capacity_mw = points.on * grid.p_max_mw
        self._share = capacity_mw / capacity_mw.sum(axis=1, keepdims=True)
        self._bus_share = self._by_held_bus(self._share)

        # As in the power flow, the units at a bus stand equally far along their ranges.
        self._low_mvar, self._high_mvar = points.on * reactive_ranges_mvar(grid)[:, None]
        range_mvar = self._high_mvar - self._low_mvar
        self._q_share = range_mvar / self._by_held_bus(range_mvar)[:, at.of_unit]
        self._q_offset_mvar = self._by_held_bus(self._low_mvar)[:, at.of_unit]

        shape = len(points), at.width
        self.free, self.limited = np.ones(shape, bool), np.ones(shape, bool)
        self.scale, self.give = np.ones(shape), np.zeros(shape)
        self._target, self._weight, self._price = np.zeros((3, *shape))
        self._limits = np.zeros((len(points), 2, at.width))
        self.limited[:, at.angles] = self.limited[:, at.shift] = False
        self.free[:, at.angles.start] = False
        self.longest_step = np.full(at.width, np.inf)
        self.longest_step[at.angles] = _LONGEST_STEP_RAD
        self.longest_step[at.voltages] = _LONGEST_STEP_PU / _VOLTAGE_PU
        self._aim_at_reserves()
        self._aim_at_voltages(limits_pu)
        self._aim_at_rest()
        self._take_cuts(cuts)

    def _take_cuts(self, cuts: Floats) -> None:
        """They come by row, cut and setting. Here a set-point is its bus's voltage."""
        at, units = self.layout, len(self._grid.units)
        by_held_bus = self._by_held_bus(cuts[..., :units].reshape(-1, units))
        by_held_bus = by_held_bus.reshape(*cuts.shape[:2], len(at.held_bus))
        self._cut_slopes = np.concatenate([by_held_bus, cuts[..., units:-1]], axis=2)
        self._cut_level_pu = cuts[..., -1]
        self.scale[:, at.cuts], self.give[:, at.cuts] = _VOLTAGE_PU, _CUT_GIVE
        self._limits[:, 1, at.cuts] = 1.0  # never reached

    def _aim_at_reserves(self) -> None:
        """Plants weigh by their size, and all of them together as much as all the buses."""
        grid, points, at, machine = self._grid, self._points, self.layout, self._machine
        rating_mva = points.on * machine["rating_mva"]
        bus_mva = self._by_held_bus(rating_mva)
        most_mvar = grid.controls.ranges[1, grid.controls.converters]
        self.free[:, at.machines] = bus_mva > 0
        self.free[:, at.converters] = points.running[:, len(grid.units) :] & (most_mvar > 0)
        # A machine's range is about half its rating either way.
        size_mva = np.hstack([bus_mva, self.free[:, at.converters] * 2 * most_mvar])
        plants = slice(at.machines.start, at.converters.stop)
        self.scale[:, plants] = np.where(size_mva > 0, _OF_RATING * size_mva, 1.0)
        self._weight[:, plants] = len(grid.buses) * size_mva / size_mva.sum(axis=1, keepdims=True)
        self._weight[:, at.converters] *= [
            1 if c.supports_voltage else _STATIC for c in grid.converters
        ]
        self.give[:, at.machines] = _GIVE
        ends_mvar = np.array([[machine["q_min_mvar"]], [machine["q_max_mvar"]]])
        middle_mvar = ends_mvar.clip(-rating_mva / 2, rating_mva / 2).mean(axis=0)
        self._target[:, at.machines] = self._by_held_bus(middle_mvar)

    def _aim_at_voltages(self, limits_pu: Floats) -> None:
        at, controls = self.layout, self._grid.controls
        low_pu, high_pu = limits_pu[:, 0] + _SPARE_PU, limits_pu[:, 1] - _SPARE_PU
        inside_pu = np.minimum(_INSIDE_PU, (high_pu - low_pu) / 2)
        self._target[:, at.voltages] = np.clip(_TARGET_PU, low_pu + inside_pu, high_pu - inside_pu)
        self.scale[:, at.voltages], self._weight[:, at.voltages] = _VOLTAGE_PU, 1.0
        self._limits[:, 0, at.voltages], self._limits[:, 1, at.voltages] = low_pu, high_pu
        self.give[:, at.voltages] = _GIVE
        for unit, bus in enumerate(at.voltages.start + self._grid.unit_bus):
            on = self._points.on[:, unit]
            self._limits[on, :, bus] = self._limits[on, :, bus].clip(*controls.ranges[:, unit])

    def _aim_at_rest(self) -> None:
        """Shunts and taps lean towards where the case has them, and losses have a price."""
        at, controls = self.layout, self._grid.controls
        self._limits[:, :, at.direct] = controls.ranges[:, controls.converters.start :]
        self._target[:, at.stepped] = controls.saved[controls.stepped]
        self.scale[:, at.shunts] = np.ptp(controls.ranges[:, controls.shunts], axis=0) / 2
        self.scale[:, at.taps] = _TAP_RATIO
        self._weight[:, at.shunts], self._weight[:, at.taps] = _STATIC, 1.0
        self.scale[:, at.shift] = _LOSS_OF_LOAD * (self._points.on * self._grid.p_max_mw).sum(
            axis=1
        )
        self._price[:, at.shift] = len(self._grid.buses)

    def first_guess(self, settings: Floats) -> Floats:
        """Level voltages, with the converters, shunts and taps of these settings."""
        grid, at, values = self._grid, self.layout, self._target.copy()
        if grid.start_voltage_pu is not None:
            values[:, at.angles] = np.angle(grid.start_voltage_pu)
        values[:, at.direct] = (
            settings[:, grid.controls.converters.start :] * self.free[:, at.direct]
        )
        return values / self.scale

    def settings(self, x: Floats) -> Floats:
        """A unit that is off gets its bus's voltage, at which it could join in."""
        values, at = x * self.scale, self.layout
        set_pu = values[:, at.voltages][:, self._grid.unit_bus]
        return np.hstack([set_pu, values[:, at.direct]]).clip(*self._grid.controls.ranges)

    def excess(self, rows: Ints, x: Floats) -> Floats:
        """How far each point lies past its limits and their spare, and from being a power flow."""
        model = self.around(rows, x)
        beyond = np.maximum(model.limits[:, 0] - x, x - model.limits[:, 1])
        beyond = np.where(self.free[rows] & (self.give[rows] > 0), beyond, 0.0).clip(min=0.0)
        return np.linalg.norm(beyond, axis=1) + 100 * np.abs(model.mismatch).max(axis=1)

    def around(self, rows: Ints, x: Floats) -> LocalModel:
        at, scale = self.layout, self.scale[rows]
        values, limits, weight = x * scale, self._limits[rows], self._weight[rows]
        limits[:, :, at.machines] = self._machine_limits_mvar(rows, values)
        most_mvar = self._converter_limit_mvar(rows, values)
        limits[:, 0, at.converters], limits[:, 1, at.converters] = -most_mvar, most_mvar
        gradient = weight * (x - self._target[rows] / scale) + self._price[rows]
        outlying = _OUTLYING * gradient[:, at.voltages] ** 2
        gradient[:, at.voltages] *= 1 + outlying
        weight[:, at.voltages] *= 1 + 3 * outlying
        further = (_ABSORBING - 1) * weight[:, at.machines] * (x[:, at.machines] < 0)
        gradient[:, at.machines] += further * x[:, at.machines]
        weight[:, at.machines] += further
        mismatch, jacobian = self._balance(rows, values)
        return LocalModel(
            mismatch, jacobian * scale[:, at.columns], gradient, weight, limits / scale[:, None]
        )

    def _balance(self, rows: Ints, values: Floats) -> tuple[Floats, Floats]:
        """Each bus's mismatch of P and of Q, then each cut's, and their slopes in order."""
        grid, at, controls = self._grid, self.layout, self._grid.controls
        voltage_pu = values[:, at.voltages] * np.exp(1j * values[:, at.angles])
        settings = np.hstack([np.zeros((len(rows), len(grid.units))), values[:, at.direct]])
        injected_pu, by_angle, by_voltage = grid.flow_equations.derivatives(
            voltage_pu, grid.admittances_pu(settings)
        )
        given_mva = self._fixed_mva[rows] + 1j * by_bus(
            grid, values[:, at.converters], grid.converter_bus
        )
        given_mva[:, at.held_bus] += (
            values[:, at.shift, None] * self._bus_share[rows] + 1j * values[:, at.machines]
        )
        mismatch_pu = injected_pu - given_mva / grid.base_mva

        ratio, (y_ff, y_ft, y_tf, _) = values[:, at.taps], grid.branch_pu[:, controls.tap_branch]
        start, end = (voltage_pu[:, bus] for bus in grid.branch_ends[:, controls.tap_branch])
        start, product = start * (controls.saved[controls.taps] / ratio), np.multiply
        sent = product(start, np.conj(2 * product(y_ff, start) + product(y_ft, end)))
        by_tap = -np.hstack([sent / ratio, product(end, np.conj(product(y_tf, start))) / ratio])
        cut_slopes = self._cut_slopes[rows]
        margin_pu = (cut_slopes * np.ascontiguousarray(values[:, None, at.decided])).sum(
            axis=2
        ) - self._cut_level_pu[rows]
        slopes = (
            *(by_angle.real, by_voltage.real, by_angle.imag, by_voltage.imag),
            np.full((len(rows), at.converters.stop - at.machines.start), -1 / grid.base_mva),
            -(values[:, at.voltages][:, controls.shunt_bus] ** 2) / grid.base_mva,
            *(by_tap.real, by_tap.imag),
            -self._bus_share[rows] / grid.base_mva,
            *(
                np.full(margin_pu.shape, -1.0),
                cut_slopes.reshape(len(rows), margin_pu.shape[1] * len(at.decided)),
            ),
        )
        mismatches = mismatch_pu.real, mismatch_pu.imag, margin_pu - values[:, at.cuts]
        return np.hstack(mismatches), np.hstack(slopes)

    def _machine_limits_mvar(self, rows: Ints, values: Floats) -> Floats:
        """What the machines at each bus may give together, before the first reaches a limit."""
        grid, at, machine, on = self._grid, self.layout, self._machine, self._points.on[rows]
        low_mvar, high_mvar, rating_mva = (
            self._low_mvar[rows],
            self._high_mvar[rows],
            machine["rating_mva"],
        )
        if self._reactive:
            p_mw = self._points.p_mw[rows] + values[:, at.shift, None] * self._share[rows]
            v_pu = values[:, at.voltages][:, grid.unit_bus]
            stator_mvar = _other_side(machine["max_mva"], p_mw)
            # A round rotor's circle. Saliency only lowers the field that a point needs.
            per_pu = v_pu * rating_mva / machine["xd_pu"]
            field_pu = FIELD_USED * machine["field_ceiling_pu"] * np.minimum(v_pu, 1.0)
            field_mvar = _other_side(field_pu * per_pu, p_mw) - v_pu * per_pu
            field_mvar[:, machine["xd_pu"] == 0] = np.inf
            low_mvar = np.maximum(np.maximum(low_mvar, machine["q_min_mvar"]), -stator_mvar)
            high_mvar = np.minimum(
                np.minimum(high_mvar, machine["q_max_mvar"]), np.minimum(stator_mvar, field_mvar)
            )
        spare_mvar = np.minimum(
            _SPARE_OF_RATING * rating_mva, (high_mvar - low_mvar).clip(min=0) / 4
        )
        limits_mvar = np.zeros((len(rows), 2, len(at.held_bus)))
        for side, (sign, own_mvar) in enumerate(((-1, low_mvar), (1, high_mvar))):
            bus_mvar = (own_mvar - sign * spare_mvar - self._low_mvar[rows]) / self._q_share[
                rows
            ] + self._q_offset_mvar[rows]
            nearest = np.full((len(at.held_bus), len(rows)), np.inf)
            np.fmin.at(nearest, at.of_unit, np.where(on, sign * bus_mvar, np.inf).T)
            limits_mvar[:, side] = sign * np.where(np.isfinite(nearest), nearest, 1.0).T
        return limits_mvar

    def _converter_limit_mvar(self, rows: Ints, values: Floats) -> Floats:
        """Its range, or what its current limit leaves. A sliver remains, to be inside of."""
        grid, at = self._grid, self.layout
        current_pu = (1 - _SPARE_OF_RATING) * CURRENT_LIMIT_PU
        most_mva = (
            current_pu * grid.converter_rating_mw * values[:, at.voltages][:, grid.converter_bus]
        )
        left_mvar = _other_side(most_mva, self._points.converter_mw[rows])
        left_mvar = np.maximum(left_mvar, _SPARE_OF_RATING * grid.converter_rating_mw)
        return np.minimum(left_mvar, self._limits[rows, 1, at.converters])

    def _by_held_bus(self, of_units: Floats) -> Floats:
        return by_bus(self._grid, of_units, self._grid.unit_bus)[:, self.layout.held_bus]


def _other_side(hypotenuse: Floats, side: Floats) -> Floats:
    return np.sqrt(np.maximum(hypotenuse**2 - side**2, 0.0))
