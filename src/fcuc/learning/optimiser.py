"""Adam in the eigenbasis of the gradients' covariance: the method known as SOAP.

Features and neurons are strongly correlated, so plain Adam creeps along narrow valleys. Rotating
each layer's gradient removes most of that correlation for a few small matrix products a step.
"""

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor

_MOMENTUM = 0.9
_MEMORY = 0.99  # of the second moments and the covariances
_REFRESH_STEPS = 40  # between eigendecompositions
_ALWAYS_ROTATED = 128  # sides up to this length cost next to nothing
_NEVER_ROTATED = 600


class RotatedAdam(torch.optim.Optimizer):
    """For matrices only. Weight decay is decoupled, as in AdamW."""

    def __init__(self, matrices: Iterable[Tensor], lr: float, weight_decay: float) -> None:
        super().__init__(matrices, {"lr": lr, "weight_decay": weight_decay})
        self._moments = {matrix: _Moments(matrix) for matrix in self.param_groups[0]["params"]}

    def step(self, closure: Any = None) -> Any:
        loss = closure() if closure else None
        rate, decay = self.param_groups[0]["lr"], self.param_groups[0]["weight_decay"]
        with torch.no_grad():
            for matrix, moments in self._moments.items():
                matrix.mul_(1 - rate * decay).sub_(moments.direction(matrix.grad), alpha=rate)
        return loss


class _Moments:
    """One matrix's running statistics. `mean` and `square` are kept in the rotated basis."""

    def __init__(self, matrix: Tensor) -> None:
        self.steps = 0
        self.mean, self.square = torch.zeros_like(matrix), torch.zeros_like(matrix)
        # The long side of a lopsided matrix costs more to rotate than it gains.
        longest = min(max(2 * min(matrix.shape), _ALWAYS_ROTATED), _NEVER_ROTATED)
        self.rows, self.columns = (_Basis(size, 1 < size <= longest) for size in matrix.shape)

    def direction(self, gradient: Tensor) -> Tensor:
        self.rows.observe(gradient)
        self.columns.observe(gradient.T)
        if self.steps % _REFRESH_STEPS == 0:
            self._refresh()
        self.steps += 1
        rotated = self._rotate(gradient)
        self.mean.lerp_(rotated, 1 - _MOMENTUM)
        self.square.lerp_(rotated.square(), 1 - _MEMORY)
        unbias = (1 - _MEMORY**self.steps) ** 0.5 / (1 - _MOMENTUM**self.steps)
        return self._restore(self.mean / self.square.sqrt().add_(1e-10)).mul_(unbias)

    def _refresh(self) -> None:
        """Eigenvectors come sorted, so `square` stays roughly valid in the new basis."""
        mean = self._restore(self.mean)
        self.rows.refresh()
        self.columns.refresh()
        self.mean = self._rotate(mean)

    def _rotate(self, matrix: Tensor) -> Tensor:
        return self.columns.rotate(self.rows.rotate(matrix).T).T

    def _restore(self, matrix: Tensor) -> Tensor:
        return self.columns.restore(self.rows.restore(matrix).T).T


class _Basis:
    """The eigenvectors for one side of a matrix, applied from the left."""

    def __init__(self, size: int, active: bool) -> None:
        self.active = active
        self.vectors = torch.eye(size if self.active else 0)
        self.covariance = torch.zeros_like(self.vectors)

    def observe(self, gradient: Tensor) -> None:
        if self.active:
            self.covariance.addmm_(gradient, gradient.T, beta=_MEMORY, alpha=1 - _MEMORY)

    def refresh(self) -> None:
        if self.active:
            # Dead neurons leave rows of zeros, on which the decomposition may not converge.
            ridge = (1e-6 * self.covariance.diagonal().mean() + 1e-20) * torch.eye(
                len(self.vectors)
            )
            self.vectors = torch.linalg.eigh((self.covariance + ridge).double())[1].float()

    def rotate(self, matrix: Tensor) -> Tensor:
        return self.vectors.T @ matrix if self.active else matrix

    def restore(self, matrix: Tensor) -> Tensor:
        return self.vectors @ matrix if self.active else matrix
