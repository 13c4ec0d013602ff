"""Real vector spaces of Hermitian operators: Lie closures and invariant subspaces.

A basis has shape (n, d, d) and is orthonormal under Tr(AB). The identity is dropped throughout,
since it only changes a global phase.
"""

import torch
from torch import Tensor

_INDEPENDENT = 1e-8  # relative size below which a new direction is rounding


def traceless(operators: Tensor) -> Tensor:
    """The operators without their multiple of the identity."""
    eye = torch.eye(operators.shape[-1], dtype=operators.dtype, device=operators.device)
    return operators - operators.diagonal(dim1=-2, dim2=-1).mean(-1)[..., None, None] * eye


def to_real(operators: Tensor) -> Tensor:
    """Hermitian matrices as real vectors of length d², with Tr(AB) as the dot product."""
    return (operators.real + operators.imag).flatten(-2)


def from_real(vectors: Tensor) -> Tensor:
    """The inverse of `to_real`."""
    d = round(vectors.shape[-1] ** 0.5)
    square = vectors.unflatten(-1, (d, d))
    return torch.complex(square + square.mT, square - square.mT) / 2


def commutator(a: Tensor, b: Tensor) -> Tensor:
    """i[a, b] for Hermitian a and b, which is Hermitian."""
    product = 1j * (a @ b)
    return product + product.mH


def coordinates(basis: Tensor, operators: Tensor) -> Tensor:
    """Tr(hᵢ A) for each basis element, on a new last axis."""
    return to_real(operators) @ to_real(basis).T


def combine(basis: Tensor, weights: Tensor) -> Tensor:
    """Σ weightᵢ hᵢ."""
    return torch.tensordot(weights.to(basis.dtype), basis, 1)


def adjoint(basis: Tensor, hamiltonians: Tensor) -> Tensor:
    """The matrices Tr(hᵢ i[H, hⱼ]) that move coordinates in the toggling frame of each H."""
    return coordinates(basis, commutator(hamiltonians.unsqueeze(-3), basis)).mT


def _new_directions(known: Tensor, vectors: Tensor) -> Tensor:
    for _ in range(2):  # the second pass removes what rounding left of the first
        vectors = vectors - (vectors @ known.T) @ known
    _, sizes, directions = torch.linalg.svd(vectors, full_matrices=False)
    directions = directions[sizes > _INDEPENDENT]
    return torch.linalg.qr((directions - (directions @ known.T) @ known).T).Q.T


def span(operators: Tensor) -> Tensor:
    """A basis of the span of the operators' traceless parts, whatever their relative sizes."""
    vectors = to_real(traceless(operators))
    sizes = vectors.norm(dim=-1)
    keep = sizes > 1e-13 * to_real(operators).norm(dim=-1)
    return from_real(_new_directions(vectors[:0], vectors[keep] / sizes[keep, None]))


def invariant_subspace(generators: Tensor, operators: Tensor) -> Tensor:
    """The smallest space that holds `operators` and is closed under commutators with `generators`."""
    generators, fresh = span(generators), span(operators)
    known, d = to_real(fresh), operators.shape[-1]
    while len(fresh) and len(known) < d * d - 1:
        found = _new_directions(
            known, to_real(commutator(generators[:, None], fresh)).flatten(0, 1)
        )
        known, fresh = torch.cat([known, found]), traceless(from_real(found))
    return from_real(known)


def lie_closure(generators: Tensor) -> Tensor:
    """A basis of the Lie algebra that the Hamiltonians generate, themselves included."""
    return invariant_subspace(generators, generators)


def full_basis(d: int) -> Tensor:
    """The generalised Gell-Mann basis of all traceless operators; (X, Y, Z)/√2 for a qubit."""
    basis = []
    for k in range(1, d):
        for j in range(k):
            for element in torch.tensor([1, -1j], dtype=torch.complex128):
                matrix = torch.zeros(d, d, dtype=torch.complex128)
                matrix[j, k] = element
                basis.append(matrix + matrix.mH)
        basis.append(
            torch.diag(torch.tensor([1] * k + [-k] + [0] * (d - k - 1), dtype=torch.complex128))
        )
    stacked = torch.stack(basis)
    return stacked / torch.linalg.matrix_norm(stacked)[:, None, None]
