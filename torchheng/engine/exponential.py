"""The exponential of a matrix-valued power series, and its directional derivatives.

Nothing here diagonalises, so gradients are right at zero and at degenerate spectra.
"""

from functools import cache, partial
from math import ceil, factorial, log2, prod
from typing import Any

import torch
from torch import Tensor

from torchheng.engine.cayley_hamilton import cayley_hamilton_exponential
from torchheng.engine.monomials import Monomials
from torchheng.engine.quaternions import is_quaternion
from torchheng.engine.series import Jet, add, identity_like, jet_product, multiply

_ROUNDING = 2e-16
_SERIES_ANGLE = (
    2.5  # below it the spherical Bessel functions come from their series, above from a recurrence
)
_SERIES_TERMS = 14


def largest_angle(generator: Tensor) -> float:
    """An upper bound on the spectral norm of the constant coefficient, over the batch."""
    norms = generator[0].detach().abs().sum(0)
    return float(norms.nan_to_num(0.0, 0.0, 0.0).max())


def exponential(
    generator: Tensor, monomials: Monomials, angle: float, tangent: Tensor | None = None
) -> Jet:
    """exp(A), and its derivative along `tangent` if one is given.

    `generator` is a traceless anti-Hermitian series (monomials, d, d, *batch) or its quaternions,
    and `angle` bounds the spectral norm of its constant coefficient. `tangent` may be wider where
    the batch has size 1.
    """
    method = (
        cayley_hamilton_exponential
        if generator.shape[1:3] in ((3, 3), (4, 4))
        else taylor_exponential
    )
    method = su2_exponential if is_quaternion(generator) else method
    return method(generator, monomials, angle, tangent)


def _taylor_plan(angle: float, derivatives: int) -> tuple[int, int, int]:
    """The cheapest (powers, blocks, squarings) of an exact Paterson-Stockmeyer sum."""
    plans = []
    least = max(0, ceil(log2(max(angle, 1e-9) / 2)))
    for squarings in range(least, least + 6):
        for powers in range(2, 7):
            for blocks in range(1, 9):
                # Each derivative costs the remainder one power of the angle.
                spare = powers * blocks + 1 - derivatives
                if spare > 0 and (angle / 2**squarings) ** spare / factorial(spare) < _ROUNDING:
                    plans.append((powers + blocks + squarings, squarings, blocks, powers))
    _, squarings, blocks, powers = min(plans)
    return powers, blocks, squarings


def taylor_exponential(
    generator: Tensor, monomials: Monomials, angle: float, tangent: Tensor | None = None
) -> Jet:
    """`exponential` for any matrices, by a Taylor series with scaling and squaring."""
    times = partial(jet_product, monomials=monomials)
    count, blocks, squarings = _cached_plan(
        ceil(angle * 32) / 32, monomials.degree + 1
    )  # one more for the gradient
    powers = [
        tuple(x * 0.5**squarings if squarings else x for x in (generator, tangent) if x is not None)
    ]
    for _ in range(count - 1):
        powers.append(times(powers[-1], powers[0]))
    weights = [[1 / factorial(b * count + p) for p in range(1, count + 1)] for b in range(blocks)]
    one = identity_like(generator)
    sums = list(
        zip(
            *(_Combine.apply(weights, *column) for column in zip(*powers, strict=True)), strict=True
        )
    )
    total = sums.pop()
    while sums:
        total = tuple(add(a, b) for a, b in zip(times(total, powers[-1]), sums.pop(), strict=True))
    total = (add(total[0], one), *total[1:])
    for _ in range(squarings):
        total = times(total, total)
    return total


_cached_plan = cache(_taylor_plan)


def _combine(weights: list[float], terms: tuple[Tensor, ...], size: int) -> Tensor:
    """Σ weight · term over the first `size` coefficients; the last term is at least that long."""
    out = terms[-1][:size] * weights[-1]
    for weight, term in zip(weights[:-1], terms[:-1], strict=True):
        out[: len(term)].add_(term[:size], alpha=weight)
    return out


class _Combine(torch.autograd.Function):
    """Several weighted sums of the same series, without a temporary for each term."""

    @staticmethod
    def forward(ctx: Any, weights: list[list[float]], *terms: Tensor) -> tuple[Tensor, ...]:
        ctx.weights, ctx.sizes = weights, [len(term) for term in terms]
        return tuple(_combine(row, terms, len(terms[-1])) for row in weights)

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        return None, *(
            _combine([row[p] for row in ctx.weights], gradients, n) for p, n in enumerate(ctx.sizes)
        )


def su2_exponential(
    generator: Tensor, monomials: Monomials, angle: float, tangent: Tensor | None = None
) -> Jet:
    """`exponential` for quaternions: cos θ + (sin θ / θ) A, where A² = −θ²."""
    vector = generator[:, 1:].contiguous()
    cosine, sinc, *slope = _compose(
        _dot(vector, vector, monomials), monomials, 2 + (tangent is not None), angle
    ).unbind(3)
    value = torch.cat([cosine, multiply(sinc, vector, monomials)], 1)
    if tangent is None:
        return (value,)
    along, direction = (
        -_dot(vector, tangent[:, 1:], monomials),
        torch.cat([sinc, multiply(slope[0], vector, monomials)], 1),
    )
    return value, add(multiply(along, direction, monomials), multiply(sinc, tangent, monomials))


def _dot(a: Tensor, b: Tensor, monomials: Monomials) -> Tensor:
    """The dot product of two series of vectors, whose components are first made a batch axis."""
    left = a.view(a.shape[0], 1, 1, 3, *a.shape[3:])
    return multiply(
        left, left if b is a else b.view(b.shape[0], 1, 1, 3, *b.shape[3:]), monomials
    ).sum(3)


def _compose(square: Tensor, monomials: Monomials, count: int, angle: float) -> Tensor:
    """The first `count` functions of `_Bessel` at the scalar series `square`, stacked on axis 3."""
    degree = monomials.degree if len(square) > 1 else 0
    values = _Bessel.apply(square[0, 0, 0], count + degree, angle)[None, None, None]
    if degree == 0:
        return values
    shift = torch.cat([torch.zeros_like(square[:1]), square[1:]]).unsqueeze(3) * -0.5
    total = values[:, :, :, degree:]
    for k in range(degree, 0, -1):
        total = add(
            multiply(shift, total / k if k > 1 else total, monomials),
            values[:, :, :, k - 1 : k - 1 + count],
        )
    return total


@cache
def _bessel_coefficients(count: int, device: torch.device) -> Tensor:
    rows = [
        [
            (-0.5) ** n / (factorial(n) * prod(range(2 * (n + k) - 1, 0, -2)))
            for n in range(_SERIES_TERMS)
        ]
        for k in range(count)
    ]
    return torch.tensor(rows, dtype=torch.float64, device=device)


def _bessel(square: Tensor, count: int, angle: float) -> Tensor:
    small = (
        square.flatten() if angle < _SERIES_ANGLE else square.flatten().clamp(max=_SERIES_ANGLE**2)
    )
    powers = torch.stack([torch.ones_like(small), small])
    while len(powers) < _SERIES_TERMS:
        powers = torch.cat([powers, powers[: _SERIES_TERMS - len(powers)] * (powers[-1] * small)])
    series = (_bessel_coefficients(count, square.device).to(square.dtype) @ powers).view(
        count, *square.shape
    )
    if angle < _SERIES_ANGLE:
        return series
    large = square.clamp(min=_SERIES_ANGLE**2)
    theta = large.sqrt()
    values = [theta.cos(), theta.sin() / theta]
    for k in range(1, count - 1):
        values.append(((2 * k - 1) * values[k] - values[k - 1]) / large)
    return torch.where(square < _SERIES_ANGLE**2, series, torch.stack(values))


class _Bessel(torch.autograd.Function):
    """f₀(s) = cos √s, f₁(s) = sin √s / √s, …, each −2 times the derivative of the one before."""

    @staticmethod
    def forward(ctx: Any, square: Tensor, count: int, angle: float) -> Tensor:
        values = _bessel(square, count + ctx.needs_input_grad[0], angle)
        ctx.following = values[1:]
        return values[:count].clone()

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None, None]:
        return (gradient * ctx.following).sum(0) * -0.5, None, None
