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
from torchheng.engine.series import dense_factors

_FEW_COLUMNS = 30_000  # over the rows of a Kronecker matrix; below this, one call beats two smaller ones


class _Kronecker:
    """outer ⊗ inner, on blocks of shape (coefficients × components, columns)."""

    def __init__(self, outer: Tensor, inner: Tensor) -> None:
        self.outer, self.inner = outer.contiguous(), inner.contiguous()
        self.whole, self.widens = torch.kron(self.outer, self.inner), inner.shape[0] > inner.shape[1]
        self.blocks = min(outer.shape)
        self.inners, self.few = self.inner.expand(self.blocks, -1, -1), _FEW_COLUMNS * 24 // self.whole.numel()

    def __call__(self, block: Tensor) -> Tensor:
        columns = block.shape[1]
        if columns < self.few:
            return torch.mm(self.whole, block)
        if self.widens:
            mixed = torch.bmm(self.inners, block.view(self.blocks, -1, columns))
            return torch.mm(self.outer, mixed.view(self.blocks, -1)).view(-1, columns)
        gathered = torch.mm(self.outer, block.view(self.outer.shape[1], -1))
        return torch.bmm(self.inners, gathered.view(self.blocks, -1, columns)).view(-1, columns)


@lru_cache(maxsize=64)
def _maps(monomials: Monomials, device: torch.device) -> list[_Kronecker]:
    """U, V and W of the product W (Ua ∘ Vb), and their transposes."""
    pairs = list(
        zip(
            dense_factors(monomials, len(monomials), len(monomials), False, device),
            product_factors(device),
            strict=True,
        )
    )
    return [_Kronecker(a, b) for a, b in pairs] + [_Kronecker(a.T, b.T) for a, b in pairs]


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
        ctx.shape, ctx.maps, ctx.rounds = steps.shape, _maps(monomials, steps.device), []
        (left, right, out), rows, count = ctx.maps[:3], 4 * steps.shape[0], steps.shape[3]
        block = steps.reshape(rows, count, -1).index_select(1, _orders(count, steps.device)[0]).view(rows, -1)
        batch = block.shape[1] // count
        while count > 1:
            half = count // 2 * batch
            late, early = left(block[:, half : 2 * half]), right(block[:, :half])
            if ctx.needs_input_grad[0]:
                ctx.rounds.append((late, early))
            block = torch.cat([out(late * early), block[:, -batch:]], 1) if count % 2 else out(late * early)
            count = (count + 1) // 2
        return block.view(*steps.shape[:3], *steps.shape[4:])

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None]:
        (left, right, out), rows, count = ctx.maps[3:], 4 * ctx.shape[0], ctx.shape[3]
        block = gradient.reshape(rows, -1).contiguous()
        for late, early in reversed(ctx.rounds):
            pairs = out(block[:, : late.shape[1]])
            block = torch.cat([right(pairs * late), left(pairs.mul_(early)), block[:, late.shape[1] :]], 1)
        return block.view(rows, count, -1).index_select(1, _orders(count, block.device)[1]).view(ctx.shape), None
