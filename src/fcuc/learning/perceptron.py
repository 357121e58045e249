"""Feed-forward networks in torch, seeded without touching torch's global state."""

import contextlib
import itertools
from collections.abc import Callable, Iterator, Sequence

import torch
from threadpoolctl import threadpool_limits
from torch import Tensor, nn

from fcuc.learning.network import ReluNetwork


class Perceptron(nn.Module):
    """`widths` are those of the input and the hidden layers; there is one output.

    Each layer is one matrix whose last row is the bias, so an optimiser sees them together.
    """

    def __init__(
        self,
        widths: Sequence[int],
        generator: torch.Generator,
        activation: Callable[[Tensor], Tensor] = torch.relu_,
    ) -> None:
        super().__init__()
        self.activation = activation
        self.layers = nn.ParameterList(
            (2 * torch.rand(before + 1, after, generator=generator) - 1) / before**0.5
            for before, after in itertools.pairwise((*widths, 1))
        )

    def forward(self, values: Tensor) -> Tensor:
        # One split has a cheaper gradient than two slices.
        *hidden, last = (layer.split([len(layer) - 1, 1]) for layer in self.layers.parameters())
        for weight, bias in hidden:
            values = self.activation(torch.addmm(bias, values, weight))
        return values @ last[0].view(-1) + last[1].view(())

    def to_arrays(self) -> ReluNetwork:
        """The same function, if the activation is the default."""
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
        with threadpool_limits(1):
            yield
    finally:
        torch.set_flush_denormal(False)
        torch.set_num_threads(threads)
