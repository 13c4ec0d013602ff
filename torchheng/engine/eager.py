"""The PyTorch back end of `propagation`: plain code, for GPUs and as the kernels' reference.

Inside it a series is (monomials, restarts, members, ..., d, d).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from torchheng.engine import magnus
from torchheng.engine.operators import as_dense
from torchheng.engine.propagation import Generators, LinearMap, Propagator, Pullback


def _on(kets: Tensor | None, matrices: Tensor) -> Tensor:
    return matrices if kets is None else matrices @ kets


def _propagator(factored: Tensor, kets: Tensor | None) -> Propagator:
    return Propagator(_on(kets, factored[0]), 1j * factored[1:].movedim(0, 2))  # Ω is −i T·H̄


@dataclass(frozen=True, eq=False)
class _Linearization:
    """`change` is (monomials, channels, restarts, members, cells, d, d)."""

    value: Propagator
    change: Tensor
    kets: Tensor | None

    def primary_jacobian(self, rows: LinearMap) -> Tensor:
        by_cell = self.change[0].movedim(3, 0)
        return rows(_on(self.kets, by_cell)).permute(2, 3, 4, 0, 1)

    def magnus_jacobian(self, rows: LinearMap) -> Tensor:
        return rows(1j * self.change[1:]).permute(2, 3, 0, 5, 4, 1)


class EagerPropagation:
    """See `propagation.Propagation`."""

    def __init__(self, generators: Generators) -> None:
        self._monomials = generators.monomials
        self._kets = generators.kets
        self._durations = generators.durations
        self._operators = -1j * as_dense(generators.operators)

    def _cell_generators(self, signals: Tensor) -> Tensor:
        """−i H dt, as (coefficients, restarts, members, cells, d, d)."""
        areas = (signals * self._durations[:, None]).to(self._operators.dtype)
        return torch.einsum("rmsc,rmcnij->nrmsij", areas, self._operators)

    def propagate(self, signals: Tensor) -> Propagator:
        factored = magnus.propagate(self._cell_generators(signals), self._monomials)
        return _propagator(factored, self._kets)

    def with_pullback(self, signals: np.ndarray) -> tuple[Sequence[np.ndarray], Pullback]:
        with torch.enable_grad():
            inputs = torch.from_numpy(signals).requires_grad_()
            value = self.propagate(inputs)
        outputs = (value.primary, value.magnus)

        def pullback(*gradients: np.ndarray) -> np.ndarray:
            given = list(map(torch.from_numpy, gradients))
            return torch.autograd.grad(outputs, inputs, given)[0].contiguous().numpy()

        return [output.contiguous().numpy(force=True) for output in outputs], pullback

    def trajectory(self, signals: Tensor) -> Tensor:
        return _on(self._kets, magnus.running_products(self._cell_generators(signals)))

    def linearize(self, signals: Tensor, varied: slice) -> _Linearization:
        by_channel = self._operators[:, :, varied].permute(3, 2, 0, 1, 4, 5)
        directions = by_channel.unsqueeze(4) * self._durations[:, None, None]
        generator = self._cell_generators(signals)
        factored, change = magnus.linearize(generator, directions, self._monomials)
        return _Linearization(_propagator(factored, self._kets), change, self._kets)
