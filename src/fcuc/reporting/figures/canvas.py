"""The look that all figures share, and how they become files."""

import colorsys
import io
import warnings
from collections.abc import Callable, Sequence
from functools import wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import matplotlib.style
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from fcuc.errors import InputError
from fcuc.files import write_atomically
from fcuc.grid.forecast import Forecast
from fcuc.reporting.wording import clock, period_heading, period_noun, printable

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
BLUE, ORANGE, GREEN, VERMILION = "#0072B2", "#E69F00", "#009E73", "#D55E00"
PURPLE, SKY, YELLOW = "#CC79A7", "#56B4E9", "#F0E442"
INK, GREY, PALE = "#1B1F24", "#6B7280", "#DDE1E6"
COLOURS = (BLUE, ORANGE, GREEN, PURPLE, SKY, VERMILION, YELLOW)
_GOLDEN = (3 - 5**0.5) / 2  # of a turn: steps of this size never come back
_DASHES = ("-", "--", "-.", ":")
_MARKERS = ("o", "s", "^", "D", "v")

PANEL_IN = 4.8  # text of this style stays legible when such a panel fills a phone's screen
HEIGHT_IN = 3.3
_MOST_PERIODS_IN_A_PANEL = 36
_MOST_CLOCK_TICKS = 4
_LONGEST_NAME = 24

_STYLE = {
    "axes.edgecolor": GREY,
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "axes.titleweight": "bold",
    "grid.color": "#ECEEF1",
    "legend.columnspacing": 1.1,
    "legend.fontsize": 9.5,
    "legend.frameon": False,
    "legend.handletextpad": 0.5,
    "lines.markersize": 4,
    "savefig.dpi": 160,
    "svg.fonttype": "none",  # the browser draws the text, so names in any script show
    "svg.hashsalt": "fcuc",
}
_UNDATED: dict[str, dict[str, None]] = {
    "png": {},
    "svg": {"Date": None},
    "pdf": {"CreationDate": None},
}

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def styled(draw: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Run with our style, whatever the user's matplotlibrc says, and leave theirs as it was."""

    @wraps(draw)
    def with_style(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        with matplotlib.style.context(["default", _STYLE]):
            return draw(*args, **kwargs)

    return with_style


def new_figure(width_in: float = PANEL_IN, height_in: float = HEIGHT_IN) -> Figure:
    return Figure(figsize=(width_in, height_in), layout="constrained")


def panel(x_label: str, y_label: str) -> tuple[Figure, Axes]:
    figure = new_figure()
    return figure, figure.add_subplot(xlabel=x_label, ylabel=y_label)


def period_panel(forecast: Forecast, height_in: float = HEIGHT_IN) -> tuple[Figure, Axes]:
    """Twice as wide when the horizon is long."""
    panels = 1 if forecast.periods <= _MOST_PERIODS_IN_A_PANEL else 2
    figure = new_figure(panels * PANEL_IN, height_in)
    axes = figure.add_subplot()
    set_period_axis(axes, forecast)
    return figure, axes


def set_period_axis(axes: Axes, forecast: Forecast) -> None:
    axes.set(xlabel=period_heading(forecast), xlim=(0.5, forecast.periods + 0.5))
    steps = [1, 1.2, 2, 2.4, 3, 6, 10]  # divisors of a day
    axes.xaxis.set_major_locator(MaxNLocator(8, integer=True, steps=steps, min_n_ticks=1))
    if forecast.starts:
        periods = range(0, forecast.periods, -(-forecast.periods // _MOST_CLOCK_TICKS))
        labels = ["\n".join(clock(forecast, period).rsplit(" ", 1)[::-1]) for period in periods]
        axes.set_xticks([period + 1 for period in periods], labels)
        axes.set_xlabel(f"Start of the {period_noun(forecast)}")


def plain_log_ticks(axis: Axis) -> None:
    """Write 0.01 and 2,000 on a logarithmic axis, with more ticks if it spans few decades."""
    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1,) if high > 300 * low else (1, 2, 5)))
    axis.set_major_formatter(StrMethodFormatter("{x:,g}"))
    axis.set_minor_formatter(NullFormatter())


def literal(name: str, longest: int = _LONGEST_NAME) -> str:
    """A user's name as plain text: never mathtext, and short enough to leave room for the plot."""
    text = printable(name)
    if len(text) > longest:
        text = f"{text[: longest // 2]}…{text[1 - longest // 2 :]}"
    return text.replace("$", r"\$")


def series_style(position: int, *, markers: bool = False) -> dict[str, Any]:
    """Colour, dash and marker all change, so that no reader depends on colour alone."""
    return {
        "color": COLOURS[position % (len(COLOURS) - 1)],  # yellow is too faint for a line
        "linestyle": _DASHES[position % len(_DASHES)],
        "marker": _MARKERS[position % len(_MARKERS)] if markers else "none",
    }


def tint(position: int) -> tuple[float, float, float]:
    """A pale colour that no other position has. Neighbours differ in hue and in lightness."""
    return colorsys.hls_to_rgb((0.56 + position * _GOLDEN) % 1, 0.66 + 0.08 * (position % 3), 0.62)


def limit_line(axes: Axes, limit: float, unit: str = "Hz") -> Line2D:
    label = f"Limit, {limit:.10g} {unit}"
    return axes.axhline(limit, color=INK, linestyle=(0, (5, 2)), linewidth=1.1, label=label)


def add_legend(figure: Figure, handles: Sequence[Artist], columns: int = 2) -> None:
    """Below the plot, where it hides nothing, in `columns` for each panel's width."""
    # Left to find the labels itself, matplotlib would drop a name such as "_a".
    labels = [str(handle.get_label()) for handle in handles]
    panels = int(figure.get_figwidth() // PANEL_IN)
    if labels:
        figure.legend(handles, labels, loc="outside lower center", ncols=columns * panels)


def svg_bytes(figure: Figure) -> bytes:
    with warnings.catch_warnings():
        # Our font only measures the text here; the browser finds one that has the glyph.
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        return _render(figure, "svg")


def save_figure(path: Path, figure: Figure) -> None:
    """The suffix chooses the format: .png, .svg or .pdf."""
    kind = path.suffix.lower().removeprefix(".")
    if kind not in _UNDATED:
        raise InputError(f"{path}: a figure's name must end in .png, .svg or .pdf")
    write_atomically(path, _render(figure, kind))


@styled
def _render(figure: Figure, kind: str) -> bytes:
    stream = io.BytesIO()
    figure.savefig(stream, format=kind, metadata=_UNDATED[kind])
    return stream.getvalue()
