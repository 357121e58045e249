"""Results over seeds. The spread is the range from the lowest seed to the highest."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from fcuc.arrays import Floats, Ints
from fcuc.reporting.figures import canvas
from fcuc.reporting.figures.canvas import literal, styled

_LONGEST_SETTING = 70


@dataclass(frozen=True, eq=False)
class LearningCurve:
    """`scores` has a row for each seed and a column for each entry of `labels`; NaN if missing."""

    name: str
    labels: Ints
    scores: Floats


@styled
def learning_curves(curves: Sequence[LearningCurve], score_label: str) -> Figure:
    """`score_label` names the score and its unit, such as "MEA-E near the limit (Hz)"."""
    figure, axes = canvas.panel("Labels", literal(score_label, 40))
    handles: list[Artist] = []
    for position, curve in enumerate(curves):
        known = np.isfinite(curve.scores).any(axis=0)
        labels, scores = curve.labels[known], curve.scores[:, known]
        style, name = canvas.series_style(position, markers=True), literal(curve.name)
        handles += axes.plot(labels, np.nanmean(scores, axis=0), label=name, **style)
        lowest, highest = np.nanmin(scores, axis=0), np.nanmax(scores, axis=0)
        axes.fill_between(labels, lowest, highest, color=style["color"], alpha=0.18, linewidth=0)
    axes.set_xscale("log")
    canvas.plain_log_ticks(axes.xaxis)
    axes.set_title("Mean and range over seeds", weight="normal", size=10)
    canvas.add_legend(figure, handles)
    return figure


@styled
def ranking(
    scores: Mapping[str, Sequence[float]], score_label: str, notes: Mapping[str, str] | None = None
) -> Figure:
    """Settings by their mean over seeds, the lowest on top. One with no score comes last.

    With `notes`, each has its own in the right margin, and the settings keep the order given.
    """
    known = {name: [s for s in seeds if np.isfinite(s)] for name, seeds in scores.items()}
    means = {name: float(np.mean(seeds)) for name, seeds in known.items() if seeds}
    ranked = list(means) if notes else sorted(means, key=means.__getitem__)
    names = [literal(name, _LONGEST_SETTING) for name in ranked]
    names += [f"{literal(n, _LONGEST_SETTING)} (no result)" for n in scores if n not in means]

    names_in = 0.08 * max(map(len, names), default=0)
    figure = canvas.new_figure(canvas.PANEL_IN + names_in, 1.3 + 0.28 * len(names))
    axes = figure.add_subplot(xlabel=literal(score_label, 40))
    for row, name in enumerate(ranked):
        axes.plot(known[name], [row] * len(known[name]), "|-", color=canvas.GREY, ms=7, lw=1)
    dots = axes.plot([means[name] for name in ranked], range(len(ranked)), "o", ms=6, label="Mean")
    dots[0].set_color(canvas.BLUE)
    seeds = axes.plot([], [], "|-", color=canvas.GREY, ms=7, lw=1, label="Seeds")
    axes.set_yticks(range(len(names)), names)
    axes.set_ylim(len(names) - 0.4, -0.6)
    if notes:
        margin = axes.secondary_yaxis("right")
        margin.set_yticks(range(len(ranked)), [notes[name] for name in ranked])
        margin.spines["right"].set_visible(False)
        margin.tick_params(length=0)
    canvas.add_legend(figure, [*dots, *seeds])
    return figure


@styled
def cost_curve(setting: str, points: Sequence[tuple[float, float]]) -> Figure:
    """A dot for each trial's value and cost, and a line through the means."""
    figure, axes = canvas.panel(literal(setting, 40), "Cost of security")
    values, costs = np.array(points).T
    distinct = np.unique(values)
    axes.plot(distinct, [costs[values == value].mean() for value in distinct], color=canvas.BLUE)
    axes.plot(values, costs, "o", color=canvas.BLUE)
    axes.set_ylim(bottom=min(0.0, costs.min()))
    axes.yaxis.set_major_formatter("{x:,.0f}")
    return figure
