"""Which labels each round of sampling chose."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fcuc.arrays import Floats, Ints
from fcuc.reporting.content import Sampling
from fcuc.reporting.figures import canvas
from fcuc.reporting.figures.canvas import literal, styled

_MOST_COLUMNS = 8
_EDGES_IN_ALLOWED_DROPS = (2.0, 1.5, 1.2, 1.0, 0.8, 0.6, 0.4)


@dataclass(frozen=True, eq=False)
class Tally:
    """Labels counted by kind of outcome (rows, worst first) and round (columns)."""

    kinds: tuple[str, ...]
    rounds: tuple[str, ...]
    counts: Ints


def edges_around(limit_hz: float, nominal_hz: float) -> list[float]:
    """Rising edges of nadir intervals, one of them at the limit."""
    return [round(nominal_hz - n * (nominal_hz - limit_hz), 6) for n in _EDGES_IN_ALLOWED_DROPS]


def tally(sampling: Sampling, edges_hz: Sequence[float]) -> Tally:
    """Count every label once. An interval includes its lower edge; many rounds share columns."""
    kinds = ["no result", "unstable", f"< {edges_hz[0]:g}"]
    kinds += [f"{low:g} to {high:g}" for low, high in pairwise(edges_hz)] + [f"≥ {edges_hz[-1]:g}"]
    interval = 2 + np.digitize(sampling.nadir_hz, edges_hz)
    kind = np.select([sampling.unstable, np.isnan(sampling.nadir_hz)], [1, 0], interval)

    rounds = np.unique(sampling.round)
    together = max(1, -(-len(rounds) // _MOST_COLUMNS))
    groups = [rounds[start : start + together] for start in range(0, len(rounds), together)]
    names = [f"{group[0]}-{group[-1]}" if len(group) > 1 else str(group[0]) for group in groups]
    counts = np.zeros((len(kinds), len(groups)), np.int64)
    np.add.at(counts, (kind, np.searchsorted(rounds, sampling.round) // together), 1)
    return Tally(tuple(kinds), tuple(names), counts)


@styled
def labels_by_round(samplings: Sequence[Sampling], edges_hz: Sequence[float]) -> Figure:
    """A map for each strategy. Numbers count labels; shade is their share of the column."""
    figure = canvas.new_figure(len(samplings) * canvas.PANEL_IN, 3.7)
    tallies = [tally(sampling, edges_hz) for sampling in samplings]
    shares = [each.counts / each.counts.sum(axis=0) for each in tallies]
    darkest = max(share.max(initial=0.01) for share in shares)
    first_row = 0 if any(each.counts[0].any() for each in tallies) else 1
    panels = figure.subplots(1, len(samplings), squeeze=False)[0]
    for axes, sampling, each, share in zip(panels, samplings, tallies, shares, strict=True):
        shown = Tally(each.kinds[first_row:], each.rounds, each.counts[first_row:])
        _draw_tally(axes, shown, share[first_row:] / darkest)
        title = f"{len(sampling.round):,} labels by {literal(sampling.strategy)} sampling"
        axes.set_title(title, weight="normal", size=10)
    return figure


def _draw_tally(axes: Axes, shown: Tally, shade: Floats) -> None:
    rows, columns = shown.counts.shape
    x, y = np.arange(columns + 1) - 0.5, np.arange(rows + 1) - 0.5
    if columns:
        axes.pcolormesh(x, y, shade, cmap="Blues", vmin=0, vmax=1, edgecolor="white", lw=0.5)
    for (row, column), count in np.ndenumerate(shown.counts):
        colour = "white" if shade[row, column] > 0.6 else canvas.INK
        axes.text(
            column, row, str(count), color=colour, ha="center", va="center", size=9, in_layout=False
        )
    crowded = columns > 5 and max(map(len, shown.rounds)) > 3
    axes.set_xticks(range(columns), shown.rounds, size=9, rotation=45 if crowded else 0)
    axes.set_yticks(range(rows), shown.kinds, size=9.5)
    axes.set(xlabel="Round", ylabel="Simulated nadir (Hz)")
    axes.tick_params(length=0)
    axes.grid(visible=False)
