"""What an adaptive sweep may choose from, read from Hydra's sweep syntax."""

import itertools
import math
from dataclasses import dataclass, field

from hydra.core.override_parser.types import IntervalSweep, Override, RangeSweep

from fcuc.errors import InputError

MAX_TRIALS = 1000
_DIGITS = 3  # of a drawn number, or of its interval's width if that is less: names stay short


@dataclass(frozen=True)
class Choice:
    values: tuple[str, ...]


@dataclass(frozen=True)
class Interval:
    """Both ends count. With a `step` it holds whole numbers, and with `points` only those."""

    low: float
    high: float
    logarithmic: bool
    step: int | None
    points: tuple[float, ...] = field(default=(), repr=False)

    def text(self, value: float) -> str:
        if self.step:
            return str(int(value))
        if self.points:
            return str(min(self.points, key=lambda point: abs(math.log(point / value))))
        if value in (self.low, self.high, 0):
            return str(float(value))
        scale = min(abs(value), self.high - self.low)
        rounded = round(value, _DIGITS - 1 - math.floor(math.log10(scale)))
        return str(min(max(rounded, self.low), self.high))


Dimension = Choice | Interval


def choices_of(override: Override) -> tuple[str, ...]:
    return tuple(itertools.islice(override.sweep_string_iterator(), MAX_TRIALS + 1))


def dimension_of(override: Override) -> Dimension:
    sweep = override.value()
    if isinstance(sweep, IntervalSweep) and sweep.start is not None and sweep.end is not None:
        whole = isinstance(sweep.start, int) and isinstance(sweep.end, int)  # int(interval(...))
        found = Interval(sweep.start, sweep.end, "log" in sweep.tags, 1 if whole else None)
        if not found.low < found.high or (found.logarithmic and found.low <= 0):
            raise InputError(
                f"{override.input_line}: an interval must rise, and under tag(log) start above 0"
            )
        return found
    is_logarithmic = isinstance(sweep, RangeSweep) and "log" in sweep.tags
    if isinstance(sweep, RangeSweep) and isinstance(steps := sweep.range(), range) and steps:
        low, high = sorted((steps[0], steps[-1]))
        if not is_logarithmic or (abs(steps.step) == 1 and low > 0):
            return Interval(low, high, is_logarithmic, abs(steps.step))
        if low <= 0:
            raise _not_positive(override)
    if not 1 <= len(values := choices_of(override)) <= MAX_TRIALS:
        raise InputError(f"{override.input_line}: give from 1 to {MAX_TRIALS:,} choices")
    if isinstance(sweep, RangeSweep) and is_logarithmic:  # Optuna's log scale takes no step
        points = tuple(sorted(sweep.range()))
        if points[0] <= 0:
            raise _not_positive(override)
        return Interval(points[0], points[-1], True, None, points)
    return Choice(tuple(dict.fromkeys(values)))


def _not_positive(override: Override) -> InputError:
    return InputError(f"{override.input_line}: under tag(log), a range must lie above 0")


def ends_of(dimension: Dimension) -> tuple[str, str]:
    if isinstance(dimension, Choice):
        return dimension.values[0], dimension.values[-1]
    return dimension.text(dimension.low), dimension.text(dimension.high)
