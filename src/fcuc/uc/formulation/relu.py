"""A ReLU network as mixed-integer rows."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fcuc.arrays import Floats
from fcuc.learning.network import ReluNetwork
from fcuc.uc.formulation.variables import Expression, Model, Variables, weighted


@dataclass(frozen=True, eq=False)
class Embedding:
    """A network of one output, whose inputs are bounded variables of the model.

    `lower` and `upper` bound each layer before its ReLU.
    """

    network: ReluNetwork
    inputs: Variables
    lower: tuple[Floats, ...]
    upper: tuple[Floats, ...]


ReluEncoder = Callable[[Model, Embedding], Expression]


def propagate_bounds(
    network: ReluNetwork, first_lower: Floats, first_upper: Floats
) -> tuple[tuple[Floats, ...], tuple[Floats, ...]]:
    """Bounds of every layer, from those of the first."""
    lower, upper = [first_lower], [first_upper]
    for weight, bias in zip(network.weights[1:], network.biases[1:], strict=True):
        low, high = np.maximum(lower[-1], 0), np.maximum(upper[-1], 0)
        positive, negative = np.maximum(weight, 0), np.minimum(weight, 0)
        lower.append(low @ positive + high @ negative + bias)
        upper.append(high @ positive + low @ negative + bias)
    return tuple(lower), tuple(upper)


def big_m(model: Model, embedding: Embedding) -> Expression:
    """`z >= x`, `z <= x - L (1 - a)`, `0 <= z <= U a`, for each ReLU with `L < 0 < U`.

    A ReLU that is always off is left out, and one that is always on needs no binary.
    """
    network, layer = embedding.network, embedding.inputs
    live = np.ones(len(layer), bool)
    hidden = zip(
        network.weights[:-1], network.biases, embedding.lower, embedding.upper, strict=False
    )
    for weight, bias, lower, upper in hidden:
        weight, live = weight[live], upper > 0
        outputs = model.continuous(np.maximum(lower[live], 0), upper[live])
        for output, neuron in zip(outputs, np.flatnonzero(live), strict=True):
            signal = weighted(weight[:, neuron], layer, bias[neuron])
            if lower[neuron] >= 0:
                model.add(output == signal)
                continue
            (active,) = model.binaries((1,))
            model.add(output >= signal)
            model.add(output <= signal - float(lower[neuron]) * (1 - active))
            model.add(output <= float(upper[neuron]) * active)
        layer = outputs
    return weighted(network.weights[-1][live, 0], layer, network.biases[-1][0])
