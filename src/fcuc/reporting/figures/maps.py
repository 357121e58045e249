"""Maps with a row for each unit and a column for each period."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.patches import Patch

from fcuc.arrays import Bools, Floats
from fcuc.grid.forecast import Forecast
from fcuc.grid.network import Grid
from fcuc.grid.scenarios import NO_TRIP
from fcuc.reporting.content import Plan
from fcuc.reporting.figures import canvas
from fcuc.reporting.figures.canvas import literal, styled
from fcuc.reporting.verdict import unsimulated_losses
from fcuc.reporting.worst import stable_nadir_hz

_ROW_IN = 0.17
_MOST_NAMED_ROWS = 100
_MOST_LOSSES_SHOWN = 30
_MOST_RULED_COLUMNS = 100


@styled
def commitment(grid: Grid, forecast: Forecast, plan: Plan, other: Plan | None = None) -> Figure:
    """Who is online. Where `other` differs, a dot marks the units that only this plan runs."""
    figure, axes = canvas.period_panel(forecast, map_height_in(grid))
    canvas.add_legend(figure, draw_commitment(axes, grid, plan, other), columns=3)
    return figure


def draw_commitment(axes: Axes, grid: Grid, plan: Plan, other: Plan | None) -> list[Artist]:
    _rule(axes, [unit.name for unit in grid.units], len(plan.schedule.on))
    handles = _fill(axes, plan.schedule.on, canvas.BLUE, "Online")
    handles.append(_offline())
    if other is not None:
        only_here = plan.schedule.on & ~other.schedule.on
        handles += _mark(axes, only_here, "o", "Offline in the other plan")
    return handles


@styled
def nadir_map(grid: Grid, forecast: Forecast, plan: Plan) -> Figure:
    """The simulated nadir by period and contingency. Every insecure cell carries a mark."""
    verification, limit_hz = plan.verification, plan.verification.limits.nadir_hz
    shown = grid.contingencies[: None if plan.contingencies == "infeeds" else len(grid.units)]
    nadir_hz = np.full((forecast.periods, len(shown)), np.nan)
    insecure = np.zeros(nadir_hz.shape, bool)
    trips = verification.scenarios.lost != NO_TRIP
    cells = verification.period[trips], verification.scenarios.lost[trips]
    simulated_hz = np.array([stable_nadir_hz(o) for o in verification.outcomes], float)[trips]
    nadir_hz[cells] = np.inf
    with np.errstate(invalid="ignore"):  # a cell shows the worst of its corners
        np.minimum.at(nadir_hz, cells, simulated_hz)
    np.logical_or.at(insecure, cells, ~np.array(verification.row_is_secure, bool)[trips])
    least_margin = np.full(len(shown), np.inf)
    np.minimum.at(least_margin, cells[1], verification.least_margins[trips])
    kept = np.sort(np.argsort(least_margin, kind="stable")[:_MOST_LOSSES_SHOWN])
    nadir_hz, insecure = nadir_hz[:, kept], insecure[:, kept]
    no_nadir = insecure & np.isnan(nadir_hz)

    figure, axes = canvas.period_panel(forecast, max(_height_in(len(kept)), canvas.HEIGHT_IN))
    _rule(axes, [shown[position].name for position in kept], forecast.periods)
    of_all = f": the {len(kept)} of {len(shown)} with the least margin"
    axes.set_ylabel("Lost" + of_all * (len(kept) < len(shown)))
    if np.isfinite(nadir_hz).any():
        image = _paint(axes, nadir_hz, "viridis")
        pad_hz = 0.02  # keeps the limit's line inside the bar
        lowest_hz, highest_hz = np.nanmin(nadir_hz), np.nanmax(nadir_hz)
        image.set_clim(min(lowest_hz, limit_hz - pad_hz), max(highest_hz, limit_hz + pad_hz))
        bar = figure.colorbar(image, label="Nadir (Hz); line: limit", pad=0.02, fraction=0.04)
        bar.ax.axhline(limit_hz, color="white", linewidth=3.5)
        bar.ax.axhline(limit_hz, color=canvas.INK, linewidth=1.2)
    _fill(axes, no_nadir, canvas.VERMILION, "")
    handles = [
        _offline(),
        *_fill(axes, unsimulated_losses(plan)[:, kept], canvas.PALE, "Online, not simulated"),
        *_mark(axes, insecure & ~no_nadir, "X", "Breaks a limit"),
        *_mark(axes, no_nadir, "v", "Unstable or no result"),
    ]
    canvas.add_legend(figure, handles)
    return figure


def map_height_in(grid: Grid) -> float:
    return _height_in(len(grid.units))


def _height_in(rows: int) -> float:
    return 1.2 + _ROW_IN * min(max(rows, 4), _MOST_NAMED_ROWS)


def _rule(axes: Axes, names: list[str], periods: int) -> None:
    """Name the rows and draw white lines between the cells. The first unit is lowest."""
    units = len(names)
    named = range(0, units, -(-units // _MOST_NAMED_ROWS))
    axes.set_yticks(named, [literal(names[row], 16) for row in named], size=9.5)
    axes.set(ylabel="Unit", ylim=(-0.5, units - 0.5))
    axes.tick_params(axis="y", length=0)
    axes.grid(visible=False)
    axes.hlines(np.arange(1, units) - 0.5, 0.5, periods + 0.5, color="white", linewidth=1)
    if periods <= _MOST_RULED_COLUMNS:
        axes.vlines(np.arange(1, periods) + 0.5, -0.5, units - 0.5, color="white", linewidth=0.5)


def _paint(axes: Axes, values: Floats, colours: str | ListedColormap) -> AxesImage:
    periods, units = values.shape
    extent = (0.5, periods + 0.5, -0.5, units - 0.5)
    return axes.imshow(
        values.T, colours, aspect="auto", origin="lower", extent=extent, interpolation="nearest"
    )


def _fill(axes: Axes, cells: Bools, colour: str, label: str) -> list[Artist]:
    """Colour the cells, and give a legend entry if there are any."""
    if not cells.any():
        return []
    _paint(axes, np.where(cells, 1.0, np.nan), ListedColormap([colour]))
    return [Patch(color=colour, label=label)]


def _mark(axes: Axes, cells: Bools, marker: str, label: str) -> list[Artist]:
    """Put a marker in the cells, and give a legend entry if there are any."""
    if not cells.any():
        return []
    period, unit = np.nonzero(cells)
    size_pt = float(np.clip(750 / len(cells), 4, 6.5))
    lines = axes.plot(period + 1, unit, marker, markersize=size_pt, label=label)
    lines[0].set(markerfacecolor="white", markeredgecolor=canvas.INK, markeredgewidth=0.6)
    return [*lines]


def _offline() -> Patch:
    return Patch(facecolor="white", edgecolor=canvas.GREY, label="Offline")
