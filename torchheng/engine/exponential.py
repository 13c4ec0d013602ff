"""The exponential of a matrix-valued power series, and its directional derivative.

Nothing here diagonalises, so gradients are right at zero and at degenerate spectra.
"""

from itertools import count
from math import ceil, factorial, log2

import torch
from torch import Tensor

from torchheng.engine.monomials import Monomials
from torchheng.engine.series import Jet, complete, identity_like, jet_product

_ROUNDING = 2e-16
# A wider step is halved until it is below this, and its exponential squared as often.
_LARGEST_ANGLE = 1.0
# The Taylor series is summed in blocks of so many terms, about the square root of their number.
_BLOCK = 4


def largest_angle(generator: Tensor) -> float:
    """An upper bound on the norm of the constant coefficient, over the finite part of the batch."""
    norms = generator[0].detach().abs().sum(-2)
    return float(norms.nan_to_num(0.0, 0.0, 0.0).max())


def exponential(
    generator: Tensor, monomials: Monomials, angle: float, tangent: Tensor | None = None
) -> Jet:
    """exp(A), and its derivative along `tangent` if one is given.

    `angle` bounds the norm of A's constant coefficient. `tangent` may be wider where the batch has
    size 1. With the powers A to A⁴ at hand, each further product adds four terms of the Taylor
    series (Paterson and Stockmeyer).
    """
    squarings = ceil(log2(max(angle / _LARGEST_ANGLE, 1.0)))
    small_angle = angle * 0.5**squarings
    terms = next(n for n in count(1) if small_angle**n / factorial(n) < _ROUNDING)
    # Each derivative costs the remainder one power of the angle: those in μ, and two for autograd.
    blocks = ceil((terms + monomials.degree + 1) / _BLOCK)

    small = tuple(part * 0.5**squarings for part in (generator, tangent) if part is not None)
    powers = [tuple(complete(part, monomials) for part in small)]
    while len(powers) < _BLOCK:
        powers.append(jet_product(small, powers[-1], monomials))

    *earlier, total = zip(
        *(_block_sums(parts, blocks) for parts in zip(*powers, strict=True)), strict=True
    )
    for block in reversed(earlier):
        later = jet_product(powers[-1], total, monomials)
        total = tuple(a + b for a, b in zip(block, later, strict=True))
    total = (total[0] + complete(identity_like(generator), monomials), *total[1:])
    for _ in range(squarings):
        total = jet_product(total, total, monomials)
    return total


def _block_sums(powers: tuple[Tensor, ...], blocks: int) -> tuple[Tensor, ...]:
    """For each block b, Σ Aᵖ / (4b + p)! over p from 1 to 4."""
    inverse_factorials = [1 / factorial(n) for n in range(1, blocks * _BLOCK + 1)]
    weights = powers[0].new_tensor(inverse_factorials).view(blocks, _BLOCK)
    return torch.tensordot(weights, torch.stack(torch.broadcast_tensors(*powers)), 1).unbind(0)
