"""Maxima of smooth functions on the primary group, by damped Newton steps from many elements at once."""

from collections.abc import Callable

import torch
from torch import Tensor

from torchheng.algebra.spaces import combine, commutator, to_real
from torchheng.system.problem import Gate

Expansion = Callable[[Tensor], tuple[Tensor, Tensor, Tensor]]
"""Elements (n, d, d) to a value, gradient and Hessian in a, for the move U → U exp(−i Σ aₖ hₖ)."""

_WALK = 4
_ITERATIONS = 60


class Group:
    """The unitaries that an orthonormal Lie algebra basis (m, d, d) generates."""

    def __init__(self, algebra: Tensor) -> None:
        self.algebra = algebra
        self.identity = torch.eye(algebra.shape[-1], dtype=algebra.dtype)[None]
        self._random = torch.Generator().manual_seed(0)
        self.effort = len(algebra) ** 2 * (len(algebra) + 3 * algebra.shape[-1] ** 2) + 1
        """Roughly the operations in one Newton step of one element."""

    def _exp(self, weights: Tensor) -> Tensor:
        energies, vectors = torch.linalg.eigh(combine(self.algebra, weights))
        return (vectors * torch.exp(-1j * energies).unsqueeze(-2)) @ vectors.mH

    def sample(self, count: int) -> Tensor:
        """Random walks with steps so long that they wind round the group, which covers every logarithm branch."""
        elements, d = self.identity, self.identity.shape[-1]
        for _ in range(_WALK):
            steps = torch.randn(
                count, len(self.algebra), generator=self._random, dtype=torch.float64
            )
            elements = elements @ self._exp(steps * 3 * d**0.5)
        return elements

    def starts(self, most: int) -> Tensor:
        """The identity and random elements, as many as a search can afford."""
        return torch.cat([self.identity, self.sample(max(2, min(most, int(3e8 / self.effort))))])

    def ascend(
        self, expansion: Expansion, elements: Tensor, iterations: int = _ITERATIONS
    ) -> tuple[Tensor, Tensor]:
        """The local maximum above each element, and its value. The function should be of order 1."""
        point = [elements, *expansion(elements)]
        damping = torch.full_like(point[1], 0.1)
        for _ in range(iterations if len(self.algebra) else 0):
            elements, value, gradient, hessian = point
            if float(gradient.abs().max()) < 1e-7:
                break
            matrix = (
                torch.diag_embed(damping[:, None].expand_as(gradient)) - (hessian + hessian.mT) / 2
            )
            factor, failed = torch.linalg.cholesky_ex(matrix)
            step = torch.cholesky_solve(gradient.unsqueeze(2), factor).squeeze(2)
            moved = elements @ self._exp(torch.where(failed[:, None] == 0, step, 0.0))
            trial = [moved, *expansion(moved)]
            better = (failed == 0) & (trial[1] >= value - 1e-15)
            point = [
                torch.where(better.view(-1, *[1] * (a.ndim - 1)), a, b)
                for a, b in zip(trial, point, strict=True)
            ]
            damping = (damping * torch.where(better, 0.25, 5.0)).clamp(1e-9, 1e3)
        return point[0], point[1]

    def overlap(self, operators: Tensor, duals: Tensor) -> Expansion:
        """Σ Tr(dual · U† operator U) over two stacks (p, d, d) of Hermitian matrices."""
        turned_duals = to_real(commutator(self.algebra[:, None], duals)).flatten(1)

        def expansion(elements: Tensor) -> tuple[Tensor, Tensor, Tensor]:
            frames = elements.mH[:, None] @ operators @ elements[:, None]
            rows, turned = (
                to_real(frames).flatten(1),
                to_real(commutator(self.algebra[:, None], frames[:, None])),
            )
            return (
                rows @ to_real(duals).flatten(),
                -rows @ turned_duals.T,
                -turned.flatten(2) @ turned_duals.T,
            )

        return expansion

    def gate_overlap(self, gate: Gate) -> Expansion:
        """|Tr(target† U)|² / k² on the gate's k levels, which ignores a global phase."""
        adjoint = (
            gate.unitary.mH
            * torch.isin(torch.arange(len(gate.unitary)), torch.tensor(gate.levels))[:, None]
        )
        flat = self.algebra.mT.flatten(1).T

        def expansion(elements: Tensor) -> tuple[Tensor, Tensor, Tensor]:
            product = adjoint @ elements / len(gate.levels)
            trace = product.diagonal(dim1=1, dim2=2).sum(1)
            first, second = (
                -1j * product.flatten(1) @ flat,
                -(product[:, None] @ self.algebra).flatten(2) @ flat,
            )
            hessian = (
                first.conj()[:, :, None] * first[:, None] + trace.conj()[:, None, None] * second
            )
            return trace.abs().square(), 2 * (trace.conj()[:, None] * first).real, 2 * hessian.real

        return expansion

    def maximum(self, expansion: Expansion, starts: int = 128) -> tuple[Tensor, float]:
        """The best element found, and its value."""
        elements, values = self.ascend(expansion, self.starts(starts))
        return elements[values.argmax()], float(values.max())
