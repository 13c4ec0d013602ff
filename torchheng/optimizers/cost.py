"""What an optimiser needs of a cost. Points x are (restarts, variables), with independent rows."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import torch
from torch import Tensor


@dataclass(frozen=True)
class Linearization:
    """cost = |residuals|² + penalty, for each restart.

    Attributes:
        cost: (restarts,).
        residuals: (restarts, rows).
        jacobian: That of the residuals, (restarts, rows, variables).
        gradient: That of the penalty, (restarts, variables), if there is one.
    """

    cost: Tensor
    residuals: Tensor
    jacobian: Tensor
    gradient: Tensor | None


class Cost(Protocol):
    """A sum of squares, to which a penalty may be added."""

    def __call__(self, x: Tensor, /) -> Tensor:
        """The cost, (restarts,)."""

    def value_and_gradient(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """The cost, and its gradient (restarts, variables)."""

    def residuals(self, x: Tensor) -> Tensor:
        """The residuals alone, (restarts, rows)."""

    def linearize(self, x: Tensor) -> Linearization:
        """The residuals with their Jacobian."""


class SumOfSquares:
    """The `Cost` of any differentiable function from points to residuals (restarts, rows)."""

    def __init__(self, residuals: Callable[[Tensor], Tensor]) -> None:
        self.residuals = residuals

    def __call__(self, x: Tensor) -> Tensor:
        return self.residuals(x).square().sum(1)

    def value_and_gradient(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """The cost, and its gradient (restarts, variables)."""
        return with_gradient(self, x)

    def linearize(self, x: Tensor) -> Linearization:
        """The residuals with their Jacobian, from one backward pass."""
        residuals = self.residuals(x).detach()
        restarts, rows = residuals.shape

        def own_rows(copies: Tensor) -> Tensor:
            """Each restart has a copy for each row, which gives that row alone."""
            return self.residuals(copies).view(restarts, rows, rows).diagonal(dim1=1, dim2=2)

        _, gradients = with_gradient(own_rows, x.repeat_interleave(rows, 0))
        jacobian = gradients.view(restarts, rows, -1)
        return Linearization(residuals.square().sum(1), residuals, jacobian, None)


def with_gradient(function: Callable[[Tensor], Tensor], x: Tensor) -> tuple[Tensor, Tensor]:
    """A function's values, and the gradient of their sum."""
    with torch.enable_grad():
        x = x.detach().requires_grad_()
        values = function(x)
        (gradient,) = torch.autograd.grad(values.sum(), x)
    return values.detach(), gradient
