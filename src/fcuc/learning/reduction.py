"""Reduce a user's torch module to the plain ReLU layers that the MILP takes.

No list of layers is consulted. Each ReLU's output is replaced by probes, which shows every other
value as an affine function of the inputs and the earlier ReLUs. So skip connections, parallel
branches, batch normalisation and dropout all reduce. The result is then compared with the module,
which is how anything else is found out.
"""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional
from torch.overrides import TorchFunctionMode

from fcuc.arrays import Floats
from fcuc.errors import InputError
from fcuc.learning.network import ReluNetwork
from fcuc.targets import blamed_on

_KEY = "network.model"
_IN_PLACE = (torch.relu_, Tensor.relu_, functional.leaky_relu_)
_RELUS = (torch.relu, Tensor.relu, functional.relu, torch.relu_, Tensor.relu_)
_LEAKY_RELUS = (functional.leaky_relu, functional.leaky_relu_)
_REDUCIBLE = (nn.Linear, nn.ReLU, nn.LeakyReLU, nn.Dropout, nn.BatchNorm1d, nn.Identity, nn.Flatten)
_MOST_NEURONS = 8192
_ROUNDING = 1e-12
_TEST_ROWS = 96


def reduce_to_relu(module: nn.Module, inputs: int) -> ReluNetwork:
    """The same function as `module` in evaluation, or an `InputError` that says why not."""
    with blamed_on(_KEY), torch.no_grad():
        module = copy.deepcopy(module).cpu().double().eval()
        # Far beyond the standardised features too, where a clipped activation shows itself.
        spread = np.geomspace(0.3, 300, _TEST_ROWS)[:, None]
        rows = np.random.default_rng(0).normal(size=(_TEST_ROWS, inputs)) * spread
        expected = _outputs(module, torch.tensor(rows)).numpy()
        weights, biases = _affine_maps(module, inputs)
        network = _layered(weights, biases, inputs)
    if not np.allclose(network(rows), expected, rtol=1e-6, atol=1e-7):
        leaves = (layer for layer in module.modules() if not any(layer.children()))
        odd = sorted(
            {type(layer).__name__ for layer in leaves if not isinstance(layer, _REDUCIBLE)}
        )
        raise InputError(
            f"{_KEY}: {type(module).__name__} does not reduce to affine and ReLU layers, so the "
            f"MILP cannot hold it. Look at {', '.join(odd) or 'what its forward() computes'}"
        )
    return network


class _Probing(TorchFunctionMode):
    """Notes what enters each ReLU, and has `answer` say what leaves it."""

    def __init__(self, answer: Callable[[Tensor], Tensor]) -> None:
        super().__init__()
        self.entering: list[Tensor] = []
        self._answer = answer

    def __torch_function__(
        self, func: Any, types: Any, args: Any = (), kwargs: dict[str, Any] | None = None
    ) -> Any:
        kwargs = kwargs or {}
        if func in _RELUS:
            result = self._relu(args[0])
        elif func in _LEAKY_RELUS:
            slope = args[1] if len(args) > 1 else kwargs.get("negative_slope", 0.01)
            above, below = self._relu(torch.stack([args[0], -args[0]], 1)).unbind(1)
            result = above - slope * below
        else:
            return func(*args, **kwargs)
        return args[0].copy_(result) if func in _IN_PLACE or kwargs.get("inplace") else result

    def _relu(self, values: Tensor) -> Tensor:
        self.entering.append(flat := values.reshape(len(values), -1).clone())
        return self._answer(flat).reshape(values.shape)


def _outputs(module: nn.Module, features: Tensor) -> Tensor:
    outputs = module(features)
    if getattr(outputs, "shape", None) not in ((len(features),), (len(features), 1)):
        found = tuple(outputs.shape) if isinstance(outputs, Tensor) else type(outputs).__name__
        raise InputError(f"{_KEY} must give one output a row; {len(features)} rows gave {found}")
    return outputs.reshape(-1, 1)


def _affine_maps(module: nn.Module, inputs: int) -> tuple[list[Floats], list[Floats]]:
    """For what enters each ReLU, and last for the output: weights and biases.

    The weights have a row for each input, and then for each neuron of every ReLU.
    """
    with _Probing(torch.relu) as sizes:
        module(torch.zeros(2, inputs, dtype=torch.float64))
    widths = [values.shape[1] for values in sizes.entering]
    if sum(widths) > _MOST_NEURONS:
        raise InputError(f"{_KEY} has {sum(widths):,} ReLUs, and {_MOST_NEURONS:,} are the most")
    size = inputs + sum(widths)
    # The first probe is all zeros, and each later one has a single 1.
    probes = torch.eye(size + 1, dtype=torch.float64)[:, 1:].split([inputs, *widths], dim=1)
    answers = iter(probes[1:])
    with _Probing(lambda _: next(answers).clone()) as probing:
        outputs = _outputs(module, probes[0].clone())
    seen = [values.numpy() for values in (*probing.entering, outputs)]
    weights = [values[1:] - values[0] for values in seen]
    return [w * (np.abs(w) > _ROUNDING) for w in weights], [values[0] for values in seen]


def _layered(weights: list[Floats], biases: list[Floats], inputs: int) -> ReluNetwork:
    """A value that a later layer still needs is carried through those between.

    A ReLU's output passes another ReLU unchanged. An input `x` passes as `relu(x) - relu(-x)`.
    """
    if len(weights) == 1:  # an affine function: the stored format wants a hidden layer
        both = np.array([1.0, -1.0])
        return ReluNetwork((weights[0] * both, both[:, None]), (biases[0] * both, np.zeros(1)))
    size = len(weights[0])
    reads, known = np.eye(inputs, size), inputs  # (a layer's values) @ reads = the values so far
    layers, shifts = [], []
    for k, (weight, bias) in enumerate(zip(weights[:-1], biases[:-1], strict=True)):
        needed = np.flatnonzero(np.hstack(weights[k + 1 :])[:known].any(axis=1))
        signed = needed[needed < inputs]
        layers.append(np.hstack([reads @ weight, reads[:, needed], -reads[:, signed]]))
        shifts.append(np.pad(bias, (0, len(needed) + len(signed))))
        places = np.concatenate([known + np.arange(len(bias)), needed, signed])
        reads = np.zeros((len(places), size))
        reads[np.arange(len(places)), places] = 1.0
        reads[len(places) - len(signed) :] *= -1
        known += len(bias)
    return ReluNetwork((*layers, reads @ weights[-1]), (*shifts, biases[-1]))
