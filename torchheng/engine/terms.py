"""The Magnus expansion of plain batches of Hamiltonians."""

from dataclasses import dataclass

import torch
from torch import Tensor

from torchheng import limits
from torchheng.engine.exponential import largest_angle
from torchheng.engine.magnus import propagate
from torchheng.engine.monomials import Monomials
from torchheng.engine.quaternions import as_matrices, from_matrices
from torchheng.errors import InputError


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
    generator = -1j * (angles - means * identity)
    generator = generator.movedim((-2, -1, -3), (1, 2, 3)).contiguous()
    if d == 2:
        generator = from_matrices(generator)

    result = propagate(generator, monomials, largest_angle(generator))
    matrices = 1j * as_matrices(result.magnus).movedim((1, 2), (-2, -1))
    terms = dict(zip(monomials.factors[1:], matrices, strict=True))
    for index, phase in enumerate(phases[1:]):
        terms[index,] = terms[index,] + phase * identity
    propagator = as_matrices(result.primary)[0].movedim((0, 1), (-2, -1))
    return MagnusExpansion(propagator * torch.exp(-1j * phases[0]), terms)
