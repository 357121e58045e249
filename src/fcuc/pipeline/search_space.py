"""What an adaptive sweep may choose from, read from Hydra's sweep syntax."""

import itertools
from dataclasses import dataclass

from hydra.core.override_parser.types import IntervalSweep, Override, RangeSweep

from fcuc.errors import InputError

MAX_TRIALS = 1000
_DIGITS = 3  # of a number drawn from an interval, which then makes a short name


@dataclass(frozen=True)
class Choice:
    values: tuple[str, ...]


@dataclass(frozen=True)
class Interval:
    """Both ends count. With a `step` it holds whole numbers."""

    low: float
    high: float
    logarithmic: bool
    step: int | None

    def text(self, value: float) -> str:
        if self.step:
            return str(int(value))
        return str(min(max(float(f"{value:.{_DIGITS}g}"), self.low), self.high))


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
    if isinstance(sweep, RangeSweep) and isinstance(steps := sweep.range(), range) and steps:
        low, high = sorted((steps[0], steps[-1]))
        return Interval(low, high, False, abs(steps.step))
    if not 1 <= len(values := choices_of(override)) <= MAX_TRIALS:
        raise InputError(f"{override.input_line}: give from 1 to {MAX_TRIALS:,} choices")
    return Choice(tuple(dict.fromkeys(values)))


def ends_of(dimension: Dimension) -> tuple[str, str]:
    if isinstance(dimension, Choice):
        return dimension.values[0], dimension.values[-1]
    return dimension.text(dimension.low), dimension.text(dimension.high)
