"""Lay a template's devices and Jacobian out as the flat arrays that the time loop reads."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fcuc.arrays import Bools, Floats, Ints
from fcuc.dynamics.compiled import lanes
from fcuc.dynamics.compiled.cache import load_kernels
from fcuc.dynamics.compiled.elimination import pivot_columns, plan_elimination
from fcuc.dynamics.compiled.integrator import (
    JACOBIAN,
    RESIDUAL,
    Devices,
    Equations,
    State,
    run_kernels,
)
from fcuc.dynamics.compiled.kernels import ACTIVE, CLOCK_ROWS, ITERATION, KERNELS, STEP
from fcuc.dynamics.compiled.template import ALWAYS_ON, ModelPart, Template


@dataclass(frozen=True, eq=False)
class Switches:
    """Which plant each device and variable of the template belongs to."""

    plant_of_device: Ints
    plant_of_variable: Ints
    has_equation: Bools  # ANDES keeps a few addresses that no device writes to
    states: int

    @classmethod
    def of(cls, template: Template) -> Self:
        parts, dae = template.parts, template.system.dae
        plant_of_variable = np.full(dae.n + dae.m, ALWAYS_ON)
        has_equation = np.zeros(dae.n + dae.m, bool)
        for part in parts:
            for name in part.initialiser.model.cache.vars_int:
                plant_of_variable[part.initialiser.addresses[name]] = part.plant
            has_equation[_jacobian_places(part)[0]] = True
        return cls(np.concatenate([p.plant for p in parts]), plant_of_variable, has_equation, dae.n)

    def state(self, running: Bools, xy: Floats, slots: Floats) -> State:
        """`running` has a row for each run, and a column for each plant."""
        running = np.pad(running, ((0, 0), (0, 1)), constant_values=True)  # for ALWAYS_ON
        frozen = ~(running[:, self.plant_of_variable] & self.has_equation)
        xy[frozen & ~np.isfinite(xy)] = 0
        on = running[:, self.plant_of_device].astype(float)
        return State(on, slots, xy, np.zeros((len(xy), self.states)), frozen.astype(float))


def equations_of(
    template: Template, switches: Switches, typical: State, step_s: float
) -> Equations:
    """Compiles or loads the kernels, and plans the LU to suit the step of one typical run."""
    size, states = len(switches.has_equation), switches.states
    time_constant = np.array(template.system.dae.Tf, float)
    places = [_jacobian_places(part) for part in template.parts]
    rows, columns = (np.concatenate([*side, np.arange(size)]) for side in zip(*places, strict=True))
    keys, entry = np.unique(rows * size + columns, return_inverse=True)
    devices = _devices(template, entry[:-size])  # the last `size` entries are the diagonal
    rows, columns = np.divmod(keys, size)

    row_scale = np.where(rows < states, -step_s / 2, 1)
    values = _derivatives(devices, typical, len(keys), step_s) * row_scale
    values[entry[-size:]] += np.append(time_constant, np.zeros(size - states))
    values[entry[-size:]] += ~switches.has_equation
    # The row of a held variable keeps only its pivot, so the pivot's column must be held with it:
    # the diagonal for a state that a limiter may hold, and else any variable of the same plant.
    limited = np.isin(rows, _limited_states(template))
    plant = np.where(switches.has_equation, switches.plant_of_variable, -2 - np.arange(size))
    allowed = (rows == columns) | ((plant[rows] == plant[columns]) & ~limited)
    plan = plan_elimination(rows, columns, pivot_columns(size, rows, columns, values, allowed))

    # A filter with its time constants at zero leaves a state that is only another's derivative.
    # Nothing else reads it, and it rings for ever, so it has no say in convergence.
    readers = np.bincount(columns[values != 0], minlength=size)
    idle = np.pad(time_constant == 0, (0, size - states))
    idle &= (values[entry[-size:]] == 0) & (readers == 1)
    planned = plan.entries_at(rows, columns)[entry]
    devices = devices._replace(places=planned[:-size])
    return Equations(devices, time_constant, (~idle).astype(float), plan, planned[-size:][:states])


def _limited_states(template: Template) -> list[int]:
    return [
        address
        for part in template.parts
        for target, _ in part.program.residual
        if target.startswith("_held_")
        for address in part.initialiser.addresses[target.removeprefix("_held_")]
    ]


def _devices(template: Template, places: Ints) -> Devices:
    parts = template.parts
    counts = [len(part.plant) for part in parts]
    widths = [(p.program.width, len(p.program.variables), len(p.program.jacobian)) for p in parts]
    sizes = np.repeat(widths, counts, axis=0)
    engines = [load_kernels(part.program.name, part.source) for part in parts]
    return Devices(
        kernels=np.array([[e.get_function_address(name) for name in KERNELS] for e in engines]),
        model_start=np.cumsum([0, *counts]),
        offsets=np.cumsum(sizes, axis=0) - sizes,
        addresses=np.concatenate([part.addresses.ravel() for part in parts]),
        places=places,
    )


def _derivatives(devices: Devices, typical: State, count: int, step_s: float) -> Floats:
    state = State(*(np.repeat(part.T, lanes.WIDTH, axis=1) for part in typical))
    clock, values = lanes.zeros(len(CLOCK_ROWS)), lanes.zeros(count)
    clock[ACTIVE], clock[STEP], clock[ITERATION] = 1.0, step_s, -1.0
    run_kernels(devices, RESIDUAL, state, clock, state.xy, lanes.zeros(len(state.xy)))  # sets flags
    run_kernels(devices, JACOBIAN, state, clock, state.xy, values)
    return values[:, 0]


def _jacobian_places(part: ModelPart) -> tuple[Ints, Ints]:
    """The row and column of each derivative, in the order in which the kernel writes them."""
    index = part.program.variables.index
    rows = [index(row) for row, _, _ in part.program.jacobian]
    columns = [index(column) for _, column, _ in part.program.jacobian]
    return part.addresses[:, rows].ravel(), part.addresses[:, columns].ravel()
