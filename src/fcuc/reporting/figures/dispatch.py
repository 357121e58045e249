"""The forecast, and who serves it."""

from functools import partial

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from numpy.lib.stride_tricks import sliding_window_view

from fcuc.arrays import Floats
from fcuc.grid.forecast import Forecast
from fcuc.grid.network import Grid
from fcuc.grid.schedule import Schedule
from fcuc.grid.storage import stored_mwh
from fcuc.reporting.figures import canvas
from fcuc.reporting.figures.canvas import literal, styled
from fcuc.reporting.technologies import by_technology, is_grouped

_LABELLED_SHARE = 0.04  # of the plot's height; a thinner band has no room for its name
_NAME_SHARE = 0.02  # of the plot's width, for each letter


@styled
def load_and_wind(forecast: Forecast, schedule: Schedule, source: str = "Wind") -> Figure:
    figure, axes = canvas.period_panel(forecast)
    edges = _edges(forecast)
    handles: list[Artist] = [_draw_load(axes, forecast)]
    if forecast.wind_mw.size:
        available_mw, delivered_mw = forecast.wind_mw.sum(axis=1), schedule.wind_mw.sum(axis=1)
        handles += [
            axes.stairs(
                delivered_mw, edges, fill=True, color=canvas.SKY, label=f"{source} delivered"
            ),
            axes.stairs(
                np.maximum(available_mw, delivered_mw),
                edges,
                baseline=delivered_mw,
                fill=True,
                facecolor="white",
                edgecolor=canvas.VERMILION,
                hatch="/////",
                label=f"{source} curtailed",
            ),
        ]
    axes.set(ylabel="Power (MW)", ylim=(0, None))
    canvas.add_legend(figure, handles, columns=3)
    return figure


@styled
def dispatch(grid: Grid, forecast: Forecast, schedule: Schedule) -> Figure:
    """Stacked output. Bands carry their names too, since 48 colours are hard to tell apart."""
    figure, axes = canvas.period_panel(forecast, 3.8)
    edges = _edges(forecast)
    top_mw = 1.06 * max(forecast.load_mw.max(), 1.0)  # the same for every schedule of a forecast
    floor_mw = np.zeros(forecast.periods)
    bands = {unit.name: [position] for position, unit in enumerate(grid.units)}
    bands, keys = by_technology(grid.units) if is_grouped(grid) else bands, []
    for position, (name, units) in enumerate(bands.items()):
        output_mw = schedule.p_mw[:, units].sum(axis=1)
        tint = canvas.tint(position)
        if is_grouped(grid) and output_mw.any():
            keys.append(Patch(color=tint, label=literal(name)))
        band_mw = np.repeat([floor_mw, floor_mw + output_mw], 2, axis=1)
        axes.fill_between(np.repeat(edges, 2)[1:-1], *band_mw, fc=tint, ec="white", lw=0.5)
        _name_band(axes, name, floor_mw, output_mw, top_mw)
        floor_mw = floor_mw + output_mw

    handles: list[Artist] = [_draw_load(axes, forecast), *keys]
    total_mw = floor_mw + schedule.wind_mw.sum(axis=1)
    if grid.farms:
        wind = axes.stairs(total_mw, edges, baseline=floor_mw, fill=True, label=renewables(grid))
        wind.set(facecolor="#F3F5F7", edgecolor="#A9B1BB", hatch="...", linewidth=0)
        handles.append(wind)
    if grid.batteries:
        floor_mw, total_mw = total_mw, total_mw + schedule.battery_mw.clip(min=0.0).sum(axis=1)
        charging_mw = schedule.battery_mw.clip(max=0.0).sum(axis=1)
        band = partial(axes.stairs, edges=edges, fill=True, color=canvas.INK)
        handles += [
            band(total_mw, baseline=floor_mw, label="Discharging"),
            band(charging_mw, label="Charging", alpha=0.45),
        ]
    axes.set(ylabel="Output (MW)", ylim=(-grid.battery_power_mw.sum(), max(top_mw, total_mw.max())))
    canvas.add_legend(figure, handles, columns=3)
    return figure


@styled
def battery(grid: Grid, forecast: Forecast, schedule: Schedule, position: int) -> Figure:
    """One battery's output with its reserve on top, and its stored energy."""
    figure, axes = canvas.period_panel(forecast)
    edges, own = _edges(forecast), grid.batteries[position]
    output_mw = schedule.battery_mw[:, position]
    ceiling_mw = output_mw + schedule.held_mw(grid, forecast)[:, len(grid.farms) + position]
    energy_mwh = stored_mwh(grid, schedule.battery_mw, forecast.period_h)[:, position]
    store = axes.twinx()
    handles: list[Artist] = [
        axes.stairs(output_mw, edges, baseline=None, color=canvas.BLUE, lw=1.8, label="Output"),
        axes.stairs(
            ceiling_mw,
            edges,
            baseline=output_mw,
            fill=True,
            color=canvas.SKY,
            alpha=0.4,
            label="Reserve",
        ),
        *store.plot(edges, energy_mwh, "--", color=canvas.VERMILION, label="Stored"),
    ]
    axes.set(ylabel="Power (MW)", ylim=(-1.05 * own.power_mw, 1.05 * own.power_mw))
    store.set(ylabel="Stored (MWh)", ylim=(-0.025 * own.energy_mwh, 1.025 * own.energy_mwh))
    store.grid(visible=False)
    canvas.add_legend(figure, handles, columns=3)
    return figure


def renewables(grid: Grid) -> str:
    return "Wind and sun" if any(farm.solar for farm in grid.farms) else "Wind"


def _edges(forecast: Forecast) -> Floats:
    return np.linspace(0.5, forecast.periods + 0.5, forecast.periods + 1)


def _draw_load(axes: Axes, forecast: Forecast) -> Artist:
    return axes.stairs(
        forecast.load_mw,
        _edges(forecast),
        baseline=None,
        color=canvas.INK,
        linewidth=1.6,
        zorder=3,
        label="Load",
    )


def _name_band(axes: Axes, name: str, floor_mw: Floats, output_mw: Floats, top_mw: float) -> None:
    """Write the name where the band leaves the tallest clear box, if that is tall enough."""
    text, periods = literal(name, 18), len(output_mw)
    span = min(periods, int(np.ceil(periods * _NAME_SHARE * (len(text) + 1))))
    lower_mw = sliding_window_view(floor_mw, span).max(axis=1)
    upper_mw = sliding_window_view(floor_mw + output_mw, span).min(axis=1)
    start = int(np.argmax(upper_mw - lower_mw))
    if upper_mw[start] - lower_mw[start] >= _LABELLED_SHARE * top_mw:
        middle = (start + 0.5 + span / 2, (lower_mw[start] + upper_mw[start]) / 2)
        axes.text(*middle, text, ha="center", va="center_baseline", size=9, in_layout=False)
