"""The Jacobian of a whole unitary propagator, held as real coordinates."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import torch
from torch import Tensor

from torchheng.algebra.spaces import from_real
from torchheng.engine.compiled.autograd import as_array
from torchheng.engine.compiled.jit import Kernel
from torchheng.engine.propagation import LinearMap, Propagator

PAULIS = torch.tensor(
    [[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]], dtype=torch.complex128, device="cpu"
)
# Up to so many coordinates, a linear map is quickest as a matrix. That has d⁴ entries.
_MOST_FOR_A_MATRIX = 256


@cache
def _basis(coordinates: int) -> Tensor:
    """The Hermitian matrix that each coordinate multiplies."""
    if coordinates == len(PAULIS):
        return PAULIS
    return from_real(torch.eye(coordinates, dtype=torch.float64))


@Kernel
def mix_three(
    first: int, last: int, matrices: np.ndarray, xyz: np.ndarray, out: np.ndarray
) -> None:
    """For each task, its matrix (rows, 3) times its `xyz` (3, columns)."""
    for task in range(first, last):
        x, y, z = xyz[task, 0], xyz[task, 1], xyz[task, 2]
        for index in range(out.shape[1]):
            a, b, c = matrices[task, index, 0], matrices[task, index, 1], matrices[task, index, 2]
            mixed = out[task, index]
            for column in range(len(mixed)):
                mixed[column] = a * x[column] + b * y[column] + c * z[column]


def _products(matrices: Tensor, changes: Tensor) -> Tensor:
    """`matrices @ changes`. For a qubit's three coordinates, BLAS takes four times as long."""
    restarts, members, coordinates, columns = changes.shape
    if coordinates != len(PAULIS):
        return matrices @ changes
    tasks, rows = restarts * members, matrices.shape[2]
    each = as_array(matrices.expand(restarts, members, rows, 3)).reshape(tasks, rows, 3)
    out = np.empty((tasks, rows, columns))
    mix_three(tasks, 3 * rows * columns, each, as_array(changes).reshape(tasks, 3, columns), out)
    return torch.from_numpy(out).unflatten(0, (restarts, members))


@dataclass(frozen=True, eq=False)
class HermitianChanges:
    """See `propagation.Linearization`.

    Attributes:
        images: U₀ itself, (restarts, members, d, d).
        changes: i U₀⁻¹ δU₀ and then each δ(T·H̄), as (restarts, members, monomials, coordinates,
            cells · channels). The coordinates are those of `to_real`, or a qubit's on X, Y and Z.
    """

    value: Propagator
    images: Tensor
    kets: Tensor | None
    changes: Tensor
    cells: int

    def primary_jacobian(self, rows: LinearMap) -> Tensor:
        def rows_of(errors: Tensor) -> Tensor:
            columns = errors if self.kets is None else errors @ self.kets
            return rows(-1j * torch.einsum("rmij,qrmjk->qrmik", self.images, columns))

        changes = self.changes[:, :, 0]
        if changes.shape[2] > _MOST_FOR_A_MATRIX:
            jacobian = rows_of(from_real(changes.movedim(-1, 0))).movedim(0, -1)
        else:
            matrices = rows_of(_basis(changes.shape[2])[:, None, None]).movedim(0, -1)
            jacobian = _products(matrices, changes)
        return jacobian.unflatten(-1, (self.cells, -1))

    def magnus_jacobian(self, rows: LinearMap) -> Tensor:
        if self.changes.shape[3] > _MOST_FOR_A_MATRIX:
            jacobian = rows(from_real(self.changes[:, :, 1:].mT)).mT
        else:
            # Leaving out the constant first would cost a copy of all the rest.
            matrix = rows(_basis(self.changes.shape[3])).T
            changes = self.changes.flatten(0, 2)
            jacobian = torch.bmm(matrix.expand(len(changes), -1, -1), changes)
            jacobian = jacobian.unflatten(0, self.changes.shape[:3])[:, :, 1:]
        return jacobian.unflatten(-1, (self.cells, -1))
