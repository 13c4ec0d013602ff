"""The exponential of a 3×3 or 4×4 series, as a polynomial of degree below d in the matrix.

For Hermitian H, the Faddeev-LeVerrier recursion Qₖ = H Qₖ₋₁ − pₖ with pₖ = Tr(H Qₖ₋₁)/k gives
Hⁿ = Σ hₙ₋ₖ Qₖ, where hₙ = Σ pₖ hₙ₋ₖ. The long Taylor sum then runs over real scalars, and only
d − 2 matrix products are left. Nothing is divided by a gap, so degenerate spectra are no
special case.
"""

from collections.abc import Callable
from functools import cache
from math import ceil, factorial, log2

import torch
from torch import Tensor

from torchheng.engine.monomials import Monomials
from torchheng.engine.series import Jet, add, complete, identity_like, jet_product

_LARGEST_ANGLE = 2.0
_ROUNDING = 2e-16


def _each(function: Callable[..., Tensor], *jets: Jet) -> Jet:
    """A linear function, on the values and on the tangents."""
    return tuple(function(*parts) for parts in zip(*jets, strict=True))


@cache
def _taylor_weights(d: int, terms: int, device: torch.device) -> Tensor:
    """The real and imaginary parts of (−i)ⁿ⁺ᵏ/(n + k)!, as (2d, terms)."""
    weights = [
        [(1, -1j, -1, 1j)[(n + k) % 4] / factorial(n + k) for n in range(terms)] for k in range(d)
    ]
    parts = [[w.real for w in row] for row in weights] + [[w.imag for w in row] for row in weights]
    return torch.tensor(parts, dtype=torch.float64, device=device)


def _trace(series: Tensor) -> Tensor:
    """The trace of a Hermitian series, as a scalar series."""
    return series.diagonal(dim1=1, dim2=2).sum(-1).real[:, None, None]


def _real_entries(series: Tensor) -> Tensor:
    """A Hermitian series as scalar series on a new batch axis, whose dot product is Tr(AB)."""
    return (series.real + series.imag).flatten(1, 2)[:, None, None]


def _basis(hamiltonian: Jet, monomials: Monomials) -> tuple[list[Jet], Jet]:
    """Q₁ to Q_{d−1}, and p_d down to p₂ stacked on axis 3. H is traceless, so p₁ = 0."""
    d = hamiltonian[0].shape[1]
    one = identity_like(hamiltonian[0])

    def without(matrix: Tensor, scalar: Tensor) -> Tensor:
        return torch.addcmul(matrix, scalar.to(matrix.dtype), one, value=-1)

    def stacked(*parts: Tensor) -> Tensor:
        return torch.stack([complete(part, monomials) for part in parts], 3)

    basis = [hamiltonian]
    traces = []
    for k in range(2, d):
        product = jet_product(hamiltonian, basis[-1], monomials)
        traces.append(tuple(_trace(part) / k for part in product))
        basis.append(_each(without, product, traces[-1]))
    # Of the last product only the trace is needed.
    left = _each(_real_entries, hamiltonian)
    right = _each(_real_entries, basis[-1])
    traces.append(tuple(part.sum(3) / d for part in jet_product(left, right, monomials)))
    return basis, _each(stacked, *reversed(traces))


def _sums(traces: Jet, terms: int, monomials: Monomials) -> Jet:
    """h₀, h₁, … on axis 3. With p₁ = 0, two of them can be found at a time."""
    count = traces[0].shape[3]
    zero = _each(lambda p: p.new_zeros(*p.shape[:3], *p.shape[4:]), traces)
    first = (add(zero[0], identity_like(zero[0])), *zero[1:])
    # The recurrence looks back before h₀, where it finds zeros.
    sums = [*[zero] * (count - 1), first, zero]
    traces = _each(lambda p: p.unsqueeze(4), traces)
    while len(sums) - count + 1 < terms:
        window = [h for k in range(-count - 1, -1) for h in (sums[k], sums[k + 1])]
        pairs = _each(lambda *parts: torch.stack(parts, 3).unflatten(3, (count, 2)), *window)
        products = jet_product(traces, pairs, monomials)
        next_two = [part.sum(3).unbind(3) for part in products]
        sums.extend(zip(*next_two, strict=True))
    return _each(lambda *parts: torch.stack(parts, 3), *sums[count - 1 :])


def cayley_hamilton_exponential(
    generator: Tensor, monomials: Monomials, angle: float, tangent: Tensor | None = None
) -> Jet:
    """`exponential.exponential` for three or four levels."""
    d, squarings = generator.shape[1], max(0, ceil(log2(max(angle, 1e-9) / _LARGEST_ANGLE)))
    angle = angle / 2**squarings
    # Each derivative, and one more for the gradient, costs the remainder one power of the angle.
    terms = (
        next(n for n in range(1, 99) if angle**n / factorial(n) < _ROUNDING) + monomials.degree + 1
    )
    basis, traces = _basis(
        tuple(x * (1j / 2**squarings) for x in (generator, tangent) if x is not None), monomials
    )

    def combine(sums: Tensor) -> Tensor:
        weights = _taylor_weights(d, sums.shape[3], sums.device)
        parts = (weights @ sums.flatten(4).flatten(0, 2)).view(
            *sums.shape[:3], 2, d, *sums.shape[4:]
        )
        return torch.complex(*parts.unbind(3))

    constant, *factors = zip(
        *(combine(part).unbind(3) for part in _sums(traces, terms, monomials)), strict=True
    )
    total = _each(lambda g: g * identity_like(generator), constant)
    for factor, matrix in zip(factors, basis, strict=True):
        total = _each(add, total, jet_product(factor, matrix, monomials))
    for _ in range(squarings):
        total = jet_product(total, total, monomials)
    return total
