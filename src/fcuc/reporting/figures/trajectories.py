"""What follows one trip. Time counts from the trip."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fcuc.arrays import Floats
from fcuc.dynamics.measurements import BLANKING_S
from fcuc.dynamics.outcome import Trajectory
from fcuc.grid.network import Grid
from fcuc.reporting.figures import canvas
from fcuc.reporting.figures.canvas import literal, styled

_TIME_LABEL = "Time after the trip (s)"
_MOST_NAMED_MACHINES = 11


@dataclass(frozen=True, eq=False)
class Response:
    """One model's answer to a trip. `mechanical_mw` is the rise in the total since the trip."""

    name: str
    time_s: Floats
    frequency_hz: Floats
    mechanical_mw: Floats


@styled
def bus_frequencies(trajectory: Trajectory, limit_hz: float | None = None) -> Figure:
    """Leaves out the meters' spike at the trip, as the nadir does, and shades the gap."""
    figure, axes = canvas.panel(_TIME_LABEL, "Frequency (Hz)")
    time_s, trip_s = trajectory.time_s, trajectory.trip_time_s
    blanked = (time_s > trip_s) & (time_s < trip_s + BLANKING_S)
    measured_hz = np.where(blanked[:, None], np.nan, trajectory.frequency_hz)
    handles = _draw_buses(axes, trajectory, measured_hz)
    label = f"First {BLANKING_S:g} s, not measured"
    handles.append(axes.axvspan(0, BLANKING_S, color=canvas.PALE, linewidth=0, label=label))
    if limit_hz is not None:
        handles.append(canvas.limit_line(axes, limit_hz))
    canvas.add_legend(figure, handles)
    return figure


@styled
def bus_voltages(trajectory: Trajectory) -> Figure:
    figure, axes = canvas.panel(_TIME_LABEL, "Voltage (p.u.)")
    canvas.add_legend(figure, _draw_buses(axes, trajectory, trajectory.voltage_pu))
    return figure


@styled
def machine_powers(trajectory: Trajectory) -> Figure:
    """Electrical output of the machines that stay. In a large fleet the largest are named."""
    return _by_machine(trajectory, trajectory.electrical_mw, "Electrical output (MW)")


@styled
def turbine_loadings(trajectory: Trajectory, grid: Grid) -> Figure:
    max_mw = {unit.name: max(unit.p_max_mw, 1e-3) for unit in grid.units}
    loading = 100 * trajectory.mechanical_mw / [max_mw[name] for name in trajectory.machines]
    figure = _by_machine(trajectory, loading.clip(-150, 150), "Turbine power (% of p_max_mw)")
    figure.axes[0].axhline(100, color=canvas.INK, linewidth=0.8, linestyle="--", zorder=1)
    return figure


def _by_machine(trajectory: Trajectory, values: Floats, quantity: str) -> Figure:
    figure, axes = canvas.panel(_TIME_LABEL, quantity)
    time_s = trajectory.time_s - trajectory.trip_time_s
    largest_first = np.argsort(-trajectory.electrical_mw[0], kind="stable")
    named, others = np.split(largest_first, [_MOST_NAMED_MACHINES])
    handles: list[Artist] = []
    for position, column in enumerate(named):
        label, style = literal(trajectory.machines[column], 14), canvas.series_style(position)
        handles += axes.plot(time_s, values[:, column], lw=1.3, label=label, **style)
    if len(others):
        lines = axes.plot(
            time_s, values[:, others], color="#B8BFC8", lw=0.6, zorder=1, rasterized=True
        )
        lines[0].set_label(f"{len(others)} more")
        handles.append(lines[0])
    longest = max((len(str(handle.get_label())) for handle in handles), default=0)
    canvas.add_legend(figure, handles, columns=5 if longest <= 4 else 3)
    return figure


@styled
def model_responses(responses: Sequence[Response], limit_hz: float | None = None) -> Figure:
    """Mechanical power and frequency of several models. Put the full simulation first."""
    figure = canvas.new_figure(2 * canvas.PANEL_IN, 3.6)
    power, frequency = figure.subplots(1, 2)
    power.set(xlabel=_TIME_LABEL, ylabel="Rise in mechanical power (MW)")
    frequency.set(xlabel=_TIME_LABEL, ylabel="Frequency (Hz)")
    handles: list[Artist] = []
    for position, response in enumerate(responses):
        style, label = canvas.series_style(position), literal(response.name, 40)
        power.plot(response.time_s, response.mechanical_mw, **style)
        handles += frequency.plot(response.time_s, response.frequency_hz, label=label, **style)
    if limit_hz is not None:
        handles.append(canvas.limit_line(frequency, limit_hz))
    canvas.add_legend(figure, handles)
    return figure


def _draw_buses(axes: Axes, trajectory: Trajectory, values: Floats) -> list[Artist]:
    """Every bus faintly, and boldly the one that goes lowest."""
    time_s = trajectory.time_s - trajectory.trip_time_s
    lowest = int(np.where(np.isnan(values), np.inf, values).min(axis=0).argmin())
    every = axes.plot(time_s, values, color="#A9C4D8", linewidth=0.6, rasterized=True)[0]
    every.set_label(f"All {len(trajectory.buses)} buses")
    label = f"Bus {literal(trajectory.buses[lowest], 10)}, lowest"
    return [*axes.plot(time_s, values[:, lowest], color=canvas.BLUE, lw=1.8, label=label), every]
