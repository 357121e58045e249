"""Keep the variables that are read, in place of ANDES's own copy of them all at each step."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fcuc.arrays import Floats
from fcuc.dynamics.outcome import Trajectory
from fcuc.dynamics.readout import Readout


class Recorder:
    """Make it after the system is initialised, and before it runs."""

    def __init__(self, system: Any, readouts: Sequence[Readout], trip_time_s: float) -> None:
        self._dae, self._readouts, self._trip_time_s = system.dae, readouts, trip_time_s
        self._addresses = np.concatenate([readout.addresses for readout in readouts])
        self._edges = np.cumsum([0, *(len(readout.addresses) for readout in readouts)]).tolist()
        self._rows: dict[float, Floats] = {}
        system.dae.store = self._store

    def trajectory(self, position: int) -> Trajectory:
        """Of that readout, so far."""
        first, end = self._edges[position : position + 2]
        values = np.array([row[first:end] for row in self._rows.values()])
        time_s, last = np.array(list(self._rows)), np.append(self._dae.x, self._dae.y)
        return self._readouts[position].trajectory(self._trip_time_s, time_s, values, last)

    def _store(self) -> None:
        self._rows[float(self._dae.t)] = np.append(self._dae.x, self._dae.y)[self._addresses]
