"""A network of your own: `network.model._target_=examples.extensions.network.Residual`."""

from torch import Tensor, nn


class Residual(nn.Module):
    """Blocks that each correct the one before. fcuc passes the number of `inputs`."""

    def __init__(self, inputs: int, width: int = 32, blocks: int = 1) -> None:
        super().__init__()
        self.first = nn.Sequential(nn.Linear(inputs, width), nn.ReLU())
        self.blocks = nn.ModuleList(
            nn.Sequential(nn.Linear(width, width), nn.ReLU()) for _ in range(blocks)
        )
        self.last = nn.Linear(width, 1)

    def forward(self, features: Tensor) -> Tensor:
        values = self.first(features)
        for block in self.blocks:
            values = values + block(values)
        return self.last(values)
