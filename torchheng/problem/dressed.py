"""An operation between the eigenstates of the drift, rather than between the bare states."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import torch
from scipy.optimize import linear_sum_assignment
from torch import Tensor

from torchheng.algebra.group import Group
from torchheng.algebra.regions import Region
from torchheng.algebra.symbolic import Values
from torchheng.problem.operation import Dependence, Device, Operation, product

# Energies that differ by less than this share of the largest are one level.
_DEGENERATE = 1e-11


def dressed_states(drift: Tensor) -> Tensor:
    """The drift's eigenstates as columns (d, d), each in the place of the bare state nearest to it.

    Each has a positive overlap with its bare state. Within a degenerate level, they are the
    combinations that lie nearest to the bare states.
    """
    energies, vectors = torch.linalg.eigh(drift)
    is_new_level = energies.diff(prepend=energies[:1]) > _DEGENERATE * energies.abs().max()
    levels = is_new_level.cumsum(0)
    same_level = (levels[:, None] == levels).to(energies.dtype)
    _, order = linear_sum_assignment((vectors.abs().square() @ same_level).numpy(), maximize=True)
    vectors = vectors[:, order]
    levels = levels[order]
    for level in levels.unique():
        (members,) = torch.nonzero(levels == level, as_tuple=True)
        # The unitary part of the overlaps, undone, leaves them positive.
        left, _, right = torch.linalg.svd(vectors[members][:, members])
        vectors[:, members] = vectors[:, members] @ (left @ right).mH
    return vectors


@dataclass(frozen=True, eq=False)
class Dressed(Operation):
    """`bare` judges W†UW, where the columns of `basis` W are the dressed states."""

    bare: Operation
    basis: Tensor

    @classmethod
    def of(cls, bare: Operation, drift: Tensor) -> "Dressed":
        """It follows the parameters that `bare` follows, in a basis that stays the nominal one."""
        basis = dressed_states(drift)

        def build(values: Values, device: Device) -> Operation:
            return cls(bare.at(values, device), basis.to(device))

        dependence: Dependence | None = bare.dependence and replace(bare.dependence, build=build)
        return cls(bare, basis, dependence=dependence)

    def to(self, device: Device) -> "Dressed":
        return replace(self, bare=self.bare.to(device), basis=self.basis.to(device))

    def _undressed(self, matrices: Tensor) -> Tensor:
        return product(self.basis.mH, matrices) @ self.basis

    def _dressed(self, matrices: Tensor) -> Tensor:
        return self.basis @ matrices @ self.basis.mH

    def _bare_images(self, images: Tensor) -> Tensor:
        return self._undressed(images) if self.kets is None else product(self.basis.mH, images)

    @property
    def kets(self) -> Tensor | None:
        return None if self.bare.kets is None else self.basis @ self.bare.kets

    def residuals(self, images: Tensor) -> Tensor:
        return self.bare.residuals(self._bare_images(images))

    def residual_change(self, images: Tensor, changes: Tensor) -> Tensor:
        return self.bare.residual_change(self._bare_images(images), self._bare_images(changes))

    def overlaps(self, images: Tensor) -> Tensor:
        return self.bare.overlaps(self._bare_images(images))

    def error_rows(self, errors: Tensor) -> Tensor:
        return self.bare.error_rows(self._undressed(errors))

    def infidelities(self, propagators: Tensor, keep: float = 1.0) -> Tensor:
        return self.bare.infidelities(self._undressed(propagators), keep)

    @property
    def probes(self) -> Tensor:
        return self._dressed(self.bare.probes)

    def probe_infidelities(self, images: Tensor, keep: float = 1.0) -> Tensor:
        return self.bare.probe_infidelities(self._undressed(images), keep)

    def mixed_infidelity(self, dimension: int) -> float:
        return self.bare.mixed_infidelity(dimension)

    def start(self, dimension: int) -> Tensor:
        return self._dressed(self.bare.start(dimension))

    @property
    def is_polarization(self) -> bool:
        return self.bare.is_polarization

    def leakages(self, propagators: Tensor) -> Tensor | None:
        return self.bare.leakages(self._undressed(propagators))

    def judged_levels(self, dims: Sequence[int]) -> str:
        return self.bare.judged_levels(dims)

    def _bare_group(self, group: Group) -> Group:
        return group if group.is_universal else Group(self._undressed(group.algebra))

    def best_in(self, group: Group) -> Tensor:
        return self._dressed(self.bare.best_in(self._bare_group(group)))

    def shortfall(self, group: Group, best: Tensor, dims: Sequence[int]) -> str:
        return self.bare.shortfall(self._bare_group(group), self._undressed(best), dims)

    def reachable_region(self, group: Group) -> Region | None:
        return self.bare.reachable_region(self._bare_group(group))

    @property
    def fixed_levels(self) -> int:
        return self.bare.fixed_levels
