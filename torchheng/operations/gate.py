"""Gates: a unitary V, judged on some levels and up to a global phase."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product as all_states
from math import prod
from typing import Annotated, Literal

import numpy as np
import torch
from scipy.linalg import schur
from torch import Tensor

from torchheng import units
from torchheng.algebra.group import Group, LocalModel
from torchheng.algebra.naming import describe
from torchheng.algebra.spaces import full_basis, to_real, traceless
from torchheng.errors import InputError
from torchheng.language import arithmetic
from torchheng.language.fields import AnyCase, Nested, Whole
from torchheng.language.reader import Reader, at
from torchheng.operations.keys import OperationKeys
from torchheng.problem.operation import Operation, depolarized, product

# Entries typed to four digits, such as 0.7071, leave U†U this close to the identity.
_TYPED_ERROR = 2e-4
_QUBIT_BASIS = to_real(full_basis(2)).T


@dataclass(frozen=True, eq=False)
class Gate(Operation):
    """`unitary` (..., d, d) acts on the whole space, and is judged on the k states in `levels`.

    With M the block of V†U on those levels, the average fidelity is

        F = (|Tr M|² + Tr M†M) / (k (k + 1)),

    so leakage counts as error. For U = V exp(−iE), 1 − F is about ‖E − Tr E / k‖² / (k + 1).
    """

    unitary: Tensor
    levels: tuple[int, ...]

    @property
    def _dimension(self) -> int:
        return self.unitary.shape[-1]

    @property
    def _is_whole(self) -> bool:
        return len(self.levels) == self._dimension

    def _columns(self, matrices: Tensor) -> Tensor:
        """The columns of the judged levels, (..., d, k)."""
        return matrices if self._is_whole else matrices[..., self.levels]

    # Training

    @cached_property
    def _inverse(self) -> Tensor:
        """V†. For a qubit, a phase is added that makes V†U = i cos θ + sin θ n·σ for U in SU(2)."""
        if self._dimension > 2:
            return self.unitary.mH.resolve_conj()
        (a, b), (c, d) = (row.unbind(-1) for row in self.unitary.unbind(-2))
        phase = 1j * (a * d - b * c).sqrt()
        return self.unitary.mH * phase[..., None, None]

    def residuals(self, propagators: Tensor) -> Tensor:
        return self._rows(product(self._inverse, self._columns(propagators)))

    def residual_change(self, propagators: Tensor, changes: Tensor) -> Tensor:
        return self.residuals(changes)  # the residuals are linear in U

    def error_rows(self, errors: Tensor) -> Tensor:
        if self._is_whole and self._dimension > 2:  # E is Hermitian, so half the rows suffice
            return to_real(errors) / (self._dimension + 1) ** 0.5
        return self._rows(self._columns(errors))

    def _rows(self, columns: Tensor) -> Tensor:
        """The traceless part of matrices (..., d, k), as real rows over √(k + 1)."""
        k = len(self.levels)
        if self._dimension == 2:  # the three Pauli components say it all
            return to_real(columns) @ (_QUBIT_BASIS / (k + 1) ** 0.5).to(columns.device)
        identity = torch.eye(self._dimension, dtype=columns.dtype, device=columns.device)
        diagonal = self._columns(identity)
        mean = (columns.flatten(-2) @ diagonal.flatten()) / k
        rest = torch.addcmul(columns, mean[..., None, None], diagonal, value=-1)
        return torch.view_as_real(rest).flatten(-3) / (k + 1) ** 0.5

    # Scoring

    def _infidelities(self, overlap: Tensor, kept: Tensor | int, keep: float) -> Tensor:
        """From |Tr M|² and Tr M†M."""
        k = len(self.levels)
        return depolarized(1 - (overlap + kept) / (k * (k + 1)), keep, self._dimension)

    def infidelities(self, propagators: Tensor, keep: float = 1.0) -> Tensor:
        if self._is_whole:
            trace = (self.unitary.conj() * propagators).sum((-1, -2))
            return self._infidelities(_squared(trace), self._dimension, keep)
        block = self._columns(self.unitary).mH @ self._columns(propagators)
        trace = block.diagonal(dim1=-2, dim2=-1).sum(-1)
        return self._infidelities(_squared(trace), _squared(block).sum((-1, -2)), keep)

    def channel_infidelities(self, channels: Tensor, keep: float = 1.0) -> Tensor:
        d = self._dimension
        wanted = self._columns(self.unitary).expand(len(channels), d, -1)
        # images[e, a, b, i, j] is ⟨a| channel(|i⟩⟨j|) |b⟩, for judged levels i and j.
        images = channels.view(-1, d, d, d, d)[..., self.levels, :][..., self.levels]
        overlap = torch.einsum("eai,eabij,ebj->e", wanted.conj(), images, wanted).real
        kept = torch.einsum("eaj,eabii,ebj->e", wanted.conj(), images, wanted).real
        return self._infidelities(overlap, kept, keep)

    def leakages(self, propagators: Tensor) -> Tensor | None:
        if self._is_whole:
            return None
        outside = [level for level in range(self._dimension) if level not in self.levels]
        lost = _squared(self._columns(propagators)[..., outside, :])
        return lost.sum((-1, -2)) / len(self.levels)

    def judged_levels(self, dims: Sequence[int]) -> str:
        if self._is_whole:
            return ""
        counts = [int(level) + 1 for level in np.unravel_index(max(self.levels), dims)]
        return f"the lowest {counts} of {list(dims)}; target.subspace changes this"

    # The check

    def best_in(self, group: Group) -> Tensor:
        return self.unitary if group.is_universal else group.maximum(self._overlap(group))

    def _overlap(self, group: Group) -> LocalModel:
        """|Tr M|² / k², with its gradient and Hessian on the group."""
        is_judged = torch.isin(torch.arange(self._dimension), torch.tensor(self.levels))
        inverse = self.unitary.mH * is_judged[:, None]
        traces_with_basis = group.algebra.mT.flatten(1).T

        def model(elements: Tensor) -> tuple[Tensor, Tensor, Tensor]:
            block = inverse @ elements / len(self.levels)
            trace = block.diagonal(dim1=1, dim2=2).sum(1)
            first = -1j * block.flatten(1) @ traces_with_basis
            second = -(block[:, None] @ group.algebra).flatten(2) @ traces_with_basis
            gradient = trace.conj()[:, None] * first
            hessian = first.conj()[:, :, None] * first[:, None]
            hessian = hessian + trace.conj()[:, None, None] * second
            return trace.abs().square(), 2 * gradient.real, 2 * hessian.real

        return model

    def shortfall(self, group: Group, best: Tensor, dims: Sequence[int]) -> str:
        # The logarithm of what is left to do, after removing its global phase.
        left = (best.mH @ self.unitary).numpy()
        left = left * np.exp(-1j * np.angle(np.trace(left)))
        diagonal, vectors = schur(left, output="complex")
        generator = (vectors * -np.angle(diagonal.diagonal())) @ vectors.conj().T
        missing = describe(traceless(torch.as_tensor(generator)), dims)
        return f"the closest reachable gate lacks a rotation by {missing}"

    # Cycles

    @property
    def evolution(self) -> tuple[Tensor, Sequence[int]]:
        return self.unitary, self.levels

    def after(self, evolution: Tensor) -> "Gate":
        return Gate(self.unitary @ evolution, self.levels)


def _squared(z: Tensor) -> Tensor:
    return z.real.square() + z.imag.square()


class Keys(OperationKeys):
    """The keys of a gate."""

    key = "gate"

    gate: Nested | None = None
    """I, X, Y, Z, H, S, T, CNOT, CZ, SWAP, ISWAP, a matrix, or an expression such as
    exp(-i * pi/4 * X1)."""
    subspace: Annotated[Literal["auto", "qubit", "full"] | list[Whole], AnyCase] = "auto"
    """On qudits, the levels that the gate is judged on: the two lowest of each site, all, or a
    count by site."""

    def read(self, reader: Reader, section: str) -> Gate:
        key = f"{section}.gate"
        dims = reader.scope.dims
        matrix, for_qubits = _matrix(reader, "I" if self.gate is None else self.gate, key)
        levels = _levels(self.subspace, for_qubits, dims, f"{section}.subspace")
        if matrix.shape == (prod(dims), prod(dims)):
            matrix = matrix[levels][:, levels]
        if matrix.shape != (len(levels), len(levels)):
            shape = tuple(matrix.shape)
            reason = f"wrong dimension: the gate has shape {shape}, but system.dims is {list(dims)}"
            if len(matrix) == 2 and len(dims) > 1:
                reason += "; for a gate on one site of several, write it like H1"
            raise InputError(reason, key)
        index = torch.tensor(levels)
        unitary = torch.eye(prod(dims), dtype=torch.complex128)
        unitary[index[:, None], index] = _nearest_unitary(matrix, key)
        return Gate(unitary, tuple(levels))


def _matrix(reader: Reader, entry: object, key: str) -> tuple[Tensor, bool]:
    """The matrix as given, and whether it was written for qubits."""
    dimension = prod(reader.scope.dims)
    matrix = reader.array(entry, key)
    if matrix is not None:
        return matrix, len(matrix) != dimension
    frozen = reader.frozen()
    with at(key):
        value = frozen.value(str(entry), key, units.PLAIN)
        matrix = arithmetic.as_matrix(value, dimension).constant("a gate")
    return matrix, frozen.scope.qubit_like


def _levels(
    subspace: str | list[int], for_qubits: bool, dims: Sequence[int], key: str
) -> list[int]:
    """The indices of the basis states that are judged."""
    if isinstance(subspace, list):
        counts = subspace
    elif subspace == "qubit" or (subspace == "auto" and for_qubits):
        counts = [2] * len(dims)
    else:
        counts = list(dims)
    fit = all(1 <= count <= size for count, size in zip(counts, dims, strict=False))
    if len(counts) != len(dims) or not fit or prod(counts) < 2:
        reason = f"expected how many levels to judge on each site, at most {list(dims)}"
        raise InputError(reason, key)
    return [int(np.ravel_multi_index(state, dims)) for state in all_states(*map(range, counts))]


def _nearest_unitary(matrix: Tensor, key: str) -> Tensor:
    """Mend the rounding of entries that were typed to a few digits, and refuse anything worse."""
    error = float((matrix.mH @ matrix - torch.eye(len(matrix))).abs().max())
    if not error < _TYPED_ERROR:
        reason = f"the gate is not unitary: U†U differs from I by {error:.2g}"
        raise InputError(f"{reason}; write 1/sqrt(2), not 0.7", key)
    left, _, right = torch.linalg.svd(matrix)
    return left @ right
