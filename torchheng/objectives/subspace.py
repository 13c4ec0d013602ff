"""Generators in the coordinates of the perturbations' own subspaces, whatever the size of the Hilbert space."""

from collections.abc import Sequence

import torch
from torch import Tensor

from torchheng.algebra.spaces import adjoint, invariant_subspace, lie_closure, span
from torchheng.objectives.expansion import Expansion
from torchheng.objectives.terms import Candidates


def _occurring(expansion: Expansion, durations: Tensor) -> Tensor:
    """Hamiltonians (monomials, samples, d, d) that span all that each coefficient can be."""
    system, random = expansion.system, torch.Generator().manual_seed(0)
    count = 4 * len(system.controls) + 4
    amplitudes = torch.randn(
        count, len(durations), len(system.controls), dtype=torch.complex128, generator=random
    )
    nominal = {
        name: p.trainable[0]
        + (p.trainable[1] - p.trainable[0])
        * torch.rand(count, dtype=torch.float64, generator=random)
        for name, p in system.parameters.items()
        if p.trainable
    }
    device = expansion.device
    generator = expansion.generator(
        Candidates(0.3 * amplitudes.to(device), {n: v.to(device) for n, v in nominal.items()})
    )
    cell = int(expansion.drive.grid.durations[: expansion.drive.grid.inside].argmax())
    return 1j * generator[:, :, :, cell, 0].movedim(-1, 1).cpu()


def perturbation_spaces(expansion: Expansion, durations: Tensor) -> tuple[Tensor, list[Tensor]]:
    """A basis of the primary Lie algebra, and one of each non-constant monomial's minimal subspace."""
    primary, *perturbations = _occurring(expansion, durations)
    generators = span(primary)
    return lie_closure(generators), [
        invariant_subspace(generators, operators) for operators in perturbations
    ]


class Coordinates:
    """The map from generators to the engine's A and v, on the direct sum of `bases`."""

    def __init__(self, algebra: Tensor, bases: Sequence[Tensor], device: torch.device) -> None:
        blocks = zip(*(adjoint(basis, algebra) for basis in bases), strict=True)
        self.adjoint = torch.stack([torch.block_diag(*row) for row in blocks]).to(device)
        self.algebra = self._dual(algebra).to(device)
        self.bases = [self._dual(basis).to(device) for basis in bases]

    @staticmethod
    def _dual(basis: Tensor) -> Tensor:
        return (1j * basis.conj()).flatten(1).T.contiguous()

    @staticmethod
    def _project(generator: Tensor, dual: Tensor) -> Tensor:
        return (generator.flatten(0, 1).movedim(0, -1) @ dual).real

    def rotation_generators(self, primary: Tensor) -> Tensor:
        """A, (*batch, n, n), from −i H_pri dt as (d, d, *batch)."""
        return torch.tensordot(self._project(primary, self.algebra), self.adjoint, 1)

    def vectors(self, perturbations: Sequence[Tensor]) -> Tensor:
        """v, (*batch, n), from each subspace's −i H_pert dt as (d, d, *batch)."""
        return torch.cat(
            [self._project(p, dual) for p, dual in zip(perturbations, self.bases, strict=True)], -1
        )
