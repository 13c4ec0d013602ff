"""The contract of a cost that is a sum of squares, and two simple costs."""

from collections.abc import Callable
from dataclasses import dataclass
from math import sqrt
from typing import Any

import torch
from torch import Tensor

from torchheng.engine.propagation import Propagator

Named = dict[str, Tensor]


@dataclass(frozen=True)
class Candidates:
    """Amplitudes (restarts, steps, controls), and trained nominal values (restarts,) by name.

    A `propagator`, if there is one, stands in for that of the amplitudes; see `affine`.
    """

    amplitudes: Tensor
    nominal: Named
    propagator: Propagator | None = None


Penalty = Callable[[Candidates], Named]
"""Costs (restarts,) by name that are differentiable, but are not sums of squares."""


class Residuals:
    """Costs that are sums of squares, and come with a Jacobian."""

    size = 0
    """Numbers per restart in the largest tensor that `linearize` makes."""
    expansion: Any = None
    """The `Expansion` whose propagator the residuals judge, if there is just one."""

    def residuals(self, candidates: Candidates) -> Named:
        """Residuals (restarts, rows) by name."""
        raise NotImplementedError

    def linearize(self, candidates: Candidates) -> tuple[Named, Tensor]:
        """The residuals, and their Jacobian in x and y: (restarts, rows, steps, controls, 2).

        The rows of all names follow one another, in order.
        """
        raise NotImplementedError


class Weighted(Residuals):
    """Other residuals, whose squares count `weight` times."""

    def __init__(self, inner: Residuals, weight: float) -> None:
        self.inner = inner
        self.factor = sqrt(weight)
        self.size = inner.size
        self.expansion = inner.expansion

    def _scaled(self, named: Named) -> Named:
        return {name: self.factor * rows for name, rows in named.items()}

    def residuals(self, candidates: Candidates) -> Named:
        return self._scaled(self.inner.residuals(candidates))

    def linearize(self, candidates: Candidates) -> tuple[Named, Tensor]:
        named, jacobian = self.inner.linearize(candidates)
        return self._scaled(named), self.factor * jacobian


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
