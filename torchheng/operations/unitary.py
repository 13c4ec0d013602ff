"""How a gate judges a pulse: a unitary V, on some levels and up to a global phase."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod

import numpy as np
import torch
from scipy.linalg import schur
from torch import Tensor

from torchheng.algebra.group import Group, LocalModel
from torchheng.algebra.levels import padded
from torchheng.algebra.naming import describe
from torchheng.algebra.spaces import full_basis, to_real, traceless
from torchheng.problem.operation import Operation, depolarized

# A gate on k levels has k² probes. Beyond three qubits, a few random states stand in for them:
# their fidelities scatter by only about 1/√k of the loss.
_MOST_EXACT_LEVELS = 8
_RANDOM_PROBES = 32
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

    def embedded(self, where: Tensor, size: int) -> "Gate":
        identity = torch.eye(size, dtype=self.unitary.dtype, device=self.unitary.device)
        unitary = identity + padded(self.unitary - self._identity, where, size)
        return replace(self, unitary=unitary, levels=tuple(where[list(self.levels)].tolist()))

    # Training

    @cached_property
    def kets(self) -> Tensor | None:
        if self._is_whole:
            return None
        return self._columns(self._identity)

    @cached_property
    def _identity(self) -> Tensor:
        return torch.eye(self._dimension, dtype=self.unitary.dtype, device=self.unitary.device)

    @cached_property
    def _qubit_map(self) -> Tensor | None:
        """For one fixed qubit gate, the matrix (8, 3) from U's real entries to its residuals.

        For U in SU(2), V†U is a phase times cos θ − i sin θ n·σ, and sin θ n says it all.
        """
        if self.unitary.shape != (2, 2):
            return None
        (a, b), (c, d) = self.unitary
        inverse = 1j * (a * d - b * c).sqrt() * self.unitary.mH
        entries = torch.eye(8, dtype=torch.float64, device=inverse.device).view(8, 2, 2, 2)
        return self.error_rows(inverse @ torch.view_as_complex(entries))

    def residuals(self, images: Tensor) -> Tensor:
        if self._qubit_map is not None:
            return torch.view_as_real(images).flatten(-3) @ self._qubit_map
        return self._rows(images, self._columns(self.unitary))

    def residual_change(self, images: Tensor, changes: Tensor) -> Tensor:
        return self.residuals(changes)  # the residuals are linear in U

    def error_rows(self, errors: Tensor) -> Tensor:
        if self._dimension == 2:
            return to_real(errors) @ (_QUBIT_BASIS / 3**0.5).to(errors.device)
        if self._is_whole:  # E is Hermitian, so half the rows suffice
            return to_real(errors) / (self._dimension + 1) ** 0.5
        return self._rows(self._columns(errors), self._columns(self._identity))

    def overlaps(self, images: Tensor) -> Tensor:
        return (self._special.conj() * images).sum((-1, -2)) / self._dimension

    @cached_property
    def _special(self) -> Tensor:
        """V with the determinant 1. Engineered terms are traceless, so all members share theirs."""
        determinant = torch.linalg.det(
            self.unitary.flatten(0, -2)[: self._dimension].detach().cpu()
        )
        return self.unitary / complex(determinant) ** (1 / self._dimension)

    def _rows(self, columns: Tensor, wanted: Tensor) -> Tensor:
        """What is left of columns (..., d, k) beside the best multiple of the wanted ones."""
        k = len(self.levels)
        along = (wanted.conj() * columns).sum((-1, -2), keepdim=True) / k
        rest = torch.addcmul(columns, along, wanted, value=-1)
        return torch.view_as_real(rest).flatten(-3) / (k + 1) ** 0.5

    # Scoring

    def _infidelities(self, overlap: Tensor, kept: Tensor | int, keep: float) -> Tensor:
        """From |Tr M|² and Tr M†M."""
        k = len(self.levels)
        return depolarized(
            1 - (overlap + kept) / (k * (k + 1)), keep, self.mixed_levels or self._dimension
        )

    def infidelities(self, propagators: Tensor, keep: float = 1.0) -> Tensor:
        if self._is_whole:
            trace = (self.unitary.conj() * propagators).sum((-1, -2))
            return self._infidelities(_squared(trace), self._dimension, keep)
        block = self._columns(self.unitary).mH @ self._columns(propagators)
        trace = block.diagonal(dim1=-2, dim2=-1).sum(-1)
        return self._infidelities(_squared(trace), _squared(block).sum((-1, -2)), keep)

    @cached_property
    def _random_states(self) -> Tensor | None:
        """Columns (k, n) of the judged levels, if those are too many to probe one by one."""
        k = len(self.levels)
        if k <= _MOST_EXACT_LEVELS:
            return None
        random = torch.Generator().manual_seed(0)
        states = torch.randn(k, _RANDOM_PROBES, dtype=self.unitary.dtype, generator=random)
        return (states / states.norm(dim=0)).to(self.unitary.device)

    @property
    def probes(self) -> Tensor:
        kets = self._columns(self._identity)
        if self._random_states is None:  # |i⟩⟨j| for all judged levels
            return torch.einsum("ai,bj->ijab", kets, kets.conj()).flatten(0, 1)
        states = kets @ self._random_states
        return torch.einsum("an,bn->nab", states, states.conj())

    def probe_infidelities(self, images: Tensor, keep: float = 1.0) -> Tensor:
        wanted = self._columns(self.unitary)
        if self._random_states is not None:
            ends = wanted @ self._random_states
            each = torch.einsum("...an,...nab,...bn->...n", ends.conj(), images, ends).real
            return depolarized(1 - each.mean(-1), keep, self.mixed_levels or self._dimension)
        # Entry (i, j, a, b) is ⟨a| V† channel(|i⟩⟨j|) V |b⟩, all within the judged levels.
        k = len(self.levels)
        wanted = wanted.unsqueeze(-3)
        judged = (wanted.mH @ images @ wanted).unflatten(-3, (k, k))
        overlap = torch.einsum("...ijij->...", judged).real
        kept = torch.einsum("...iiaa->...", judged).real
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
        if prod(counts) != len(self.levels):
            states = zip(*np.unravel_index(self.levels, dims), strict=True)
            return "the states " + ", ".join("".join(map(str, state)) for state in states)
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
        return replace(self, unitary=self.unitary @ evolution)


def _squared(z: Tensor) -> Tensor:
    return z.real.square() + z.imag.square()
