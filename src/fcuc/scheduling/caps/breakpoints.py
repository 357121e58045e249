"""Where a ReLU network stays under a ceiling along lines in its input space, exactly."""

from dataclasses import dataclass

import numpy as np

from fcuc.arrays import Floats, Ints
from fcuc.learning.network import ReluNetwork


@dataclass(frozen=True, eq=False)
class Intervals:
    """Stretches of lines, sorted by line and then by position."""

    line: Ints
    start: Floats
    end: Floats


def intervals_below(
    network: ReluNetwork, origin: Floats, direction: Floats, lines: Intervals, ceiling: float
) -> Intervals:
    """The maximal stretches where `network(origin[i] + x direction[i]) <= ceiling`.

    Each layer cuts the stretches where one of its ReLUs switches. On what is left, the layer is
    `offset + x slope`.
    """
    weights, biases = network.weights, network.biases
    pieces, offset, slope = lines, origin @ weights[0] + biases[0], direction @ weights[0]
    for weight, bias in zip(weights[1:-1], biases[1:-1], strict=True):
        pieces, parent, _ = _cut(pieces, offset, slope)
        offset, slope = offset[parent], slope[parent]
        active = offset + slope * ((pieces.start + pieces.end) / 2)[:, None] > 0
        offset, slope = (offset * active) @ weight + bias, (slope * active) @ weight
    if len(weights) == 1:
        return _below(pieces, offset[:, 0], slope[:, 0], ceiling)
    pieces, offset, slope = _through_last_layer(pieces, offset, slope, weights[-1][:, 0])
    return _below(pieces, offset + biases[-1][0], slope, ceiling)


def _cut(pieces: Intervals, offset: Floats, slope: Floats) -> tuple[Intervals, Ints, Ints]:
    """The finer pieces, each with its parent and the neuron that switches at its start, or -1."""
    on_at_start = offset + slope * pieces.start[:, None] > 0
    rows, neurons = np.nonzero(on_at_start != (offset + slope * pieces.end[:, None] > 0))
    kinks = -offset[rows, neurons] / slope[rows, neurons]
    count = len(pieces.line)
    parent = np.concatenate([np.arange(count), rows])
    start = np.concatenate([pieces.start, np.clip(kinks, pieces.start[rows], pieces.end[rows])])
    order = np.lexsort((start, parent))
    parent, start = parent[order], start[order]
    is_last = np.append(parent[1:] != parent[:-1], True)
    end = np.where(is_last, pieces.end[parent], np.roll(start, -1))
    neuron = np.concatenate([np.full(count, -1), neurons])[order]
    return Intervals(pieces.line[parent], start, end), parent, neuron


def _through_last_layer(
    pieces: Intervals, offset: Floats, slope: Floats, weight: Floats
) -> tuple[Intervals, Floats, Floats]:
    """With one output, each kink changes one term of a sum: no need for a row of neurons each."""
    active = offset + slope * pieces.start[:, None] > 0
    finer, parent, neuron = _cut(pieces, offset, slope)
    change = np.where(active[parent, neuron], -1.0, 1.0) * weight[neuron] * (neuron >= 0)

    def accumulate(term: Floats) -> Floats:
        running = np.cumsum(change * term[parent, neuron])
        return ((term * active) @ weight - running[neuron < 0])[parent] + running

    return finer, accumulate(offset), accumulate(slope)


def _below(pieces: Intervals, offset: Floats, slope: Floats, ceiling: float) -> Intervals:
    starts_below = offset + slope * pieces.start <= ceiling
    ends_below = offset + slope * pieces.end <= ceiling
    crossing = (ceiling - offset) / np.where(slope == 0, 1.0, slope)
    crossing = np.clip(crossing, pieces.start, pieces.end)
    kept = starts_below | ends_below
    line = pieces.line[kept]
    start = np.where(starts_below, pieces.start, crossing)[kept]
    end = np.where(ends_below, pieces.end, crossing)[kept]
    opens = np.ones(len(line), bool)
    opens[1:] = (line[1:] != line[:-1]) | (start[1:] > end[:-1] + 1e-7)
    return Intervals(line[opens], start[opens], end[np.roll(opens, -1)])
