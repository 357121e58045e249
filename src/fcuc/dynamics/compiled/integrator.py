"""The compiled time loop: the implicit trapezoidal rule on ANDES's DAE, with ANDES's time grid.

    T (x - x0) = h/2 (f + f0),    0 = g

It differs from ANDES only in how it gets to each step's solution: Newton's method starts from an
extrapolation and keeps its factors until they stop working. It knows no model; those are kernels,
called by address, so that it is compiled once for all studies.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from fcuc.arrays import Floats, Ints
from fcuc.dynamics.compiled.cache import jit
from fcuc.dynamics.compiled.sparse_lu import Factors, Indices, Pattern, factorise, solve

REACHED, OUT_OF_BOUNDS, STUCK = 0, 1, 2
EVENT_STEP_S = 1e-4  # the step that ANDES takes across an event
_RESIDUAL, _JACOBIAN = 0, 1
_MAX_ITERATIONS = 16
_REFACTOR_FROM_ITERATION = 3
_SMALLEST_STEP = 1 / 512  # of the nominal one


class Equations(NamedTuple):
    """What all samples of a study share."""

    kernels: Ints  # a row for each model: the addresses of its residual and Jacobian kernels
    addresses: Ints  # of every device's variables, one device after another
    time_constant: Floats  # one for each state
    judged: Floats  # 1 for each variable whose change decides convergence
    pattern: Pattern
    entry_of_derivative: Indices  # where each number from the Jacobian kernels goes
    diagonal_entry: Indices


class Sample(NamedTuple):
    """One run's state. Devices that are off are not listed, and their variables are held."""

    devices: Ints  # a row for each: where its slots, addresses and derivatives begin
    model_start: Ints  # where each model's rows begin in `devices`
    slots: Floats
    xy: Floats
    f: Floats
    held: Floats  # 1 for each variable that is off, or that an anti-windup limiter holds


class Bounds(NamedTuple):
    """The run stops when a watched variable is below its floor, or the angles are too far apart."""

    watched: Ints
    floor: Floats
    angles: Ints
    widest_angle_rad: float


@intrinsic
def _call(_typing: Any, address: Any, pointers: Any, counts: Any, times: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> None:
        address, *groups = values
        arguments = [builder.extract_value(g, k) for g in groups for k in range(g.type.count)]
        for k in range(pointers.count):
            arguments[k] = builder.inttoptr(arguments[k], ir.IntType(8).as_pointer())
        kind = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
        builder.call(builder.inttoptr(address, kind.as_pointer()), arguments)

    return types.void(address, pointers, counts, times), generate


@jit
def _run_kernels(
    equations: Equations,
    sample: Sample,
    which: int,
    old: Floats,
    out: Floats,
    iteration: int,
    time_s: float,
    step_s: float,
) -> None:
    out[:] = 0
    pointers = (
        sample.devices.ctypes.data,
        sample.slots.ctypes.data,
        equations.addresses.ctypes.data,
        sample.xy.ctypes.data,
        old.ctypes.data,
        out.ctypes.data,
        sample.held.ctypes.data,
    )
    for model in range(len(equations.kernels)):
        counts = (sample.model_start[model], sample.model_start[model + 1], iteration)
        kernel = equations.kernels[model, which]
        _call(kernel, pointers, counts, (time_s, step_s))  # type: ignore[call-arg]


@jit
def residuals(equations: Equations, sample: Sample) -> Floats:
    """`f` and `g` at the sample's state before any event."""
    out = np.empty(len(sample.xy))
    _run_kernels(equations, sample, np.int64(_RESIDUAL), sample.xy, out, np.int64(-1), 0.0, 1.0)
    return out


@jit
def step_matrix(equations: Equations, sample: Sample, time_s: float, step_s: float) -> Floats:
    """The entries of a step's Jacobian. A held variable gets a row of the identity."""
    derivatives = np.empty(len(equations.entry_of_derivative))
    which, iteration = np.int64(_JACOBIAN), np.int64(0)
    _run_kernels(equations, sample, which, sample.xy, derivatives, iteration, time_s, step_s)
    rows, states = equations.pattern.row, len(equations.time_constant)
    entries = np.zeros(len(rows))
    for k in range(len(derivatives)):
        entries[equations.entry_of_derivative[k]] += derivatives[k]
    for k in range(len(rows)):
        if sample.held[rows[k]] > 0:
            entries[k] = 0
        elif rows[k] < states:
            entries[k] *= -step_s / 2
    for row in range(len(sample.xy)):
        if sample.held[row] > 0:
            entries[equations.diagonal_entry[row]] = 1
        elif row < states:
            entries[equations.diagonal_entry[row]] += equations.time_constant[row]
    return entries


@jit
def _newton(
    equations: Equations,
    sample: Sample,
    factors: Factors,
    work: Floats,
    time_s: float,
    step_s: float,
    tolerance: float,
    afresh: bool,
) -> int:
    """Solve one step from the guess in `sample.xy`. Gives the iterations taken, or 0.

    `afresh` factorises at every iteration, as ANDES does after an event or a failure. A trip makes
    voltages jump however short the step is, and old factors can throw the search off for good.
    """
    xy, f, held, time_constant = sample.xy, sample.f, sample.held, equations.time_constant
    old, right, change, held_in_factors = work[0], work[3], work[4], work[5]
    states, last_signed = len(time_constant), 0.0
    for iteration in range(_MAX_ITERATIONS):
        _run_kernels(equations, sample, np.int64(_RESIDUAL), old, right, iteration, time_s, step_s)
        switched = 0.0
        for k in range(states):
            error = time_constant[k] * (xy[k] - old[k]) - step_s / 2 * (right[k] + f[k])
            right[k] = error * (1 - held[k])
            switched += abs(held[k] - held_in_factors[k])
        if afresh or switched > 0 or iteration >= _REFACTOR_FROM_ITERATION:
            entries = step_matrix(equations, sample, time_s, step_s)
            if not factorise(equations.pattern, entries, factors):
                return 0
            for k in range(states):
                held_in_factors[k] = held[k]
        solve(equations.pattern, factors, right, change)

        too_large = 0
        for k in range(len(xy)):
            xy[k] -= change[k]
            too_large += not abs(change[k]) * equations.judged[k] <= tolerance
        if too_large == 0:
            return iteration + 1
        if iteration >= _REFACTOR_FROM_ITERATION:
            signed = 0.0
            for k in range(len(xy)):
                if not abs(change[k]) <= abs(signed):
                    signed = change[k]
            if not abs(signed) < 1e6:
                return 0
            if iteration > 4 and abs(signed + last_signed) < 1e-6:
                return iteration + 1  # a limiter chatters between two points; ANDES accepts that
            last_signed = signed
    return 0


@jit
def advance(
    equations: Equations,
    sample: Sample,
    factors: Factors,
    bounds: Bounds,
    grid_s: Floats,
    tolerance: float,
    record: Floats,
) -> tuple[int, int]:
    """Step from `grid_s[0]` through the rest, with a row of `record` for each: time, then watched.

    Gives why it stopped and the rows written. A step that fails is split.
    """
    xy, f, time_constant = sample.xy, sample.f, equations.time_constant
    work = np.zeros((6, len(xy)))
    old, older, oldest = work[0], work[1], work[2]
    time_s, factored_step_s, even_steps, row, share = grid_s[0], 0.0, 0, 0, 1.0
    while row < len(grid_s) - 1:
        whole_s = grid_s[row + 1] - grid_s[row]
        step_s = min(share * whole_s, grid_s[row + 1] - time_s)
        same_step = abs(step_s - factored_step_s) < 1e-2 * step_s
        even_steps = even_steps + 1 if same_step else 0
        for k in range(len(xy)):
            oldest[k], older[k], old[k] = older[k], old[k], xy[k]
        if even_steps >= 3:
            for k in range(len(xy)):
                xy[k] += (1 - sample.held[k]) * (2 * old[k] - 3 * older[k] + oldest[k])

        iterations = _newton(
            equations, sample, factors, work, time_s + step_s, step_s, tolerance, not same_step
        )
        if iterations == 0:
            for k in range(len(xy)):
                xy[k] = old[k]
            factored_step_s, share = 0.0, share if even_steps >= 3 else share / 2
            if share < _SMALLEST_STEP:
                return STUCK, row
            continue

        # The rule itself gives the new right-hand side, which spares an evaluation.
        for k in range(len(f)):
            f[k] = (1 - sample.held[k]) * (2 * time_constant[k] * (xy[k] - old[k]) / step_s - f[k])
        time_s, factored_step_s, share = time_s + step_s, step_s, min(2 * share, 1.0)
        lost = _out_of_bounds(xy, bounds)
        if lost or grid_s[row + 1] - time_s < 1e-6 * whole_s:
            record[row, 0] = time_s = time_s if lost else grid_s[row + 1]
            for k in range(len(bounds.watched)):
                record[row, k + 1] = xy[bounds.watched[k]]
            row += 1
        if lost:
            return OUT_OF_BOUNDS, row
    return REACHED, row


@jit
def _out_of_bounds(xy: Floats, bounds: Bounds) -> bool:
    for k in range(len(bounds.watched)):
        if xy[bounds.watched[k]] < bounds.floor[k]:
            return True
    lowest, highest = np.inf, -np.inf
    for address in bounds.angles:
        lowest, highest = min(lowest, xy[address]), max(highest, xy[address])
    return highest - lowest > bounds.widest_angle_rad
