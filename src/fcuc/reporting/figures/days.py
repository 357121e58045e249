"""A backtest's figures, day by day."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from fcuc.reporting.figures import canvas
from fcuc.reporting.figures.canvas import styled

_MOST_MARKED_DAYS = 40
_MOST_NAMED_DAYS = 4


@styled
def by_day(
    quantity: str,
    dates: Sequence[str],
    series: Mapping[str, Sequence[float | None]],
    limit_hz: float | None = None,
) -> Figure:
    figure, axes = canvas.panel("Day", quantity)
    handles: list[Artist] = []
    for position, (label, own) in enumerate(series.items()):
        if np.isfinite(values := np.array(own, float)).any():
            style = canvas.series_style(position, markers=len(values) <= _MOST_MARKED_DAYS)
            handles += axes.plot(1 + np.arange(len(values)), values, label=label, lw=1.2, **style)
    if limit_hz is not None:
        handles.append(canvas.limit_line(axes, limit_hz))
    named = range(0, len(dates), -(-len(dates) // _MOST_NAMED_DAYS))
    axes.set_xticks([day + 1 for day in named], [dates[day] for day in named])
    canvas.add_legend(figure, handles)
    return figure
