"""How well predictors do on a test set. Rows with no true nadir (NaN) are left out."""

from collections.abc import Mapping

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from fcuc.arrays import Floats
from fcuc.reporting.figures import canvas
from fcuc.reporting.figures.canvas import literal, styled

_SMALLEST_ERROR_HZ = 1e-4  # where the logarithmic axis ends


@styled
def predicted_against_true(
    true_hz: Floats, predicted_hz: Floats, limit_hz: float | None = None
) -> Figure:
    """With a limit, the dangerous points stand out: predicted to meet it, yet below it."""
    figure, axes = canvas.panel("Simulated nadir (Hz)", "Predicted nadir (Hz)")
    known = np.isfinite(true_hz)
    true_hz, predicted_hz = true_hz[known], predicted_hz[known]
    label = f"{len(true_hz):,} test samples"
    handles: list[Artist] = [
        *axes.plot(
            true_hz, predicted_hz, ".", color=canvas.BLUE, ms=3, rasterized=True, label=label
        )
    ]
    if len(true_hz):
        ends_hz = [true_hz.min(), true_hz.max()]
        handles += axes.plot(ends_hz, ends_hz, color=canvas.GREY, linewidth=0.8, label="No error")
    if limit_hz is not None:
        missed = (true_hz < limit_hz) & (predicted_hz >= limit_hz)
        label = f"{missed.sum():,} wrongly above the limit"
        handles += axes.plot(
            true_hz[missed], predicted_hz[missed], "x", color=canvas.VERMILION, ms=5, label=label
        )
        line = canvas.limit_line(axes, limit_hz)
        axes.axvline(limit_hz, color=canvas.INK, linestyle=(0, (5, 2)), lw=line.get_linewidth())
        handles.append(line)
    canvas.add_legend(figure, handles)
    return figure


@styled
def sorted_errors(true_hz: Floats, predicted_hz: Mapping[str, Floats]) -> Figure:
    """Each named predictor's absolute errors, largest first."""
    figure, axes = canvas.panel("Test samples, largest error first (%)", "Absolute error (Hz)")
    known = np.isfinite(true_hz)
    share = np.linspace(0, 100, known.sum())
    handles: list[Artist] = []
    for position, (name, values_hz) in enumerate(predicted_hz.items()):
        errors_hz = np.sort(np.abs(values_hz - true_hz)[known])[::-1]
        shown_hz, style = np.maximum(errors_hz, _SMALLEST_ERROR_HZ), canvas.series_style(position)
        handles += axes.plot(share, shown_hz, label=literal(name), **style)
    if known.any():
        axes.set_yscale("log")
        canvas.plain_log_ticks(axes.yaxis)
    canvas.add_legend(figure, handles)
    return figure
