"""The propagator of a piecewise-constant Hamiltonian as a power series in its parameters.

With U(μ) = U₀ exp(Ω(μ)), the coefficient in Ω of a monomial of degree r is its −i T H̄⁽ʳ⁻¹⁾.
Generators −i H dt are traceless series of shape (monomials, d, d, steps, *batch). A qubit's are
faster as `quaternions`, and then the results are quaternions too.
"""

from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from math import factorial
from typing import Any

import torch
from torch import Tensor

from torchheng.engine.exponential import exponential, taylor_exponential
from torchheng.engine.monomials import Monomials
from torchheng.engine.quaternion_product import QuaternionProduct
from torchheng.engine.quaternions import is_quaternion
from torchheng.engine.scan import delay, scan
from torchheng.engine.series import (
    complete,
    dagger,
    identity_like,
    left_gradient,
    matmul,
    multiply,
    right_gradient,
)

_CONSTANT = Monomials(0, 0)


@dataclass(frozen=True)
class SeriesPropagator:
    """U₀ as (1, d, d, *batch), and Ω without its constant as (monomials − 1, d, d, *batch)."""

    primary: Tensor
    magnus: Tensor


def propagate(generator: Tensor, monomials: Monomials, angle: float) -> SeriesPropagator:
    """The propagator of all steps. `angle` bounds the norm of a step's constant coefficient."""
    (steps,) = exponential(generator, monomials, angle)
    product = (QuaternionProduct if is_quaternion(steps) else _OrderedProduct).apply
    return _split(product(complete(steps, monomials), monomials), monomials)


def linearize(
    generator: Tensor, directions: Tensor, monomials: Monomials, angle: float
) -> tuple[SeriesPropagator, SeriesPropagator]:
    """The propagator, and its change when one step's generator moves along one direction.

    `directions` is (monomials, d, d, directions, steps, *batch). The change has those batch axes,
    and holds δU₀ and δΩ. A change at one step alters that step and rigidly rotates all later ones,
    so the running products give every column of the Jacobian at once.
    """
    steps, changes = exponential(generator.unsqueeze(3), monomials, angle, directions)
    steps = complete(steps, monomials)
    (after,) = scan(lambda early, late: (multiply(late[0], early[0], monomials),), (steps,), 4)
    before = delay(after, 0.0, 4)
    before[:1, :, :, :, :1] = identity_like(before)
    kicks = multiply(dagger(after), multiply(changes, before, monomials), monomials)  # U(μ)⁻¹ δU(μ)
    total = _split(after[:, :, :, :, -1:], monomials)
    value = SeriesPropagator(total.primary[:, :, :, 0, 0], total.magnus[:, :, :, 0, 0])
    return value, SeriesPropagator(
        matmul(total.primary, kicks[:1]), _log_change(total.magnus, kicks, monomials)
    )


def propagate_general(generator: Tensor, angle: float) -> SeriesPropagator:
    """`propagate` for any matrices, given as a series that has only its constant."""
    (steps,) = taylor_exponential(generator, _CONSTANT, angle)
    return _split(_OrderedProduct.apply(steps, _CONSTANT), _CONSTANT)


def linearize_general(
    generator: Tensor, directions: Tensor, angle: float
) -> tuple[SeriesPropagator, SeriesPropagator]:
    """`linearize` for any matrices, given as a series that has only its constant.

    A step that loses population cannot be undone, so the later steps get a running product too.
    """
    steps, changes = taylor_exponential(generator.unsqueeze(3), _CONSTANT, angle, directions)
    identity = identity_like(steps)
    (up_to,) = scan(lambda early, late: (matmul(late[0], early[0]),), (steps,), 4)
    (from_on,) = scan(lambda late, early: (matmul(late[0], early[0]),), (steps.flip(4),), 4)
    before = delay(up_to, identity, 4)
    after = delay(from_on, identity, 4).flip(4)
    change = matmul(after, matmul(changes, before))
    return _split(up_to[:, :, :, 0, -1], _CONSTANT), _split(change, _CONSTANT)


def _with_zero(series: Tensor) -> Tensor:
    return torch.cat([torch.zeros_like(series[:1]), series])


def _split(total: Tensor, monomials: Monomials) -> SeriesPropagator:
    """Factor U(μ) into U₀ and the logarithm of the Dyson series U₀†U(μ)."""
    primary, rest = total[:1], total[1:]
    if len(rest) == 0:
        return SeriesPropagator(primary, rest)
    power = logarithm = dyson = _with_zero(multiply(dagger(primary), rest, monomials))
    for k in range(2, monomials.degree + 1):
        power = multiply(power, dyson, monomials)
        logarithm = torch.add(logarithm, power, alpha=(-1) ** (k + 1) / k)
    return SeriesPropagator(primary, logarithm[1:])


@cache
def _log_weight(k: int) -> Fraction:
    """The coefficient of xᵏ in x / (1 − e⁻ˣ)."""
    return Fraction(k == 0) - sum(
        _log_weight(k - j) * Fraction((-1) ** j, factorial(j + 1)) for j in range(1, k + 1)
    )


def _log_change(magnus: Tensor, kicks: Tensor, monomials: Monomials) -> Tensor:
    """δΩ = f(ad Ω)(Ξ − Ξ₀) + [Ω, Ξ₀] with f(x) = x / (1 − e⁻ˣ), for Ξ = U⁻¹ δU."""
    if len(magnus) == 0:
        return kicks[1:]
    omega, nested = _with_zero(magnus), _with_zero(kicks[1:])
    product = matmul(magnus, kicks[:1])
    change = kicks[1:] + product - dagger(product)
    for k in range(1, monomials.degree):
        product = multiply(omega, nested, monomials)
        nested = product - dagger(product)
        change.add_(nested[1:], alpha=float(_log_weight(k)))
    return change


class _OrderedProduct(torch.autograd.Function):
    """The time-ordered product over axis 3, by joining neighbours."""

    @staticmethod
    def forward(ctx: Any, steps: Tensor, monomials: Monomials) -> Tensor:
        ctx.levels, ctx.monomials = [], monomials
        while (count := steps.shape[3]) > 1:
            late, early = (
                steps[:, :, :, 1::2].contiguous(),
                steps[:, :, :, : count - 1 : 2].contiguous(),
            )
            ctx.levels.append((late, early, count))
            joined = multiply(late, early, monomials)
            steps = torch.cat([joined, steps[:, :, :, -1:]], 3) if count % 2 else joined
        return steps[:, :, :, 0].clone()

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None]:
        gradient, size = gradient.unsqueeze(3), len(gradient)
        for late, early, count in reversed(ctx.levels):
            joined = gradient[:, :, :, : count // 2]
            below = gradient.new_empty(*gradient.shape[:3], count, *gradient.shape[4:])
            below[:, :, :, 1::2] = left_gradient(joined, size, early, ctx.monomials)
            below[:, :, :, : count - 1 : 2] = right_gradient(joined, late, size, ctx.monomials)
            if count % 2:
                below[:, :, :, -1] = gradient[:, :, :, -1]
            gradient = below
        return gradient, None
