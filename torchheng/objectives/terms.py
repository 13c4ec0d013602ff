"""The contract of a cost term."""

from dataclasses import dataclass

import torch
from torch import Tensor

Named = dict[str, Tensor]


@dataclass(frozen=True)
class Candidates:
    """Amplitudes (restarts, steps, controls), and trained nominal values (restarts,) by parameter."""

    amplitudes: Tensor
    nominal: Named


class Residuals:
    """Costs that are sums of squares, and come with a Jacobian."""

    size = 0
    """Numbers per restart in the largest tensor that `linearize` makes."""

    def residuals(self, candidates: Candidates) -> Named:
        """Residuals (restarts, rows) by name."""
        raise NotImplementedError

    def linearize(self, candidates: Candidates) -> tuple[Named, Tensor]:
        """The residuals, and the Jacobian of all of them in order: (restarts, rows, steps, controls, 2)."""
        raise NotImplementedError


class Power(Residuals):
    """The mean of x² + y² over time, summed over the controls."""

    def __init__(self, durations: Tensor) -> None:
        self.weights = (durations / durations.sum()).sqrt()[:, None, None]

    def residuals(self, candidates: Candidates) -> Named:
        return {"power": (torch.view_as_real(candidates.amplitudes) * self.weights).flatten(1)}

    def linearize(self, candidates: Candidates) -> tuple[Named, Tensor]:
        restarts, *shape = torch.view_as_real(candidates.amplitudes).shape
        jacobian = torch.diag(self.weights.expand(shape).flatten()).unflatten(1, shape)
        return self.residuals(candidates), jacobian.expand(restarts, -1, *shape)
