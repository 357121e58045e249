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
_SIDES = ("row", "column")

# One matrix's running statistics, flat so that torch can save them. `mean` and `square` are kept
# in the rotated basis. A side that is not rotated has no basis and no covariance.
State = dict[str, Any]


class RotatedAdam(torch.optim.Optimizer):
    """Weight decay is decoupled, as in AdamW. A parameter that is no matrix is taken as one."""

    def __init__(self, parameters: Iterable[Tensor], lr: float, weight_decay: float) -> None:
        super().__init__(parameters, {"lr": lr, "weight_decay": weight_decay})

    def step(self, closure: Any = None) -> Any:
        loss = closure() if closure else None
        with torch.no_grad():
            for group in self.param_groups:
                rate, decay = group["lr"], group["weight_decay"]
                for parameter in group["params"]:
                    if (gradient := parameter.grad) is None:
                        continue
                    state = self.state[parameter]
                    if gradient.ndim == 2:
                        direction = _direction(state, gradient)
                    else:
                        matrix = gradient.reshape(len(gradient) if gradient.ndim else 1, -1)
                        direction = _direction(state, matrix).reshape(gradient.shape)
                    parameter.mul_(1 - rate * decay).sub_(direction, alpha=rate)
        return loss


def _direction(state: State, gradient: Tensor) -> Tensor:
    if not state:
        _start(state, gradient)
    if "row_covariance" in state:
        state["row_covariance"].addmm_(gradient, gradient.T, beta=_MEMORY, alpha=1 - _MEMORY)
    if "column_covariance" in state:
        state["column_covariance"].addmm_(gradient.T, gradient, beta=_MEMORY, alpha=1 - _MEMORY)
    if state["steps"] % _REFRESH_STEPS == 0:
        _refresh(state)
    steps = state["steps"] = state["steps"] + 1
    rotated = _rotate(state, gradient)
    mean = state["mean"].lerp_(rotated, 1 - _MOMENTUM)
    square = state["square"].lerp_(rotated.square(), 1 - _MEMORY)
    unbias = (1 - _MEMORY**steps) ** 0.5 / (1 - _MOMENTUM**steps)
    return _restore(state, mean / square.sqrt().add_(1e-10)).mul_(unbias)


def _start(state: State, gradient: Tensor) -> None:
    state.update(steps=0, mean=torch.zeros_like(gradient), square=torch.zeros_like(gradient))
    # The long side of a lopsided matrix costs more to rotate than it gains.
    longest = min(max(2 * min(gradient.shape), _ALWAYS_ROTATED), _NEVER_ROTATED)
    for side, size in zip(_SIDES, gradient.shape, strict=True):
        if 1 < size <= longest:
            state[f"{side}_basis"] = torch.eye(size).to(gradient)
            state[f"{side}_covariance"] = gradient.new_zeros(size, size)


def _refresh(state: State) -> None:
    """Eigenvectors come sorted, so `square` stays roughly valid in the new basis."""
    mean = _restore(state, state["mean"])
    for side in _SIDES:
        if f"{side}_covariance" in state:
            covariance = state[f"{side}_covariance"].cpu()  # some accelerators have no doubles
            # Dead neurons leave rows of zeros, on which the decomposition may not converge.
            ridge = (1e-6 * covariance.diagonal().mean() + 1e-20) * torch.eye(len(covariance))
            state[f"{side}_basis"] = torch.linalg.eigh((covariance + ridge).double())[1].to(mean)
    state["mean"] = _rotate(state, mean)


def _rotate(state: State, matrix: Tensor) -> Tensor:
    if "row_basis" in state:
        matrix = state["row_basis"].T @ matrix
    return (state["column_basis"].T @ matrix.T).T if "column_basis" in state else matrix


def _restore(state: State, matrix: Tensor) -> Tensor:
    if "row_basis" in state:
        matrix = state["row_basis"] @ matrix
    return (state["column_basis"] @ matrix.T).T if "column_basis" in state else matrix
