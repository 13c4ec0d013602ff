"""The time-ordered product of a qubit's steps, with its backward pass written out.

The steps are put in an order where each round joins the first half with the second. Both halves are
then plain blocks of columns, and a round is a few matrix products without a copy.
"""

from functools import lru_cache
from typing import Any

import torch
from torch import Tensor

from torchheng.engine.monomials import Monomials
from torchheng.engine.quaternions import product_factors
from torchheng.engine.series import dense_factors, scalar_product

_DENSE_WORK = 500_000  # a smaller round is quickest as three matrix products


class _DenseRound:
    """late · early on blocks (coefficients × 4, columns), as W (Ua ∘ Vb)."""

    def __init__(self, late: Tensor, early: Tensor, monomials: Monomials) -> None:
        self.left, self.right, self.out = dense_factors(
            monomials, len(monomials), len(monomials), True, late.device
        )
        self.late, self.early = torch.mm(self.left, late), torch.mm(self.right, early)
        self.columns = late.shape[1]

    def product(self) -> Tensor:
        return torch.mm(self.out, self.late * self.early)

    def gradients(self, block: Tensor) -> tuple[Tensor, Tensor]:
        """With respect to early, and to late."""
        pairs = torch.mm(self.out.T, block)
        return torch.mm(self.right.T, pairs * self.late), torch.mm(
            self.left.T, pairs.mul_(self.early)
        )


class _WideRound:
    """The same, as eight products of scalar series."""

    def __init__(self, late: Tensor, early: Tensor, monomials: Monomials) -> None:
        self.monomials, self.size, self.columns = monomials, len(monomials), late.shape[1]
        self.left, self.right, self.out = (
            m.expand(self.size, -1, -1) for m in product_factors(late.device)
        )
        self.late, self.early = self._spread(self.left, late), self._spread(self.right, early)

    def _spread(self, matrices: Tensor, block: Tensor) -> Tensor:
        return torch.bmm(matrices, block.view(self.size, 4, -1))

    def _gathered(self, matrices: Tensor, a: Tensor, b: Tensor, solve_for: str) -> Tensor:
        return torch.bmm(matrices, scalar_product(a, b, self.monomials, solve_for)).view(
            -1, self.columns
        )

    def product(self) -> Tensor:
        return self._gathered(self.out, self.late, self.early, "out")

    def gradients(self, block: Tensor) -> tuple[Tensor, Tensor]:
        pairs = self._spread(self.out.mT, block)
        return self._gathered(self.right.mT, self.late, pairs, "right"), self._gathered(
            self.left.mT, pairs, self.early, "left"
        )


def _halving_order(count: int) -> list[int]:
    """Earlier partners, later partners, then the last step if it has none. That one stays last in every round."""
    if count == 1:
        return [0]
    pairs = [k for k in _halving_order((count + 1) // 2) if 2 * k + 1 < count]
    return [2 * k for k in pairs] + [2 * k + 1 for k in pairs] + [count - 1] * (count % 2)


@lru_cache(maxsize=256)
def _orders(count: int, device: torch.device) -> tuple[Tensor, Tensor]:
    order = torch.tensor(_halving_order(count), device=device)
    return order, order.argsort()


class QuaternionProduct(torch.autograd.Function):
    """The product over axis 3 of a complete series of quaternions."""

    @staticmethod
    def forward(ctx: Any, steps: Tensor, monomials: Monomials) -> Tensor:
        ctx.shape, ctx.rounds, size, count = steps.shape, [], steps.shape[0], steps.shape[3]
        block = (
            steps.reshape(4 * size, count, -1)
            .index_select(1, _orders(count, steps.device)[0])
            .flatten(1)
        )
        batch, work = block.shape[1] // count, 32 * size * len(monomials.products(size, size))
        while count > 1:
            half = count // 2 * batch
            kind = _DenseRound if half * work < _DENSE_WORK or size == 1 else _WideRound
            joining = kind(block[:, half : 2 * half], block[:, :half], monomials)
            if ctx.needs_input_grad[0]:
                ctx.rounds.append(joining)
            block = (
                torch.cat([joining.product(), block[:, -batch:]], 1)
                if count % 2
                else joining.product()
            )
            count = (count + 1) // 2
        return block.view(*steps.shape[:3], *steps.shape[4:])

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None]:
        rows, count = 4 * ctx.shape[0], ctx.shape[3]
        block = gradient.reshape(rows, -1).contiguous()
        for joining in reversed(ctx.rounds):
            block = torch.cat(
                [*joining.gradients(block[:, : joining.columns]), block[:, joining.columns :]], 1
            )
        return block.view(rows, count, -1).index_select(1, _orders(count, block.device)[1]).view(
            ctx.shape
        ), None
