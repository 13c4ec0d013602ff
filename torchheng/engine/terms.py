"""The Magnus expansion of plain batches of Hamiltonians."""

from dataclasses import dataclass
from functools import lru_cache

import torch
from torch import Tensor

from torchheng import limits
from torchheng.algebra.spaces import coordinates, full_basis
from torchheng.engine.backends import prepare
from torchheng.engine.exponential import largest_angle
from torchheng.engine.magnus import propagate
from torchheng.engine.monomials import Monomials
from torchheng.engine.operators import Combinations
from torchheng.engine.propagation import Generators, Kind, Propagation
from torchheng.errors import InputError

# Beyond so many levels, PyTorch's products of dense matrices are as quick as the sparse kernels.
_COMPILED_LEVELS = 8
# H − H† may be this share of the largest entry, or a few roundings in single precision.
_ASYMMETRY = 1e-10
_ROUNDINGS = 16


@dataclass(frozen=True, eq=False)
class MagnusExpansion:
    """U(μ) = primary · exp(−i Σ μ_a μ_b ⋯ terms[a, b, …]), so each term is T·H̄ of one monomial.

    Attributes:
        primary: The propagator at μ = 0, (..., d, d).
        terms: Matrices (..., d, d) by the sorted indices of the perturbations that they belong to.
            A key of length r belongs to order r − 1.
    """

    primary: Tensor
    terms: dict[tuple[int, ...], Tensor]


def _require_shapes(primary: Tensor, perturbations: Tensor) -> None:
    if primary.ndim >= 3 and perturbations.ndim >= 3:
        sides = {*primary.shape[-2:], *perturbations.shape[-2:]}
        if len(sides) == 1:
            return
    raise InputError(
        "expected (..., steps, d, d) and (count, ..., d, d), "
        f"got {primary.shape} and {perturbations.shape}"
    )


def _require_hermitian(matrices: Tensor, name: str) -> None:
    given = matrices.detach() + 0.0
    if not given.numel():
        return
    # Each argument is judged by its own largest entry, so a step that cancels to zero may round.
    excess = float((given - given.mH).abs().max() / given.abs().max())
    if excess > max(_ROUNDINGS * torch.finfo(given.dtype).eps, _ASYMMETRY):
        reason = f"expected Hermitian matrices, but H − H† is {excess:.2g} of the largest entry"
        raise InputError(f"{reason}; a Magnus expansion here cannot hold loss or gain", name)


def magnus_expansion(
    primary: Tensor, perturbations: Tensor, durations: Tensor, order: int
) -> MagnusExpansion:
    """The Magnus terms of a piecewise-constant Hamiltonian, exact to rounding and differentiable.

    For H(t) = primary(t) + Σ μ_a · perturbations[a](t), the propagator is

        U(μ) = U₀ · exp(−i (Σ μ_a terms[a] + Σ μ_a μ_b terms[a, b] + …)),   with a ≤ b ≤ ….

    Args:
        primary: Hermitian matrices (..., steps, d, d), in rad/s.
        perturbations: Hermitian matrices (count, ..., steps, d, d), in rad/s per unit of μ.
        durations: Seconds, (..., steps). The batch and step axes of all three broadcast together.
        order: The highest Magnus order, from 0 to 5. Order 0 is the average Hamiltonian.

    Returns:
        `primary`, which is U₀, and `terms`, each T·H̄ of one monomial. All are (..., d, d).

    Raises:
        InputError: If a matrix is not Hermitian.

    Example:
        The path X, Y, −X, −Y averages to zero, and leaves a first-order term of −2Z.

        >>> import torch
        >>> from torchheng.engine import magnus_expansion
        >>> X = torch.tensor([[0, 1], [1, 0]], dtype=torch.complex128)
        >>> Y = torch.tensor([[0, -1j], [1j, 0]], dtype=torch.complex128)
        >>> square = torch.stack([X, Y, -X, -Y])
        >>> durations = torch.ones(4, dtype=torch.float64)
        >>> result = magnus_expansion(0 * square, square[None], durations, order=1)
        >>> result.terms[0, 0].diagonal().real.round(decimals=9).tolist()
        [-2.0, 2.0]
    """
    _require_shapes(primary, perturbations)
    _require_hermitian(primary, "primary")
    _require_hermitian(perturbations, "perturbations")
    if durations.is_complex():
        raise InputError("expected real durations in seconds, got complex ones", "durations")
    limits.require(order, limits.ORDER, "orders")
    d = primary.shape[-1]
    monomials = Monomials(len(perturbations), order + 1)

    # H·dt of the primary part and of each perturbation: (1 + count, ..., steps, d, d).
    parts = [part * durations[..., None, None] for part in (primary, *perturbations)]
    angles = torch.stack(torch.broadcast_tensors(*parts)).to(torch.complex128)

    # A multiple of the identity commutes with everything, so it is set aside as a phase.
    identity = torch.eye(d, dtype=angles.dtype, device=angles.device)
    means = angles.diagonal(dim1=-2, dim2=-1).mean(-1)[..., None, None]
    phases = means.sum(-3)
    propagator, *matrices = _factored(angles - means * identity, monomials)

    terms = dict(zip(monomials.factors[1:], matrices, strict=True))
    for index, phase in enumerate(phases[1:] if terms else ()):
        terms[index,] = terms[index,] + phase * identity
    return MagnusExpansion(propagator * torch.exp(-1j * phases[0]), terms)


def _factored(angles: Tensor, monomials: Monomials) -> list[Tensor]:
    """U₀ and each T·H̄, for the traceless series H·dt, (coefficients, ..., steps, d, d)."""
    angles = angles[: len(monomials)]
    count, *batch, steps, d, _ = angles.shape
    is_small = 2 <= d <= _COMPILED_LEVELS and angles.numel() > 0
    if not (angles.is_cpu and is_small and largest_angle(angles) < limits.STEP_ANGLE):
        propagator, *omegas = propagate(-1j * angles, monomials)
        return [propagator, *(1j * omega for omega in omegas)]

    # Kernels take fixed operators. Each coordinate of each coefficient becomes a signal.
    basis, propagation = _on_basis(d, count, monomials, steps)
    signals = coordinates(basis, angles).movedim(0, -2).flatten(-2)
    value = propagation.propagate(signals.reshape(-1, 1, *signals.shape[-2:]))
    matrices = [value.primary[:, 0], *value.magnus[:, 0].unbind(1)]
    return [matrix.reshape(*batch, d, d) for matrix in matrices]


@lru_cache(maxsize=32)
@torch.inference_mode(False)  # what is kept may later serve a call that wants a gradient
def _on_basis(d: int, count: int, monomials: Monomials, steps: int) -> tuple[Tensor, Propagation]:
    """Unit steps, with a channel for each basis operator in each of `count` coefficients."""
    basis = full_basis(d)
    weights = torch.eye(count * len(basis), dtype=basis.dtype).view(1, 1, -1, count, len(basis))
    operators = Combinations(weights, basis)
    durations = torch.ones(steps, dtype=torch.float64)
    return basis, prepare(Generators(Kind.hermitian(d), monomials, operators, durations))
