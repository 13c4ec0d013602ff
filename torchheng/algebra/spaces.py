"""Real vector spaces of Hermitian operators: Lie closures and invariant subspaces.

A basis has shape (n, d, d) and is orthonormal under Tr(AB). The identity is dropped throughout,
since it only changes a global phase.
"""

from math import inf

import torch
from torch import Tensor

# Among vectors of about unit length, a new direction that is shorter than this is rounding.
_INDEPENDENT = 1e-8
# A traceless part below this fraction of its operator is what rounding left of the identity.
_ONLY_IDENTITY = 1e-13
# Operators on many levels are mostly zeros. Beyond six qubits, it pays to leave those out.
_MANY_COORDINATES = 4096


def traceless(operators: Tensor) -> Tensor:
    """The operators (..., d, d) without their multiple of the identity."""
    mean_diagonal = operators.diagonal(dim1=-2, dim2=-1).mean(-1, keepdim=True)
    result = operators.clone()
    result.diagonal(dim1=-2, dim2=-1).sub_(mean_diagonal)
    return result


def to_real(operators: Tensor) -> Tensor:
    """Hermitian matrices (..., d, d) as real vectors (..., d²), with Tr(AB) as the dot product."""
    # The real part is symmetric and the imaginary part antisymmetric, so their sum loses nothing.
    return (operators.real + operators.imag).flatten(-2)


def from_real(vectors: Tensor) -> Tensor:
    """The inverse of `to_real`: (..., d²) to (..., d, d)."""
    dimension = round(vectors.shape[-1] ** 0.5)
    square = vectors.unflatten(-1, (dimension, dimension))
    return torch.complex(square + square.mT, square - square.mT) / 2


def commutator(a: Tensor, b: Tensor) -> Tensor:
    """i[a, b] for Hermitian a and b (..., d, d), which is Hermitian."""
    # (iab)† = −iba, so one product gives both terms.
    product = 1j * (a @ b)
    return product + product.mH


def exponential(matrices: Tensor) -> Tensor:
    """The exponential of any matrices (..., d, d), to rounding."""
    flat = matrices.reshape(-1, *matrices.shape[-2:])
    # PyTorch's is only accurate to 1e-10 on a batch of one, so it always gets one more.
    return torch.linalg.matrix_exp(torch.cat([flat, flat[:1]]))[:-1].view(matrices.shape)


def coordinates(basis: Tensor, operators: Tensor) -> Tensor:
    """Tr(hᵢ A) for each basis element hᵢ and Hermitian operator A: (..., d, d) to (..., n)."""
    return to_real(operators) @ to_real(basis).T


def combine(basis: Tensor, weights: Tensor) -> Tensor:
    """Σ weightᵢ hᵢ: (..., n) to (..., d, d)."""
    return torch.tensordot(weights.to(basis.dtype), basis, 1)


def adjoint(basis: Tensor, hamiltonians: Tensor) -> Tensor:
    """The matrices Tr(hᵢ i[H, hⱼ]) that move coordinates in the toggling frame of each H.

    `hamiltonians` is (..., d, d). The result is real and antisymmetric, (..., n, n), in their unit.
    """
    commutators = commutator(hamiltonians.unsqueeze(-3), basis)
    return coordinates(basis, commutators).mT


def _project_out(known: Tensor, vectors: Tensor) -> Tensor:
    """The part of each row of `vectors` that is orthogonal to the orthonormal rows of `known`."""
    return vectors - (vectors @ known.T) @ known


def _new_directions(known: Tensor, vectors: Tensor) -> Tensor:
    """Orthonormal rows for what `vectors` add to the span of the orthonormal rows of `known`."""
    is_used = known.any(0) | vectors.any(0)
    if len(is_used) > _MANY_COORDINATES and not is_used.all():
        found = _new_directions(known[:, is_used], vectors[:, is_used])
        directions = found.new_zeros(len(found), len(is_used))
        directions[:, is_used] = found
        return directions

    # The second pass removes what rounding left of the first.
    vectors = _project_out(known, vectors)
    vectors = _project_out(known, vectors)
    _, sizes, directions = torch.linalg.svd(vectors, full_matrices=False)
    directions = directions[sizes > _INDEPENDENT]

    # Normalising a short direction magnifies its error, so it is made orthogonal once more.
    directions = _project_out(known, directions)
    return torch.linalg.qr(directions.T).Q.T


def span(operators: Tensor) -> Tensor:
    """A basis for the traceless parts of operators (m, d, d), whatever their relative sizes."""
    vectors = to_real(traceless(operators))
    sizes = vectors.norm(dim=-1)
    kept = sizes > _ONLY_IDENTITY * to_real(operators).norm(dim=-1)
    unit_vectors = vectors[kept] / sizes[kept, None]
    return from_real(_new_directions(known=vectors[:0], vectors=unit_vectors))


def invariant_subspace(generators: Tensor, operators: Tensor, most: float = inf) -> Tensor:
    """A basis of the smallest space that holds `operators` and is closed under i[generator, ·].

    Both arguments are stacks of Hermitian matrices, (m, d, d), of any size and unit. The search
    stops once it has more than `most` directions.
    """
    generators = span(generators)
    newest = span(operators)
    known = to_real(newest)
    full_size = operators.shape[-1] ** 2 - 1

    # Only the newest directions can lead anywhere new: the others' commutators are already in.
    while len(newest) and len(known) < full_size and len(known) <= most:
        commutators = commutator(generators[:, None], newest)
        found = _new_directions(known, to_real(commutators).flatten(0, 1))
        known = torch.cat([known, found])
        newest = traceless(from_real(found))
    return from_real(known)


def lie_closure(generators: Tensor, most: float = inf) -> Tensor:
    """A basis of the Lie algebra that Hamiltonians (m, d, d) generate, themselves included."""
    return invariant_subspace(generators, generators, most)


def full_basis(d: int) -> Tensor:
    """The generalised Gell-Mann basis (d² − 1, d, d) of all traceless operators.

    For a qubit it is (X, Y, Z)/√2.
    """
    matrices = []
    for upper in range(1, d):
        # An X and a Y between this level and each one below it.
        for lower in range(upper):
            for entry in torch.tensor([1, -1j], dtype=torch.complex128):
                matrix = torch.zeros(d, d, dtype=torch.complex128)
                matrix[lower, upper] = entry
                matrices.append(matrix + matrix.mH)
        # A Z that sets this level against all those below it.
        diagonal = [1] * upper + [-upper] + [0] * (d - upper - 1)
        matrices.append(torch.diag(torch.tensor(diagonal, dtype=torch.complex128)))
    basis = torch.stack(matrices)
    return basis / torch.linalg.matrix_norm(basis)[:, None, None]
