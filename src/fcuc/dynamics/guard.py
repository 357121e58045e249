"""Check a trajectory against the study's tables: could the real plants have done this?

Two simulators can agree about a plant that cannot exist. This reads only what they produced and
what the user stated, and so catches a model or a correction that nobody thought to doubt.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fcuc.arrays import Floats
from fcuc.dynamics.outcome import Outcome, Status, Trajectory
from fcuc.grid.network import Grid

_TURBINE_TOLERANCE = 0.003  # of p_max_mw: the power flow may pass it by a third of this
_FIELD_TOLERANCE = 0.02
_CONVERTER_TOLERANCE = 0.01  # of the capacity
# Power is averaged over this. A converter holds its current while the voltage jumps, and its own
# stored energy bridges that; ANDES can pass a valve's limit for one step.
_WINDOW_S = 0.5


def guarded(outcome: Outcome, run: Trajectory | None, grid: Grid, wind_mw: Floats) -> Outcome:
    """`outcome`, with the first breach if its run has one. `wind_mw` is what each farm has."""
    if run is None or outcome.status is not Status.STABLE:
        return outcome
    assert outcome.p_mw is not None
    breaches = (*_of_units(run, grid, outcome.p_mw), *_of_farms(run, grid, wind_mw))
    return replace(outcome, breach=outcome.breach or next(iter(breaches), None))


def _of_units(run: Trajectory, grid: Grid, p_mw: tuple[float, ...]) -> Iterator[str]:
    column_of = {name: column for column, name in enumerate(run.machines)}
    rise_mw = _peak(run, run.mechanical_mw - run.mechanical_mw[0])
    field_pu, voltage_pu = run.field_pu.max(axis=0), run.voltage_pu.max(axis=0)
    for unit, machine, bus, before_mw in zip(
        grid.units, grid.machines, grid.unit_bus, p_mw, strict=True
    ):
        if (column := column_of.get(unit.name)) is None:
            continue
        # Counted from the scheduled output, since the turbine also covers the stator's loss.
        peak_mw, max_mw = before_mw + rise_mw[column], unit.p_max_mw + unit.overload_mw
        if peak_mw > max_mw + _TURBINE_TOLERANCE * max(max_mw, 1.0):
            yield f"the turbine of {unit.name} gives {peak_mw:.1f} MW, but has only {max_mw:g}"
        ceiling_pu = machine.field_ceiling_pu * max(voltage_pu[bus], 1.0)  # it may be bus-fed
        if field_pu[column] > ceiling_pu * (1 + _FIELD_TOLERANCE):
            yield (
                f"the exciter of {unit.name} gives {field_pu[column]:.2f} pu, "
                f"above its ceiling of {ceiling_pu:.2f}"
            )


def _of_farms(run: Trajectory, grid: Grid, wind_mw: Floats) -> Iterator[str]:
    peaks_mw = dict(zip(run.converters, _peak(run, run.converter_mw), strict=True))
    for farm, available_mw in zip(grid.farms, wind_mw, strict=True):
        peak_mw = peaks_mw.get(farm.name, 0.0)
        if peak_mw > available_mw + _CONVERTER_TOLERANCE * farm.capacity_mw:
            yield f"{farm.name} gives {peak_mw:.1f} MW, but has only {available_mw:.1f}"


def _peak(run: Trajectory, power_mw: Floats) -> Floats:
    """The highest mean of each column over a window."""
    energy_mws = np.cumsum(power_mw * np.diff(run.time_s, prepend=0.0)[:, None], axis=0)
    earlier_mws = [np.interp(run.time_s - _WINDOW_S, run.time_s, column) for column in energy_mws.T]
    return np.max(energy_mws.T - np.reshape(earlier_mws, energy_mws.T.shape), axis=1) / _WINDOW_S
