"""The steady-state grid: buses, branches, loads and the plants connected to them."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fcuc.arrays import Bools, Complexes, Floats, Ints
from fcuc.grid.contingency import Contingency
from fcuc.grid.controls import Controls, SwitchedShunt, TapChanger
from fcuc.grid.flow_equations import FlowEquations
from fcuc.grid.plants import Battery, Farm, Machine, Unit

_SMALL_FLEET = 12  # units


@dataclass(frozen=True)
class Branch:
    """A line or transformer, with ends given as positions in `Grid.buses`.

    The currents into its ends are `I_f = y_ff V_f + y_ft V_t` and `I_t = y_tf V_f + y_tt V_t`.
    """

    name: str
    from_bus: int
    to_bus: int
    y_ff_pu: complex
    y_ft_pu: complex
    y_tf_pu: complex
    y_tt_pu: complex
    rating_mva: float | None = None
    circuit: str | None = None  # where the case tells parallel branches apart by one


@dataclass(frozen=True)
class Load:
    """A load as the case gives it. System load is shared out in these proportions."""

    name: str
    bus: str
    p_mw: float
    q_mvar: float
    fixed: bool = False  # a DC converter or a held generator, which takes no share
    area: str | None = None


class BusLimits(NamedTuple):
    bus: str
    v_min_pu: float | None
    v_max_pu: float | None


@dataclass(frozen=True, eq=False)
class Grid:
    """A study's grid. `machines[i]` describes `units[i]`; `shunt_pu` has an entry for each bus."""

    base_mva: float
    frequency_hz: float
    buses: tuple[str, ...]
    branches: tuple[Branch, ...]
    shunt_pu: Complexes
    loads: tuple[Load, ...]
    units: tuple[Unit, ...]
    machines: tuple[Machine, ...]
    farms: tuple[Farm, ...]
    start_voltage_pu: Complexes | None = None  # a solved state, where a flat start is too far off
    events: tuple[Contingency, ...] = ()  # the study's own contingencies
    batteries: tuple[Battery, ...] = ()
    pv_to_pq: bool = False  # units at a reactive limit let their voltage go, before any loss
    own_voltage_limits: tuple[BusLimits, ...] = ()
    switched_shunts: tuple[SwitchedShunt, ...] = ()  # `shunt_pu` holds them as saved
    tap_changers: tuple[TapChanger, ...] = ()  # and so do `branches`

    def voltage_limits_pu(self, v_min_pu: float, v_max_pu: float) -> Floats:
        """Rows: each bus's lowest and highest, which are these unless it has its own."""
        limits_pu = np.repeat([[v_min_pu], [v_max_pu]], len(self.buses), axis=1).astype(float)
        for bus, low_pu, high_pu in self.own_voltage_limits:
            at = self.buses.index(bus)  # a bus may be listed twice, such as once for each limit
            limits_pu[:, at] = low_pu or limits_pu[0, at], high_pu or limits_pu[1, at]
        return limits_pu

    @property
    def is_large(self) -> bool:
        """Whether it has too many units for every on/off pattern of them to be listed."""
        return len(self.units) > _SMALL_FLEET

    @cached_property
    def flow_equations(self) -> FlowEquations:
        return FlowEquations(self.admittance_pu)

    @cached_property
    def controls(self) -> Controls:
        stepped = self.switched_shunts, self.tap_changers
        return Controls(self.units, self.machines, self.converters, *stepped)

    def admittances_pu(self, settings: Floats) -> Complexes:
        """The entries of `flow_equations`, for each row of full settings."""
        controls, equations = self.controls, self.flow_equations
        entries = np.tile(equations.admittance_pu, (len(settings), 1))
        added_pu = (settings - controls.saved)[:, controls.shunts] / self.base_mva
        np.add.at(
            entries.T, equations.entry(controls.shunt_bus, controls.shunt_bus), 1j * added_pu.T
        )
        start, end = self.branch_ends[:, controls.tap_branch]
        y_ff, y_ft, y_tf, _ = self.branch_pu[:, controls.tap_branch, None]
        turned = (controls.saved[controls.taps] / settings[:, controls.taps]).T
        np.add.at(entries.T, equations.entry(start, start), y_ff * (turned**2 - 1))
        np.add.at(entries.T, equations.entry(start, end), y_ft * (turned - 1))
        np.add.at(entries.T, equations.entry(end, start), y_tf * (turned - 1))
        return entries

    def loading_mva(self, voltage_pu: Complexes, settings: Floats) -> Floats:
        """What each branch carries at its busier end, with the taps of these full settings."""
        controls, (y_ff, y_ft, y_tf, y_tt) = self.controls, self.branch_pu
        start, end = (voltage_pu[..., bus] for bus in self.branch_ends)
        start[..., controls.tap_branch] *= (
            controls.saved[controls.taps] / settings[..., controls.taps]
        )
        sent, received = start * (y_ff * start + y_ft * end), end * (y_tf * start + y_tt * end)
        return np.maximum(np.abs(sent), np.abs(received)) * self.base_mva

    @cached_property
    def branch_ends(self) -> Ints:
        """Rows: the from bus and the to bus."""
        return np.array([(b.from_bus, b.to_bus) for b in self.branches], np.int64).reshape(-1, 2).T

    @cached_property
    def branch_pu(self) -> Complexes:
        """Rows: `y_ff`, `y_ft`, `y_tf` and `y_tt`, as saved."""
        rows = [(b.y_ff_pu, b.y_ft_pu, b.y_tf_pu, b.y_tt_pu) for b in self.branches]
        return np.array(rows, complex).reshape(-1, 4).T

    @cached_property
    def converters(self) -> tuple[Farm | Battery, ...]:
        return (*self.farms, *self.batteries)

    @cached_property
    def resources(self) -> tuple[Unit | Farm | Battery, ...]:
        return (*self.units, *self.converters)

    @cached_property
    def responds(self) -> Bools:
        """Which of the converters answer a fall in frequency."""
        return np.array([converter.response is not None for converter in self.converters], bool)

    @cached_property
    def battery_power_mw(self) -> Floats:
        return np.array([battery.power_mw for battery in self.batteries], float)

    @cached_property
    def converter_rating_mw(self) -> Floats:
        return np.array([converter.rating_mw for converter in self.converters], float)

    @cached_property
    def contingencies(self) -> tuple[Contingency, ...]:
        """The loss of each resource, at that resource's position, and then the events."""
        singles = (Contingency(r.name, (position,)) for position, r in enumerate(self.resources))
        return (*singles, *self.events)

    @cached_property
    def resource_bus(self) -> Ints:
        return self._positions(self.resources)

    @cached_property
    def admittance_pu(self) -> Complexes:
        matrix = np.diag(self.shunt_pu).astype(complex)
        for branch in self.branches:
            start, end = branch.from_bus, branch.to_bus
            matrix[start, start] += branch.y_ff_pu
            matrix[start, end] += branch.y_ft_pu
            matrix[end, start] += branch.y_tf_pu
            matrix[end, end] += branch.y_tt_pu
        return matrix

    @cached_property
    def unit_bus(self) -> Ints:
        return self._positions(self.units)

    @cached_property
    def farm_bus(self) -> Ints:
        return self._positions(self.farms)

    @cached_property
    def converter_bus(self) -> Ints:
        return self._positions(self.converters)

    @cached_property
    def load_bus(self) -> Ints:
        return self._positions(self.loads)

    @cached_property
    def p_min_mw(self) -> Floats:
        return np.array([unit.p_min_mw for unit in self.units], float)

    @cached_property
    def p_max_mw(self) -> Floats:
        return np.array([unit.p_max_mw for unit in self.units], float)

    def headroom_mw(self, p_mw: Floats, derating_mw: Floats | float = 0.0) -> Floats:
        """What each unit's governor could add to these outputs, and keep up."""
        governed = np.array([machine.droop_mw_per_hz > 0 for machine in self.machines])
        turbine_mw = self.p_max_mw + [unit.overload_mw for unit in self.units] - derating_mw
        end_mw = np.minimum([machine.governor_max_mw for machine in self.machines], turbine_mw)
        return governed * np.maximum(end_mw - p_mw, 0.0)

    @cached_property
    def inertia_mws(self) -> Floats:
        return np.array([machine.inertia_s * machine.rating_mva for machine in self.machines])

    def share_load(
        self, system_load_mw: Floats, weights: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """Each load's MW and Mvar, with a row for each entry of `system_load_mw`.

        `weights`, by row and load, change the case's proportions.
        """
        p_mw, q_mvar, fixed = self._load_columns
        shared_mw = np.asarray(system_load_mw, float)[:, None] - p_mw[fixed].sum()
        weights = np.ones((1, len(p_mw))) if weights is None else weights
        whole_mw = (weights * p_mw)[:, ~fixed].sum(axis=1, keepdims=True)
        scale = np.where(fixed, 1.0, weights * shared_mw / whole_mw)
        return scale * p_mw, scale * q_mvar

    @cached_property
    def _load_columns(self) -> tuple[Floats, Floats, Bools]:
        p_mw = np.array([load.p_mw for load in self.loads])
        q_mvar = np.array([load.q_mvar for load in self.loads])
        return p_mw, q_mvar, np.array([load.fixed for load in self.loads], bool)

    def _positions(self, devices: tuple[Unit | Farm | Battery | Load, ...]) -> Ints:
        position = {bus: index for index, bus in enumerate(self.buses)}
        return np.array([position[device.bus] for device in devices], dtype=np.int64)
