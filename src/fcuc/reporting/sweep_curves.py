"""A sweep's curves, with the spread over its seeds, as a table and as a figure."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fcuc.reporting.figures import canvas
from fcuc.reporting.figures.canvas import literal, styled
from fcuc.spreadsheet import write_csv

CURVES_FORMAT = 1
_COLUMNS = (
    "curve", "against", "x", "metric", "seeds", "mean", "std", "min", "max", "not_secure",
    "format_version",
)  # fmt: skip
_LOGARITHMIC_FROM = 20  # the ratio of an axis's ends
_LONGEST_LABEL = 50
_LEGEND_ROW_IN = 0.22


@dataclass(frozen=True)
class SeedValue:
    value: float
    is_secure: bool = True  # False if its schedule fails a period or cannot be run


@dataclass(frozen=True)
class Curve:
    """How a metric follows one swept number, with all other settings held."""

    name: str
    against: str
    metric: str
    points: Mapping[float, Sequence[SeedValue]]

    def rows(self) -> list[list[object]]:
        rows: list[list[object]] = []
        for x, seeds in sorted(self.points.items()):
            values = np.array([seed.value for seed in seeds])
            std = values.std(ddof=1) if len(values) > 1 else None
            spread = [len(values), values.mean(), std, values.min(), values.max()]
            not_secure = sum(not seed.is_secure for seed in seeds)
            rows.append([self.name, self.against, x, self.metric, *spread, not_secure])
        return rows


def write_curves(table: Path, figure: Path, curves: Sequence[Curve]) -> None:
    write_csv(table, _COLUMNS, ([*row, CURVES_FORMAT] for curve in curves for row in curve.rows()))
    canvas.save_figure(figure, curves_figure(curves))


@styled
def curves_figure(curves: Sequence[Curve]) -> Figure:
    """A panel for each pair of axes, one below the other."""
    panels: dict[tuple[str, str], list[Curve]] = {}
    for curve in curves:
        panels.setdefault((curve.against, curve.metric), []).append(curve)
    heights_in = [canvas.HEIGHT_IN + _LEGEND_ROW_IN * len(own) for own in panels.values()]
    figure = canvas.new_figure(height_in=sum(heights_in))
    parts = figure.subfigures(len(panels), squeeze=False, height_ratios=heights_in)[:, 0]
    for part, ((against, metric), own) in zip(parts, panels.items(), strict=True):
        x_label, y_label = (literal(name, _LONGEST_LABEL) for name in (against, metric))
        handles = _draw(part.add_subplot(xlabel=x_label, ylabel=y_label), own)
        part.legend(handles, [each.get_label() for each in handles], loc="outside lower center")
    return figure


def _draw(axes: Axes, curves: Sequence[Curve]) -> list[Artist]:
    handles: list[Artist] = []
    failing = []
    for position, curve in enumerate(curves):
        x = sorted(curve.points)
        values = [[seed.value for seed in curve.points[each]] for each in x]
        style, name = (
            canvas.series_style(position, markers=True),
            literal(curve.name, _LONGEST_LABEL),
        )
        handles += axes.plot(x, [np.mean(own) for own in values], label=name, **style)
        lowest, highest = list(map(min, values)), list(map(max, values))
        axes.fill_between(x, lowest, highest, color=style["color"], alpha=0.18, linewidth=0)
        failing += [(at, seed.value) for at in x for seed in curve.points[at] if not seed.is_secure]
    if failing:
        handles += axes.plot(*np.array(failing).T, "x", color=canvas.INK, ms=9, label="Not secure")
    every_x = [at for curve in curves for at in curve.points]
    if 0 < min(every_x) * _LOGARITHMIC_FROM <= max(every_x):
        axes.set_xscale("log")
        canvas.plain_log_ticks(axes.xaxis)
    else:
        axes.locator_params("x", nbins=5)  # or ticks such as 59.025 run into each other
    axes.set_title("Mean and range over seeds", weight="normal", size=10)
    return handles
