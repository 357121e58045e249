"""Lay a template's devices and Jacobian out as the flat arrays that the time loop reads."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from fcuc.arrays import Bools, Floats, Ints
from fcuc.dynamics.compiled.cache import load_kernels
from fcuc.dynamics.compiled.integrator import Equations, Sample, step_matrix
from fcuc.dynamics.compiled.sparse_lu import Pattern, elimination_order
from fcuc.dynamics.compiled.template import ALWAYS_ON, ModelPart, Template


@dataclass(frozen=True, eq=False)
class DeviceTable:
    """Every device of the template. A sample lists those whose plant is running."""

    offsets: Ints  # as `Sample.devices`
    model_start: Ints
    plant_of_device: Ints
    plant_of_variable: Ints
    has_equation: Bools  # ANDES keeps a few addresses that no device writes to
    states: int

    @classmethod
    def of(cls, template: Template) -> Self:
        parts, dae = template.parts, template.system.dae
        counts = [len(part.plant) for part in parts]
        widths = [
            (p.program.width, len(p.program.variables), len(p.program.jacobian)) for p in parts
        ]
        sizes = np.repeat(widths, counts, axis=0)
        plant_of_variable = np.full(dae.n + dae.m, ALWAYS_ON)
        has_equation = np.zeros(dae.n + dae.m, bool)
        for part in parts:
            for name in part.initialiser.model.cache.vars_int:
                plant_of_variable[part.initialiser.addresses[name]] = part.plant
            has_equation[_jacobian_places(part)[0]] = True
        return cls(
            offsets=np.cumsum(sizes, axis=0) - sizes,
            model_start=np.cumsum([0, *counts]),
            plant_of_device=np.concatenate([part.plant for part in parts]),
            plant_of_variable=plant_of_variable,
            has_equation=has_equation,
            states=dae.n,
        )

    def sample(self, running: Bools, xy: Floats, slots: Floats) -> Sample:
        """`running` has an entry for each plant. `xy` and `slots` are used in place."""
        running = np.append(running, True)  # which is where ALWAYS_ON points
        listed = running[self.plant_of_device]
        frozen = ~(running[self.plant_of_variable] & self.has_equation)
        xy[frozen & ~np.isfinite(xy)] = 0
        return Sample(
            devices=self.offsets[listed],
            model_start=np.append(0, np.cumsum(listed))[self.model_start],
            slots=slots,
            xy=xy,
            f=np.zeros(self.states),
            held=frozen.astype(float),
        )


def unordered_equations(template: Template) -> Equations:
    """Compiles or loads the kernels."""
    dae = template.system.dae
    size = dae.n + dae.m
    places = [_jacobian_places(part) for part in template.parts]
    rows, columns = (np.concatenate([*side, np.arange(size)]) for side in zip(*places, strict=True))
    keys, entry = np.unique(columns * size + rows, return_inverse=True)
    column_start = np.searchsorted(keys // size, np.arange(size + 1))
    pattern = (column_start, keys % size, np.arange(size), np.arange(size))
    modules = [load_kernels(part.program.name, part.source) for part in template.parts]
    return Equations(
        kernels=np.array([(m.residual.address, m.jacobian.address) for m in modules]),
        addresses=np.concatenate([part.addresses.ravel() for part in template.parts]),
        time_constant=np.array(dae.Tf, float),
        judged=np.ones(size),
        pattern=Pattern(*(indices.astype(np.uint32) for indices in pattern)),
        entry_of_derivative=entry[:-size].astype(np.uint32),
        diagonal_entry=entry[-size:].astype(np.uint32),
    )


def ordered(equations: Equations, typical: Sample, step_s: float) -> Equations:
    """The same equations, with an elimination order that suits a typical step."""
    pattern = equations.pattern
    entries = step_matrix(equations, typical, 0.0, step_s)
    matrix = sparse.csc_array((entries, pattern.row, pattern.column_start))
    # A filter with its time constants at zero leaves a state that is only another's derivative.
    # Nothing else reads it, and it rings for ever, so it has no say in convergence.
    states = len(equations.time_constant)
    readers = np.asarray((matrix != 0).sum(axis=0))[:states]
    idle = (equations.time_constant == 0) & (matrix.diagonal()[:states] == 0) & (readers == 1)
    return equations._replace(
        judged=np.append(~idle, np.ones(len(typical.xy) - states)),
        pattern=Pattern(*pattern[:2], *elimination_order(matrix)),
    )


def _jacobian_places(part: ModelPart) -> tuple[Ints, Ints]:
    """The row and column of each derivative, in the order in which the kernel writes them."""
    index = part.program.variables.index
    rows = [index(row) for row, _, _ in part.program.jacobian]
    columns = [index(column) for _, column, _ in part.program.jacobian]
    return part.addresses[:, rows].ravel(), part.addresses[:, columns].ravel()
