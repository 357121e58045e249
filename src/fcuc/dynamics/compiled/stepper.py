"""Move runs into the lanes of the time loop, step them, and move them out again."""

import numpy as np

from fcuc.arrays import Bools, Floats, Ints
from fcuc.dynamics import stability
from fcuc.dynamics.compiled import integrator, lanes
from fcuc.dynamics.compiled.integrator import Bounds, Equations, State, Work
from fcuc.dynamics.compiled.kernels import ACTIVE, CLOCK_ROWS, ITERATION, STEP, TIME
from fcuc.dynamics.compiled.sparse_lu import empty_factors
from fcuc.dynamics.readout import Readout


def in_groups(rows: Ints) -> list[Ints]:
    """As many in each as there are lanes."""
    return [rows[first : first + lanes.WIDTH] for first in range(0, len(rows), lanes.WIDTH)]


class Stepper:
    """Each call takes one group of `rows`, and changes those rows of `runs`."""

    def __init__(
        self, equations: Equations, typical: State, readout: Readout, tolerance: float
    ) -> None:
        self._equations, self._readout, self._tolerance = equations, readout, tolerance
        self._state = State(*(lanes.zeros(part.shape[1]) for part in typical))
        size, entries = len(self._state.xy), len(equations.plan.row)
        self._work = Work(
            clock=lanes.zeros(len(CLOCK_ROWS)),
            progress=lanes.zeros(integrator.STOPPED_SHORT + 1),
            history=(lanes.zeros(size), lanes.zeros(size), lanes.zeros(size), lanes.zeros(size)),
            right=lanes.zeros(size),
            held_in_factors=lanes.zeros(len(self._state.f)),
            matrix=lanes.zeros(entries),
            entries=lanes.zeros(entries),
            factors=empty_factors(equations.plan),
        )

    def start_errors(self, runs: State, rows: Ints) -> Floats:
        """The size of each `f` and `g` before any event."""
        state, clock, right = self._state, self._work.clock, self._work.right
        self._enter(runs, rows)
        clock[ACTIVE], clock[ITERATION], clock[TIME], clock[STEP] = 1.0, -1.0, 0.0, 1.0
        errors = np.zeros(right.shape)
        for _ in range(2):  # the first pass clips states to their limits; the second sees it
            right[:] = 0.0
            integrator.run_kernels(
                self._equations.devices, integrator.RESIDUAL, state, clock, state.xy, right
            )
            errors = np.maximum(errors, np.abs(right))
        self._leave(runs, rows)
        return errors.T[: len(rows)]

    def advance(
        self, runs: State, rows: Ints, machines: Bools, grid_s: Floats
    ) -> list[tuple[Floats, bool]]:
        """For each, its new rows of time and readout, and whether it stopped short.

        `machines` marks those of the readout that each run still has.
        """
        readout, work = self._readout, self._work
        angles, speeds = readout.machine_addresses[:2]
        voltages, counts = readout.bus_addresses[1], lanes.zeros(len(angles))
        counts[:, : len(rows)] = machines.T
        floor = np.vstack(
            [
                np.full((len(voltages), lanes.WIDTH), stability.LOWEST_VOLTAGE_PU),
                np.where(counts, stability.LOWEST_SPEED_PU, -np.inf),
            ]
        )
        watched, floored = readout.addresses, np.append(voltages, speeds)
        bounds = Bounds(watched, floored, floor, angles.copy(), counts, stability.WIDEST_ANGLE_RAD)
        record = np.empty((len(rows), len(grid_s) - 1, 1 + len(watched)))
        written = np.where(np.arange(lanes.WIDTH) < len(rows), 0, len(grid_s) - 1)
        self._enter(runs, rows)
        integrator.advance(
            self._equations, self._state, work, bounds, grid_s, self._tolerance, record, written
        )
        self._leave(runs, rows)
        stopped = work.progress[integrator.STOPPED_SHORT]
        return [(record[k, : written[k]], bool(stopped[k])) for k in range(len(rows))]

    def _enter(self, runs: State, rows: Ints) -> None:
        filled = np.resize(rows, lanes.WIDTH)  # a spare lane repeats a run, and so adds no work
        for own, theirs in zip(self._state, runs, strict=True):
            own[:] = theirs[filled].T

    def _leave(self, runs: State, rows: Ints) -> None:
        for own, theirs in zip(self._state, runs, strict=True):
            theirs[rows] = own.T[: len(rows)]
