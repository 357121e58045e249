"""Check a trajectory against the study's tables: could the real plants have done this?

Two simulators can agree about a plant that cannot exist. This reads only what they produced and
what the user stated, and so catches a model or a correction that nobody thought to doubt.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np

from fcuc.arrays import Floats
from fcuc.dynamics.instants import Instants, Interpolation
from fcuc.dynamics.outcome import Outcome, Status, Trajectory
from fcuc.grid.network import Grid
from fcuc.grid.plants import CURRENT_LIMIT_PU, Battery
from fcuc.grid.scenarios import Scenarios

_TURBINE_TOLERANCE = 0.003  # of p_max_mw: the power flow may pass it by a third of this
_FIELD_TOLERANCE = 0.02
_CONVERTER_TOLERANCE = 0.01  # of the capacity
# Power is averaged over this. A converter holds its current while the voltage jumps, and its own
# stored energy bridges that; ANDES can pass a valve's limit for one step.
_WINDOW_S = 0.5


def guarded(outcome: Outcome, run: Trajectory | None, grid: Grid, scenario: Scenarios) -> Outcome:
    """`outcome`, with the first breach if its run has one. `scenario` is a batch of one."""
    if run is None or outcome.status is not Status.STABLE:
        return outcome
    assert outcome.p_mw is not None
    of_units = _of_units(run, grid, outcome.p_mw, scenario.derating_mw[0])
    breaches = (*of_units, *_of_converters(run, grid, scenario))
    return replace(outcome, breach=outcome.breach or breaches[0]) if breaches else outcome


def _of_units(
    run: Trajectory, grid: Grid, p_mw: tuple[float, ...], derating_mw: Floats
) -> Iterator[str]:
    column_of = {name: column for column, name in enumerate(run.machines)}
    rise_mw = (_peak(run, run.mechanical_mw) - run.mechanical_mw[0]).tolist()
    field_pu, voltage_pu = run.field_pu.max(axis=0).tolist(), run.voltage_pu.max(axis=0).tolist()
    for unit, machine, bus, before_mw, lacking_mw in zip(
        grid.units, grid.machines, grid.unit_bus, p_mw, derating_mw.tolist(), strict=True
    ):
        if (column := column_of.get(unit.name)) is None:
            continue
        # Counted from the scheduled output, since the turbine also covers the stator's loss.
        peak_mw = before_mw + rise_mw[column]
        max_mw = max(unit.p_max_mw + unit.overload_mw - lacking_mw, 0.0)
        if peak_mw > max_mw + _TURBINE_TOLERANCE * max(max_mw, 1.0):
            yield f"the turbine of {unit.name} gives {peak_mw:.1f} MW, but has only {max_mw:g}"
        ceiling_pu = machine.field_ceiling_pu * max(voltage_pu[bus], 1.0)  # it may be bus-fed
        if field_pu[column] > ceiling_pu * (1 + _FIELD_TOLERANCE):
            yield (
                f"the exciter of {unit.name} gives {field_pu[column]:.2f} pu, "
                f"above its ceiling of {ceiling_pu:.2f}"
            )


def _of_converters(run: Trajectory, grid: Grid, scenario: Scenarios) -> Iterator[str]:
    peaks_mw = _peak(run, run.converter_mw)
    available_mw = scenario.converter_mw[0] + scenario.reserve_mw[0] * grid.responds
    for plant, bus, most_mw in zip(grid.converters, grid.converter_bus, available_mw, strict=True):
        if plant.name not in run.converters:
            continue
        column = run.converters.index(plant.name)
        tolerance_mw = _CONVERTER_TOLERANCE * plant.rating_mw
        peak_mw, most_mw = peaks_mw[column], min(most_mw, plant.rating_mw)
        if peak_mw > most_mw + tolerance_mw:
            yield f"{plant.name} gives {peak_mw:.1f} MW, but has only {most_mw:.1f}"
        if not (isinstance(plant, Battery) or plant.response or plant.supports_voltage):
            continue  # it may be the case's own plant, whose current limit the tables do not give
        power_mw, reactive_mvar = run.converter_mw[:, column], run.converter_mvar[:, column]
        current_pu = np.hypot(power_mw, reactive_mvar) / run.voltage_pu[:, bus] / plant.rating_mw
        taken_mw, peak_pu = _peak(run, np.column_stack([-power_mw, current_pu]))
        if taken_mw > plant.rating_mw + tolerance_mw:
            yield f"{plant.name} takes {taken_mw:.1f} MW, but is rated {plant.rating_mw:g}"
        if peak_pu > CURRENT_LIMIT_PU + _CONVERTER_TOLERANCE:
            yield f"{plant.name} carries {peak_pu:.2f} pu of current, above {CURRENT_LIMIT_PU:g}"


def _peak(run: Trajectory, power_mw: Floats) -> Floats:
    """The highest mean of each column over a window."""
    steps_s, earlier = _windows(run.instants)
    energy_mws = ((power_mw - power_mw[0]).T * steps_s).cumsum(axis=1).T
    return power_mw[0] + (energy_mws - earlier(energy_mws)).max(axis=0) / _WINDOW_S


@lru_cache(maxsize=16)
def _windows(instants: Instants) -> tuple[Floats, Interpolation]:
    time_s = instants.time_s
    return np.diff(time_s, prepend=0.0), Interpolation(time_s - _WINDOW_S, time_s)
