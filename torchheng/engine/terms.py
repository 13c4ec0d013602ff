"""The engine for plain batches of Hamiltonians, with the batch first."""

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

    Keys are sorted indices of perturbations, and a key of length r belongs to order r − 1.
    """

    primary: Tensor
    terms: dict[tuple[int, ...], Tensor]


def magnus_expansion(
    primary: Tensor, perturbations: Tensor, durations: Tensor, order: int
) -> MagnusExpansion:
    """The expansion of H = primary + Σ μₐ perturbations[a], exact to rounding and differentiable.

    `primary` is (..., steps, d, d), `perturbations` is (count, ..., steps, d, d) and `durations` is
    (..., steps). They are Hermitian, and their batch and step axes broadcast together.
    """
    d = primary.shape[-1]
    if (
        primary.ndim < 3
        or perturbations.ndim < 3
        or {primary.shape[-2], *perturbations.shape[-2:]} != {d}
    ):
        raise InputError(
            f"expected (..., steps, d, d) and (count, ..., d, d), got {primary.shape} and {perturbations.shape}"
        )
    limits.require(order, limits.ORDER, "orders")
    monomials, widths = Monomials(len(perturbations), order + 1), durations[..., None, None]
    angles = torch.stack(
        torch.broadcast_tensors(primary * widths, *(p * widths for p in perturbations))
    ).to(torch.complex128)
    means = angles.diagonal(dim1=-2, dim2=-1).mean(-1)[..., None, None]
    eye = torch.eye(d, dtype=angles.dtype, device=angles.device)
    generator = (-1j * (angles - means * eye)).movedim((-2, -1, -3), (1, 2, 3)).contiguous()
    generator = from_matrices(generator) if d == 2 else generator
    result, phases = propagate(generator, monomials, largest_angle(generator)), means.sum(-3)
    terms = dict(
        zip(
            monomials.factors[1:],
            (1j * as_matrices(result.magnus)).movedim((1, 2), (-2, -1)),
            strict=True,
        )
    )
    terms |= {(a,): terms[a,] + phase * eye for a, phase in enumerate(phases[1:])}
    return MagnusExpansion(
        as_matrices(result.primary)[0].movedim((0, 1), (-2, -1)) * torch.exp(-1j * phases[0]), terms
    )
