"""The worst case of each period against its limit, and the overview built on it."""

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fcuc.arrays import Floats
from fcuc.grid.forecast import Forecast
from fcuc.grid.network import Grid
from fcuc.reporting.content import Plan
from fcuc.reporting.figures import canvas
from fcuc.reporting.figures.canvas import styled
from fcuc.reporting.figures.maps import draw_commitment, map_height_in
from fcuc.reporting.verdict import covered_losses
from fcuc.reporting.wording import counted, period_noun
from fcuc.reporting.worst import stable_nadir_hz, worst_row_by_period

_STRIP_SHARE = 0.1  # of the plot's height, for each plan's periods that have no nadir


@styled
def nadir_by_period(forecast: Forecast, plans: Sequence[Plan]) -> Figure:
    """Each plan's worst simulated nadir, and what was predicted for the first plan's."""
    figure, axes = canvas.period_panel(forecast, 3.6)
    handles = _draw_nadirs(axes, plans)
    verification = plans[0].verification
    rows = worst_row_by_period(verification, nadir_only=True)
    predicted_hz = np.array(
        [None if row is None else verification.predicted_nadir_hz[row] for row in rows], float
    )
    if np.isfinite(predicted_hz).any():
        label = f"{plans[0].label}, predicted"
        numbers, size_pt = np.arange(1, len(rows) + 1), 1.4 * _marker_size_pt(len(rows))
        handles += axes.plot(numbers, predicted_hz, "+", color=canvas.INK, ms=size_pt, label=label)
    handles += _draw_missing_nadirs(axes, plans)
    canvas.add_legend(figure, handles)
    return figure


@styled
def rocof_by_period(forecast: Forecast, plans: Sequence[Plan]) -> Figure:
    """The steepest fall among each period's stable rows."""
    figure, axes = canvas.period_panel(forecast)
    handles: list[Artist] = []
    for position, plan in enumerate(plans):
        verification = plan.verification
        steepest_hz_s = np.full(verification.periods, np.nan)
        rocof_hz_s = np.array([outcome.rocof_hz_s for outcome in verification.outcomes], float)
        np.fmax.at(steepest_hz_s, verification.period, rocof_hz_s)
        handles.append(_draw_series(axes, steepest_hz_s, position, plan.label))
    if (limit := plans[0].verification.limits.rocof_hz_s) is not None:
        handles.append(canvas.limit_line(axes, limit, "Hz/s"))
    axes.set_ylabel("Highest RoCoF (Hz/s)")
    canvas.add_legend(figure, handles, columns=3)
    return figure


@styled
def overview(grid: Grid, forecast: Forecast, plan: Plan, ordinary: Plan) -> Figure:
    """Both commitments side by side, above the worst nadir of each."""
    maps_in, nadir_in = map_height_in(grid) - 0.3, 3.0
    figure = canvas.new_figure(2 * canvas.PANEL_IN, maps_in + nadir_in)
    axes = figure.subplot_mosaic("ab;cc", height_ratios=[maps_in, nadir_in])
    keys: dict[str, Artist] = {}
    for key, shown, other in (("a", ordinary, plan), ("b", plan, ordinary)):
        verification = shown.verification
        periods = counted(verification.periods, period_noun(forecast))
        title = f"{shown.label}: secure in {verification.secure_periods} of {periods}"
        axes[key].set_title(title if shown.cost is None else f"{title}\nCost {shown.cost:,.0f}")
        keys |= {str(h.get_label()): h for h in draw_commitment(axes[key], grid, shown, other)}
    for each in axes.values():
        canvas.set_period_axis(each, forecast)
    axes["c"].set_title(f"Lowest simulated frequency after {covered_losses(plan)}")
    lines = _draw_nadirs(axes["c"], [plan, ordinary])
    lines += _draw_missing_nadirs(axes["c"], [plan, ordinary])
    canvas.add_legend(figure, [*keys.values(), *lines])
    return figure


def _worst_nadir_hz(plan: Plan) -> Floats:
    """NaN where the period's worst row has no nadir: a milder row must not stand in for it."""
    outcomes = plan.verification.outcomes
    rows = worst_row_by_period(plan.verification, nadir_only=True)
    return np.array(
        [None if row is None else stable_nadir_hz(outcomes[row]) for row in rows], float
    )


def _marker_size_pt(periods: int) -> float:
    return float(np.clip(400 / periods, 2, 4.5))


def _draw_series(axes: Axes, values: Floats, position: int, label: str) -> Artist:
    style = canvas.series_style(position, markers=True)
    size_pt = _marker_size_pt(len(values))
    return axes.plot(np.arange(1, len(values) + 1), values, ms=size_pt, label=label, **style)[0]


def _draw_nadirs(axes: Axes, plans: Sequence[Plan]) -> list[Artist]:
    limit_hz = plans[0].verification.limits.nadir_hz
    axes.set_ylabel("Worst nadir (Hz)")
    axes.update_datalim([(1, limit_hz - 0.05), (1, limit_hz + 0.05)])
    lines = [
        _draw_series(axes, _worst_nadir_hz(plan), position, f"{plan.label}, simulated")
        for position, plan in enumerate(plans)
    ]
    return [*lines, canvas.limit_line(axes, limit_hz)]


def _draw_missing_nadirs(axes: Axes, plans: Sequence[Plan]) -> list[Artist]:
    """Mark periods with no nadir in a strip off the scale. Call it last: it fixes the range."""
    bottom_hz, top_hz = axes.get_ylim()
    axes.axhspan(bottom_hz, plans[0].verification.limits.nadir_hz, color="#FBF0E8", zorder=0)
    strip_hz, floor_hz = _STRIP_SHARE * (top_hz - bottom_hz), bottom_hz
    handles: list[Artist] = []
    for position, plan in enumerate(plans):
        periods = np.flatnonzero(np.isnan(_worst_nadir_hz(plan))) + 1
        if len(periods):
            floor_hz -= strip_hz
            handles += axes.plot(
                periods,
                np.full(len(periods), floor_hz + strip_hz / 2),
                "vX"[position % 2],
                color=canvas.series_style(position)["color"],
                markeredgecolor=canvas.INK,
                markeredgewidth=0.6,
                markersize=7,
                clip_on=False,
                in_layout=False,
                label=f"{plan.label}, unstable or no result",
            )
    if handles:
        axes.axhspan(floor_hz, bottom_hz, color=canvas.PALE, linewidth=0, zorder=1)
        lowest_hz, locator = bottom_hz + strip_hz / 2, MaxNLocator(7, steps=[1, 2, 5, 10])
        ticks = [hz for hz in locator.tick_values(lowest_hz, top_hz) if lowest_hz <= hz <= top_hz]
        names = [f"{hz:g}" for hz in ticks]
        axes.set_yticks([(floor_hz + bottom_hz) / 2, *ticks], ["none", *names])
    axes.set_ylim(floor_hz, top_hz)
    return handles
