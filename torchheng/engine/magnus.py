"""The propagator of a piecewise-constant Hamiltonian as a power series in its parameters.

With U(μ) = U₀ exp(Ω(μ)), the coefficient in Ω of a monomial of degree r is its −i T H̄⁽ʳ⁻¹⁾.
Generators −i H dt are series (monomials, *batch, steps, d, d). A result is `factored`: a series
with U₀ in the place of the constant, and then Ω.
"""

from math import factorial

import torch
from scipy.special import bernoulli
from torch import Tensor

from torchheng.engine.exponential import exponential, largest_angle
from torchheng.engine.monomials import Monomials
from torchheng.engine.scan import Join, Parts, delay, fold, scan
from torchheng.engine.series import complete, identity_like, multiply

_STEPS = -3


def _in_time_order(monomials: Monomials) -> Join:
    def join(early: Parts, late: Parts) -> Parts:
        return (multiply(late[0], early[0], monomials),)

    return join


def propagate(generator: Tensor, monomials: Monomials) -> Tensor:
    """The factored propagator of all steps, (monomials, *batch, d, d)."""
    steps = exponential(generator, monomials, largest_angle(generator))
    (total,) = fold(_in_time_order(monomials), steps, _STEPS)
    return _factored(total.squeeze(_STEPS), monomials)


def running_products(generator: Tensor) -> Tensor:
    """U₀ after each step, (*batch, steps, d, d)."""
    constant = Monomials(0, 0)
    steps = exponential(generator[:1], constant, largest_angle(generator))
    return scan(_in_time_order(constant), steps, _STEPS)[0][0]


def linearize(generator: Tensor, directions: Tensor, monomials: Monomials) -> tuple[Tensor, Tensor]:
    """The factored propagator, and its change when one step's generator moves along one direction.

    `directions` is (monomials, directions, *batch, steps, d, d), and so is the change. A change at
    one step stands between all the earlier steps and all the later ones, so two running products
    give every column of the Jacobian at once.
    """
    angle = largest_angle(generator)
    steps, changes = exponential(generator.unsqueeze(1), monomials, angle, directions)
    join = _in_time_order(monomials)
    (up_to,) = scan(join, (steps,), _STEPS)
    (from_on,) = scan(lambda late, early: join(early, late), (steps.flip(_STEPS),), _STEPS)
    identity = complete(identity_like(steps), monomials)
    before = delay(up_to, identity, _STEPS)
    after = delay(from_on, identity, _STEPS).flip(_STEPS)
    change = multiply(after, multiply(changes, before, monomials), monomials)

    total = up_to[..., -1:, :, :]
    factored = _factored(total, monomials)
    if len(monomials) > 1:
        kicks = multiply(total.mH, change, monomials)  # U(μ)⁻¹ δU(μ)
        change = torch.cat([change[:1], _log_change(factored, kicks, monomials)[1:]])
    return factored[:, 0].squeeze(_STEPS), change


def _without_constant(series: Tensor) -> Tensor:
    return torch.cat([torch.zeros_like(series[:1]), series[1:]])


def _factored(total: Tensor, monomials: Monomials) -> Tensor:
    """Ω = D − D²/2 + D³/3 − …, for the Dyson series D = U₀† U(μ) − 1."""
    if len(monomials) == 1:
        return total
    dyson = _without_constant(total[0].mH @ total)
    power = logarithm = dyson
    for k in range(2, monomials.degree + 1):
        power = multiply(power, dyson, monomials)
        logarithm = logarithm + power * ((-1) ** (k + 1) / k)
    return torch.cat([total[:1], logarithm[1:]])


def _log_change(factored: Tensor, kicks: Tensor, monomials: Monomials) -> Tensor:
    """δΩ = f(ad Ω)(Ξ − Ξ₀) + [Ω, Ξ₀] with f(x) = x / (1 − e⁻ˣ), for Ξ = U⁻¹ δU."""
    omega = _without_constant(factored)
    nested = _without_constant(kicks)
    change = nested + omega @ kicks[0] - kicks[0] @ omega
    numbers = bernoulli(monomials.degree)
    for k in range(1, monomials.degree):
        # Both are anti-Hermitian, so one product gives the commutator.
        product = multiply(omega, nested, monomials)
        nested = product - product.mH
        change = change + nested * (float(numbers[k]) * (-1) ** k / factorial(k))
    return change
