"""Maxima of smooth functions on a group of unitaries, by damped Newton steps from many starts."""

from collections.abc import Callable

import torch
from torch import Tensor

from torchheng.algebra.spaces import combine, commutator, to_real

LocalModel = Callable[[Tensor], tuple[Tensor, Tensor, Tensor]]
"""Elements (n, d, d) to a value, gradient and Hessian in a, for the move U → U exp(−i Σ aₖ hₖ)."""

# A few long steps forget where they began; one alone is not uniform on the group.
_WALK_STEPS = 4
# Newton's method needs far fewer than this near a maximum. The rest are for getting there.
_ITERATIONS = 60
# The operations that one Newton step of all the starts may take: a few tenths of a second.
_STEP_BUDGET = 3e8
# Diagonalising a matrix takes as long as about this many products.
_PRODUCTS_PER_EXPONENTIAL = 20
# With a gradient this small, the value is within rounding of the maximum.
_FLAT = 1e-7


def newton_effort(algebra: int, dimension: int) -> float:
    """Roughly the operations in one Newton step of one element, for an algebra of this size."""
    return algebra**2 * (algebra + 3 * dimension**2) + 1


def matrix_effort(algebra: int, dimension: int, operators: int = 1) -> float:
    """The same for the step's d×d matrices, which count where a small algebra has many levels."""
    return dimension**3 * (_PRODUCTS_PER_EXPONENTIAL + operators * (algebra + 2))


class Group:
    """The unitaries that an orthonormal basis hₖ of a Lie algebra, (m, d, d), generates."""

    def __init__(self, algebra: Tensor) -> None:
        self.algebra = algebra
        self.dimension = algebra.shape[-1]
        self.identity = torch.eye(self.dimension, dtype=algebra.dtype)[None]
        self._random = torch.Generator().manual_seed(0)
        self.effort = newton_effort(len(algebra), self.dimension)

    @property
    def is_universal(self) -> bool:
        """Whether it holds every unitary, up to a global phase."""
        return len(self.algebra) == self.dimension**2 - 1

    def _exp(self, weights: Tensor) -> Tensor:
        energies, vectors = torch.linalg.eigh(combine(self.algebra, weights))
        return (vectors * torch.exp(-1j * energies).unsqueeze(-2)) @ vectors.mH

    def sample(self, count: int) -> Tensor:
        """Random elements (count, d, d), by walks whose steps wind round the group."""
        elements = self.identity
        shape = (count, len(self.algebra))
        for _ in range(_WALK_STEPS):
            steps = torch.randn(shape, generator=self._random, dtype=torch.float64)
            # A basis element has energies of about 1/√d, so each turns by about 3 radians.
            elements = elements @ self._exp(steps * 3 * self.dimension**0.5)
        return elements

    def starts(self, most: int) -> Tensor:
        """The identity and random elements, as many as a search can afford."""
        affordable = int(_STEP_BUDGET / self.effort)
        return torch.cat([self.identity, self.sample(max(2, min(most, affordable)))])

    def ascend(
        self, model: LocalModel, elements: Tensor, iterations: int = _ITERATIONS
    ) -> tuple[Tensor, Tensor]:
        """The local maximum above each element, and its value, for a function of order 1."""
        value, gradient, hessian = model(elements)
        damping = torch.full_like(value, 0.1)
        tops, heights = elements.clone(), value.clone()
        climbing = torch.arange(len(elements))  # the places of those that are not yet at a top
        for _ in range(iterations if len(self.algebra) else 0):
            is_steep = gradient.abs().amax(1) >= _FLAT
            if not is_steep.any():
                break
            if not is_steep.all():
                state = (climbing, elements, value, gradient, hessian, damping)
                climbing, elements, value, gradient, hessian, damping = (t[is_steep] for t in state)

            moved, is_solved = self._newton_step(elements, gradient, hessian, damping)
            new_value, new_gradient, new_hessian = model(moved)
            better = is_solved & (new_value >= value - 1e-15)
            elements = torch.where(better[:, None, None], moved, elements)
            value = torch.where(better, new_value, value)
            gradient = torch.where(better[:, None], new_gradient, gradient)
            hessian = torch.where(better[:, None, None], new_hessian, hessian)
            # Trust the quadratic model more after a success, and less after a failure.
            damping = (damping * torch.where(better, 0.25, 5.0)).clamp(1e-9, 1e3)
            tops[climbing], heights[climbing] = elements, value
        return tops, heights

    def _newton_step(
        self, elements: Tensor, gradient: Tensor, hessian: Tensor, damping: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The moved elements, and whether each one's damping was strong enough for a step."""
        # Solve (damping − Hessian) step = gradient.
        diagonal = torch.diag_embed(damping[:, None].expand_as(gradient))
        factor, failed = torch.linalg.cholesky_ex(diagonal - (hessian + hessian.mT) / 2)
        step = torch.cholesky_solve(gradient.unsqueeze(2), factor).squeeze(2)
        is_solved = failed == 0
        return elements @ self._exp(torch.where(is_solved[:, None], step, 0.0)), is_solved

    def overlap(self, operators: Tensor, duals: Tensor) -> LocalModel:
        """Σ Tr(dual · U† operator U) over two stacks (p, d, d) of Hermitian matrices."""
        turned_duals = to_real(commutator(self.algebra[:, None], duals)).flatten(1)

        def model(elements: Tensor) -> tuple[Tensor, Tensor, Tensor]:
            frames = elements.mH[:, None] @ operators @ elements[:, None]
            rows = to_real(frames).flatten(1)
            turned = to_real(commutator(self.algebra[:, None], frames[:, None])).flatten(2)
            return rows @ to_real(duals).flatten(), -rows @ turned_duals.T, -turned @ turned_duals.T

        return model

    def maximum(self, model: LocalModel, starts: int = 128) -> Tensor:
        """The best element found, (d, d)."""
        elements, values = self.ascend(model, self.starts(starts))
        return elements[values.argmax()]


class AllUnitaries(Group):
    """A universal group that is too large to search. All that is asked of it has a closed form."""

    def __init__(self, dimension: int) -> None:
        self.dimension = dimension
        self.effort = newton_effort(dimension**2 - 1, dimension)

    @property
    def is_universal(self) -> bool:
        return True
