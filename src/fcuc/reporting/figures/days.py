"""A backtest's figures, day by day."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fcuc.reporting.figures import canvas
from fcuc.reporting.figures.canvas import styled

_MOST_MARKED_DAYS = 40


@styled
def by_day(quantity: str, series: Mapping[str, Sequence[float | None]]) -> Figure:
    figure, axes = canvas.panel("Day", quantity)
    handles: list[Artist] = []
    for position, (label, own) in enumerate(series.items()):
        if np.isfinite(values := np.array(own, float)).any():
            style = canvas.series_style(position, markers=len(values) <= _MOST_MARKED_DAYS)
            handles += axes.plot(1 + np.arange(len(values)), values, label=label, lw=1.2, **style)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    canvas.add_legend(figure, handles)
    return figure
