"""A ReLU network in torch, seeded without touching torch's global state."""

import contextlib
import itertools
from collections.abc import Iterator, Sequence

import torch
from torch import Tensor, nn

from fcuc.learning.network import ReluNetwork


class Perceptron(nn.Module):
    """Each layer is one matrix whose last row is the bias, so an optimiser sees them together."""

    def __init__(self, widths: Sequence[int], generator: torch.Generator) -> None:
        super().__init__()
        self.layers = nn.ParameterList(
            (2 * torch.rand(before + 1, after, generator=generator) - 1) / before**0.5
            for before, after in itertools.pairwise(widths)
        )

    def forward(self, values: Tensor) -> Tensor:
        *hidden, last = self.layers
        for layer in hidden:
            values = torch.addmm(layer[-1], values, layer[:-1]).relu_()
        return torch.addmm(last[-1], values, last[:-1])

    def to_arrays(self) -> ReluNetwork:
        layers = [layer.detach().double().numpy() for layer in self.layers]
        return ReluNetwork(
            tuple(layer[:-1] for layer in layers), tuple(layer[-1] for layer in layers)
        )


def seeded_generator(seed: int) -> torch.Generator:
    return torch.Generator().manual_seed(seed % 2**63)


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """Sums then have one order, so a seed gives one result whatever the number of cores."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    # Weight decay drives unused weights into the denormal range, where arithmetic crawls.
    torch.set_flush_denormal(True)
    try:
        yield
    finally:
        torch.set_flush_denormal(False)
        torch.set_num_threads(threads)
