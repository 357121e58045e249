"""The compiled time loop: the implicit trapezoidal rule on ANDES's DAE, with ANDES's time grid.

    T (x - x0) = h/2 (f + f0),    0 = g

It differs from ANDES only in how it gets to each step's solution: Newton's method starts from an
extrapolation, keeps its factors for several steps, and stops once the next correction will be
well within the tolerance. It knows no model; those are kernels, called by address, so that it is
compiled once for all studies.

Each lane holds a sample, with its own step, iterations and Jacobian. One that is ahead waits.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from fcuc.arrays import Floats, Ints
from fcuc.dynamics.compiled.cache import jit
from fcuc.dynamics.compiled.elimination import Plan
from fcuc.dynamics.compiled.kernels import ACTIVE, ITERATION, STEP, TIME, UNSURE
from fcuc.dynamics.compiled.lanes import (
    WIDTH,
    Lanes,
    any_lane,
    load,
    magnitude,
    spread,
    store,
    where,
)
from fcuc.dynamics.compiled.sparse_lu import Factors, factorise, solve

EVENT_STEP_S = 1e-4  # the step that ANDES takes across an event
RESIDUAL, JACOBIAN = 0, 1
_MAX_ITERATIONS = 16
_REFACTOR_FROM_ITERATION = 3
_REFACTOR_EVERY_STEPS = 16  # all lanes then do so together, for the price of one
_NEXT_CORRECTION = 0.3  # of the tolerance, if corrections go on shrinking at the same rate
_SMALLEST_STEP = 1 / 512  # of the nominal one
_RUNNING, _SHARE, _NOW, _WHOLE, _TO_GO, _SOLVED, _LOST, STOPPED_SHORT = range(8)  # of `progress`


class Devices(NamedTuple):
    """What all samples of a study share."""

    kernels: Ints  # a row for each model: the addresses of its residual and Jacobian kernels
    model_start: Ints  # where each model's rows begin in `offsets`
    offsets: Ints  # a row for each device: where its slots, addresses and places begin
    addresses: Ints  # of every device's variables, one device after another
    places: Ints  # the entry to which each number from the Jacobian kernels is added


class Equations(NamedTuple):
    devices: Devices
    time_constant: Floats  # one for each state
    judged: Floats  # 1 for each variable whose change decides convergence
    plan: Plan
    diagonal_entry: Ints  # of each state


class State(NamedTuple):
    """Of several runs. In the time loop, a column is a run; elsewhere a row is."""

    on: Floats  # 1 for each device that is connected
    slots: Floats
    xy: Floats
    f: Floats
    held: Floats  # 1 for each variable that is off, or that an anti-windup limiter holds


class Work(NamedTuple):
    clock: Floats  # as the kernels read it
    progress: Floats
    history: tuple[Floats, Floats, Floats, Floats]  # `xy` after each of the last four steps
    right: Floats
    held_in_factors: Floats
    matrix: Floats  # each lane's latest Jacobian
    entries: Floats
    factors: Factors


class Bounds(NamedTuple):
    """A run stops when a watched variable is below its floor, or the angles are too far apart."""

    watched: Ints
    floored: Ints
    floor: Floats
    angles: Ints
    angle_counts: Floats  # 1 in the lanes where that machine runs
    widest_angle_rad: float


@intrinsic
def _call(_typing: Any, address: Any, pointers: Any, counts: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> None:
        address, *groups = values
        arguments = [builder.extract_value(g, k) for g in groups for k in range(g.type.count)]
        for k in range(pointers.count):
            arguments[k] = builder.inttoptr(arguments[k], ir.IntType(8).as_pointer())
        kind = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
        builder.call(builder.inttoptr(address, kind.as_pointer()), arguments)

    return types.void(address, pointers, counts), generate


@jit
def run_kernels(
    devices: Devices, which: int, state: State, clock: Floats, old: Floats, out: Floats
) -> None:
    """Adds to `out`."""
    pointers = (
        devices.offsets.ctypes.data,
        devices.addresses.ctypes.data,
        devices.places.ctypes.data,
        state.on.ctypes.data,
        state.slots.ctypes.data,
        state.xy.ctypes.data,
        old.ctypes.data,
        out.ctypes.data,
        state.held.ctypes.data,
        clock.ctypes.data,
    )
    for model in range(len(devices.kernels)):
        counts = (devices.model_start[model], devices.model_start[model + 1])
        _call(devices.kernels[model, which], pointers, counts)  # type: ignore[call-arg]


@jit
def _clear(values: Floats) -> None:
    for k in range(len(values)):
        store(values, k, 0.0)


@jit
def _refactorise(equations: Equations, state: State, work: Work, stale: Lanes) -> None:
    """The other lanes get the factors that they had. A held variable's row has only its pivot."""
    plan, entries, held = equations.plan, work.entries, state.held
    states, half_step_s = len(state.f), load(work.clock, STEP) * -0.5
    store(work.clock, ACTIVE, stale)
    _clear(entries)
    run_kernels(equations.devices, np.int64(JACOBIAN), state, work.clock, state.xy, entries)
    for k in range(states):
        at = equations.diagonal_entry[k]
        store(entries, at, load(entries, at) + equations.time_constant[k] / half_step_s)
        store(work.held_in_factors, k, where(stale, load(held, k), load(work.held_in_factors, k)))
    for k in range(len(entries)):
        row = plan.row[k]
        entry = load(entries, k) * half_step_s if row < states else load(entries, k)
        entry = where(load(held, row), plan.pivot_of_row[row] == k, entry)
        entry = where(stale, entry, load(work.matrix, k))
        store(work.matrix, k, entry)
        store(entries, k, entry)
    factorise(plan, entries, work.factors)


@jit
def _newton(
    equations: Equations,
    state: State,
    work: Work,
    old: Floats,
    tolerance: float,
    afresh: Lanes,
    is_due: bool,
) -> Lanes:
    """Solve one step from the guess in `state.xy`. Gives the lanes in which that worked.

    `afresh` factorises at every iteration, as ANDES does after an event or a failure. A trip makes
    voltages jump however short the step is, and old factors can throw the search off for good.
    `is_due` factorises at the first.
    """
    xy, f, held, right, clock = state.xy, state.f, state.held, work.right, work.clock
    active, half_step_s = load(work.progress, _RUNNING), load(clock, STEP) * 0.5
    solved, last_signed, last_largest = spread(0.0), spread(0.0), spread(0.0)
    for iteration in range(_MAX_ITERATIONS):
        store(clock, ACTIVE, active)
        store(clock, ITERATION, iteration)
        store(clock, UNSURE, 0.0)
        run_kernels(equations.devices, np.int64(RESIDUAL), state, clock, old, right)
        is_late = iteration >= _REFACTOR_FROM_ITERATION
        switched = spread(is_late or (is_due and iteration == 0))
        for k in range(len(f)):
            error = equations.time_constant[k] * (load(xy, k) - load(old, k))
            error -= half_step_s * (load(right, k) + load(f, k))
            store(right, k, error * (1 - load(held, k)))
            switched += magnitude(load(held, k) - load(work.held_in_factors, k))
        stale = active & (afresh | switched)
        if any_lane(stale):
            _refactorise(equations, state, work, stale)
        solve(work.factors, right)

        signed = _largest_with_its_sign(right) if is_late else spread(0.0)
        largest, total = spread(0.0), spread(0.0)
        for k in range(len(xy)):
            row = work.factors.row_of_column[k]
            change = where(active, load(right, row), 0.0)
            store(right, row, 0.0)  # for the next residuals, while it is in the cache
            store(xy, k, load(xy, k) - change)
            largest, total = max(largest, magnitude(change) * equations.judged[k]), total + change
        hopeful = magnitude(total) < np.inf
        shrinks_enough = largest * largest < _NEXT_CORRECTION * tolerance * last_largest
        converged = ((largest <= tolerance) | shrinks_enough) & (load(clock, UNSURE) < 1)
        last_largest = largest
        if is_late:
            hopeful = hopeful & (converged | (magnitude(signed) < 1e6))
            # A limiter may chatter between two points, and ANDES accepts that.
            converged = converged | ((magnitude(signed + last_signed) < 1e-6) & (iteration > 4))
            last_signed = signed
        solved = solved | (active & hopeful & converged)
        active = active & hopeful & (1 - converged)
        if not any_lane(active):
            break
    return solved


@jit
def _largest_with_its_sign(values: Floats) -> Lanes:
    largest = spread(0.0)
    for k in range(len(values)):
        largest = where(magnitude(load(values, k)) > magnitude(largest), load(values, k), largest)
    return largest


@jit
def advance(
    equations: Equations,
    state: State,
    work: Work,
    bounds: Bounds,
    grid_s: Floats,
    tolerance: float,
    record: Floats,
    rows: Ints,
) -> None:
    """Step from `grid_s[0]` through the rest. A step that fails is split.

    `record` gets, for each lane and step, the time and the watched variables; `rows` counts them.
    A lane is left out if its count starts at the end.
    """
    xy, f, held, progress = state.xy, state.f, state.held, work.progress
    old, second, third, fourth = work.history
    for lane in range(WIDTH):
        progress[_RUNNING, lane], progress[_SHARE, lane] = rows[lane] == 0, 1.0
        progress[_NOW, lane], progress[STOPPED_SHORT, lane] = grid_s[0], 0.0
        progress[_WHOLE, lane] = progress[_TO_GO, lane] = grid_s[1] - grid_s[0]
    _clear(work.right)
    factored_step_s, even_steps, steps = spread(0.0), spread(0.0), 0
    while any_lane(load(progress, _RUNNING)):
        running, share = load(progress, _RUNNING), load(progress, _SHARE)
        step_s = min(share * load(progress, _WHOLE), load(progress, _TO_GO))
        same_step = magnitude(step_s - factored_step_s) < 1e-2 * step_s
        even_steps = (even_steps + 1) * same_step
        smooth = running & (even_steps >= 4)
        old, second, third, fourth = fourth, old, second, third
        for k in range(len(xy)):
            now = load(xy, k)
            store(old, k, now)
            cubic = 3 * now - 6 * load(second, k) + 4 * load(third, k) - load(fourth, k)
            store(xy, k, where(smooth, now + (1 - load(held, k)) * cubic, now))

        store(work.clock, TIME, load(progress, _NOW) + step_s)
        store(work.clock, STEP, step_s)
        steps += 1
        is_due = steps % _REFACTOR_EVERY_STEPS == 0
        solved = _newton(equations, state, work, old, tolerance, 1 - same_step, is_due)
        failed = running - solved
        if any_lane(failed):
            for k in range(len(xy)):
                store(xy, k, where(failed, load(old, k), load(xy, k)))
        # The rule itself gives the new right-hand side, which spares an evaluation.
        per_s = 2 / step_s
        for k in range(len(f)):
            rise = equations.time_constant[k] * (load(xy, k) - load(old, k)) * per_s
            store(f, k, where(solved, (1 - load(held, k)) * (rise - load(f, k)), load(f, k)))

        factored_step_s = step_s * solved
        store(progress, _SHARE, where(solved, min(2 * share, 1.0), where(smooth, share, share / 2)))
        store(progress, _NOW, load(progress, _NOW) + factored_step_s)
        store(progress, _SOLVED, solved)
        store(progress, _LOST, solved & _out_of_bounds(xy, bounds))
        _record(xy, progress, bounds.watched, grid_s, record, rows)


@jit
def _record(
    xy: Floats, progress: Floats, watched: Ints, grid_s: Floats, record: Floats, rows: Ints
) -> None:
    """Write a row for each lane that is at its next time or its end, and set its next step."""
    for lane in range(WIDTH):
        own, row = progress[:, lane], rows[lane]
        if not own[_RUNNING]:
            continue
        if own[_LOST] or (own[_SOLVED] and grid_s[row + 1] - own[_NOW] < 1e-6 * own[_WHOLE]):
            record[lane, row, 0] = own[_NOW] = own[_NOW] if own[_LOST] else grid_s[row + 1]
            for k in range(len(watched)):
                record[lane, row, k + 1] = xy[np.uint64(watched[k]), lane]
            rows[lane] = row = row + 1
        own[STOPPED_SHORT] = own[_LOST] or own[_SHARE] < _SMALLEST_STEP
        own[_RUNNING] = not own[STOPPED_SHORT] and row < len(grid_s) - 1
        if own[_RUNNING]:
            own[_WHOLE], own[_TO_GO] = grid_s[row + 1] - grid_s[row], grid_s[row + 1] - own[_NOW]


@jit
def _out_of_bounds(xy: Floats, bounds: Bounds) -> Lanes:
    below, lowest, highest = spread(0.0), spread(np.inf), spread(-np.inf)
    for k in range(len(bounds.floored)):
        below = below | (load(xy, bounds.floored[k]) < load(bounds.floor, k))
    for k in range(len(bounds.angles)):
        counts, angle = load(bounds.angle_counts, k), load(xy, bounds.angles[k])
        lowest = where(counts, min(lowest, angle), lowest)
        highest = where(counts, max(highest, angle), highest)
    return below | (highest - lowest > bounds.widest_angle_rad)
