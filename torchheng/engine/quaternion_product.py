"""The time-ordered product of a qubit's steps, with its backward pass written out.

The steps are put in an order where each round joins the first half with the second. Both halves are
then plain blocks of columns, and a round is a few matrix products without a copy.
"""

from functools import lru_cache
from typing import Any

import torch
from torch import Tensor

from torchheng.engine.monomials import Monomials
from torchheng.engine.series import is_dense, mix, real_factors, scalar_product


class _Round:
    """late · early = W (U late ∘ V early), on blocks (coefficients × 4, columns)."""

    def __init__(self, late: Tensor, early: Tensor, monomials: Monomials) -> None:
        self.monomials = monomials
        self.columns = late.shape[1]
        sizes = (len(monomials), len(monomials))
        dense = is_dense(len(monomials.products(*sizes)), late.numel(), quaternions=True)
        self.left, self.right, self.out = real_factors(monomials, sizes, True, dense, late.device)
        self.late = mix(self.left, late)
        self.early = mix(self.right, early)

    def _block(self, factor: Tensor, a: Tensor, b: Tensor, solve_for: str) -> Tensor:
        pairs = scalar_product(a, b, self.monomials, solve_for)
        return torch.bmm(factor, pairs).view(-1, self.columns)

    def product(self) -> Tensor:
        """The joined block."""
        return self._block(self.out, self.late, self.early, "out")

    def gradients(self, block: Tensor) -> tuple[Tensor, Tensor]:
        """With respect to early and to late, given that with respect to their product."""
        pairs = mix(self.out.mT, block)
        early = self._block(self.right.mT, self.late, pairs, "right")
        late = self._block(self.left.mT, pairs, self.early, "left")
        return early, late


def _halving_order(count: int) -> list[int]:
    """Earlier partners, later partners, then any odd step. That one stays last in every round."""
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
        ctx.shape = steps.shape
        ctx.rounds = []
        count = steps.shape[3]
        order, _ = _orders(count, steps.device)
        block = steps.reshape(4 * len(steps), count, -1).index_select(1, order).flatten(1)
        batch = block.shape[1] // count
        while count > 1:
            half = count // 2 * batch
            joining = _Round(block[:, half : 2 * half], block[:, :half], monomials)
            if ctx.needs_input_grad[0]:
                ctx.rounds.append(joining)
            joined = joining.product()
            block = torch.cat([joined, block[:, -batch:]], 1) if count % 2 else joined
            count = (count + 1) // 2
        return block.view(*steps.shape[:3], *steps.shape[4:])

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None]:
        rows = 4 * ctx.shape[0]
        count = ctx.shape[3]
        block = gradient.reshape(rows, -1).contiguous()
        for joining in reversed(ctx.rounds):
            early, late = joining.gradients(block[:, : joining.columns])
            block = torch.cat([early, late, block[:, joining.columns :]], 1)
        _, time_order = _orders(count, block.device)
        return block.view(rows, count, -1).index_select(1, time_order).view(ctx.shape), None
