import numpy as np
import pytest
import torch
from torch import nn

from examples.extensions.network import Residual
from fcuc.errors import InputError
from fcuc.learning.reduction import reduce_to_relu


class Forward(nn.Module):
    def __init__(self, function):
        super().__init__()
        self.a, self.b, self.last = nn.Linear(5, 4), nn.Linear(5, 4), nn.Linear(4, 1)
        self.function = function

    def forward(self, x):
        return self.last(self.function(self, x))


def layers(*middle):
    return nn.Sequential(nn.Linear(5, 6), *middle, nn.Linear(6, 1))


def normalised():
    module = layers(nn.BatchNorm1d(6), nn.ReLU(inplace=True), nn.Dropout(0.5))
    module(3 * torch.randn(50, 5) + 1)
    return module


@pytest.mark.parametrize(
    ("make", "widths"),
    [
        (lambda: layers(nn.ReLU(), nn.Linear(6, 6), nn.Linear(6, 6), nn.ReLU()), [6, 6, 1]),
        (normalised, [6, 1]),
        (lambda: layers(nn.LeakyReLU(0.2, inplace=True)), [12, 1]),
        (layers, [2, 1]),
        (lambda: Residual(5, width=3, blocks=2), [3, 6, 9, 1]),
        (lambda: Forward(lambda m, x: m.a(x).relu() - 2 * torch.relu(m.b(x))), [14, 8, 1]),
        (lambda: Forward(lambda m, x: m.a(x).relu_() + x[:, :4]), [12, 1]),
    ],
    ids=["plain", "normalised", "leaky", "affine", "residual", "parallel", "input skipped on"],
)
def test_the_plain_layers_give_what_the_module_gives(make, widths):
    module, rows = make(), np.random.default_rng(1).normal(0, 2, (200, 5))
    network = reduce_to_relu(module, 5)
    assert module.training and [len(bias) for bias in network.biases] == widths
    expected = module.double().eval()(torch.tensor(rows)).detach().numpy()
    assert network(rows) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: layers(nn.Tanh()), "does not reduce to affine and ReLU layers.*Look at Tanh"),
        (lambda: layers(nn.ReLU6()), "Look at ReLU6"),
        (lambda: layers(nn.LayerNorm(6), nn.ReLU()), "Look at LayerNorm"),
        (lambda: Forward(lambda m, x: m.a(x).relu() * m.b(x)), r"what its forward\(\) computes"),
        (lambda: nn.Linear(5, 2), "one output a row"),
        (lambda: nn.Linear(4, 1), "network.model: RuntimeError: mat1 and mat2"),
    ],
)
def test_anything_else_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        reduce_to_relu(make(), 5)
