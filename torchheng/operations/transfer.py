"""State transfers: one ket, density matrix or traceless observable is to become another."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import sqrt

import numpy as np
import torch
from pydantic import Field
from torch import Tensor

from torchheng.algebra.group import Group
from torchheng.algebra.levels import padded
from torchheng.algebra.naming import describe
from torchheng.algebra.regions import Region, boundary_of
from torchheng.algebra.spaces import combine, coordinates, invariant_subspace, to_real, traceless
from torchheng.algebra.symbolic import Values
from torchheng.errors import InputError
from torchheng.language.fields import Nested, Section
from torchheng.language.reader import Reader
from torchheng.language.states import State, read_state
from torchheng.operations.keys import OperationKeys, following
from torchheng.problem.operation import Device, Operation, depolarized, product

# States have entries of order 1, so anything smaller than this is rounding.
_ROUNDING = 1e-9
# A level of the final state with less population than this is empty.
_EMPTY = 1e-12
# Each point of a plotted boundary is sought from this many starts, since it is only a picture.
_BOUNDARY_STARTS = 8
# Two searches that end at the same corner of a boundary agree to this.
_BOUNDARY_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Transfer(Operation):
    """`initial` ρ and `final` σ are density matrices, or traceless observables of unit norm.

    The fidelity of states is Uhlmann's, (Tr √(√σ ρ' √σ))² for ρ' = UρU†. That of observables is
    the overlap Tr(σρ'), from −1 to 1. For pure states and observables, 1 − F = ‖ρ' − σ‖² / 2.
    """

    initial: Tensor
    final: Tensor
    is_observable: bool

    def embedded(self, where: Tensor, size: int) -> "Transfer":
        initial, final = (padded(state, where, size) for state in (self.initial, self.final))
        return replace(self, initial=initial, final=final)

    # Training

    def residuals(self, images: Tensor) -> Tensor:
        reached = images @ self.initial @ images.mH
        return to_real(reached - self.final) / sqrt(2)

    def residual_change(self, images: Tensor, changes: Tensor) -> Tensor:
        # δ(UρU†) = δU ρ U† + its adjoint
        return _with_adjoint(product(changes, self.initial @ images.mH))

    def error_rows(self, errors: Tensor) -> Tensor:
        # −i[E, ρ], so an error that commutes with the initial state does no harm.
        return _with_adjoint(errors @ (-1j * self.initial))

    # Scoring

    def infidelities(self, propagators: Tensor, keep: float = 1.0) -> Tensor:
        return self._state_infidelities(propagators @ self.initial @ propagators.mH, keep)

    @property
    def probes(self) -> Tensor:
        return self.initial.unsqueeze(-3)

    def probe_infidelities(self, images: Tensor, keep: float = 1.0) -> Tensor:
        return self._state_infidelities(images.squeeze(-3), keep)

    def _state_infidelities(self, states: Tensor, keep: float) -> Tensor:
        d = self.mixed_levels or states.shape[-1]
        overlap = (self.final.conj() * states).sum((-1, -2)).real
        if self.is_observable:
            return (1 - keep * overlap).clamp(min=0)
        populations, vectors = torch.linalg.eigh(self.final)
        rank = int((populations > _EMPTY).sum(-1).max())
        if rank == 1:  # for a pure σ, Uhlmann's fidelity is the overlap
            return depolarized(1 - overlap, keep, d)
        root = vectors[..., -rank:] * populations[..., None, -rank:].clamp(min=0).sqrt()
        mixed = keep * states + (1 - keep) / d * torch.eye(
            states.shape[-1], dtype=states.dtype, device=states.device
        )
        eigenvalues = torch.linalg.eigvalsh(root.mH @ mixed @ root).clamp(min=0)
        return (1 - eigenvalues.sqrt().sum(-1).square()).clamp(min=0)

    def mixed_infidelity(self, dimension: int) -> float:
        return 1.0 if self.is_observable else super().mixed_infidelity(dimension)

    def start(self, dimension: int) -> Tensor:
        if not self.is_observable:
            return self.initial
        return self.initial @ self.initial  # it has unit norm, so its square has unit trace

    @property
    def is_polarization(self) -> bool:
        return self.is_observable

    # The check

    def best_in(self, group: Group) -> Tensor:
        if group.is_universal:  # the best of all unitaries matches the eigenvalues in order
            _, start = torch.linalg.eigh(self.initial)
            _, end = torch.linalg.eigh(self.final)
            return end @ start.mH
        return group.maximum(group.overlap(self.final[None], self.initial[None]))

    def shortfall(self, group: Group, best: Tensor, dims: Sequence[int]) -> str:
        if not group.is_universal:
            reachable = invariant_subspace(group.algebra, self.initial[None])
            outside = traceless(self.final) - combine(reachable, coordinates(reachable, self.final))
            if float(outside.abs().max()) > _ROUNDING:
                part = describe(outside, dims)
                return f"no control turns the initial state into the part {part} of the final one"
        start, end = torch.linalg.eigvalsh(torch.stack([self.initial, self.final]))
        if not torch.allclose(start, end, atol=_ROUNDING):
            return "the two states have different eigenvalues, which no pulse can change"
        missing = self.final - best @ self.initial @ best.mH
        return f"the closest reachable state lacks {describe(missing, dims)}"

    def reachable_region(self, group: Group) -> Region:
        """The convex hull of the initial state's orbit, by its overlaps with both ends."""
        ends = torch.stack([self.initial, self.final])

        def furthest(direction: np.ndarray) -> np.ndarray:
            along = combine(ends, torch.as_tensor(direction))
            best = group.maximum(group.overlap(along[None], ends[:1]), _BOUNDARY_STARTS)
            return coordinates(ends, best @ self.initial @ best.mH).numpy()

        x, y = coordinates(ends, self.final).tolist()
        axes = ("overlap with the initial state", "overlap with the final state")
        boundary = boundary_of(furthest, _BOUNDARY_ROUNDING)
        # A single pulse need not reach the points inside, which are mixtures of several.
        return Region(axes, boundary, (x, y), "convex hull of\nreachable states")


def _with_adjoint(half: Tensor) -> Tensor:
    """The rows of half + half†, on the scale of `Transfer.residuals`."""
    return to_real(half + half.mH) / sqrt(2)


@dataclass(frozen=True, eq=False)
class KetTransfer(Transfer):
    """A fixed ket (d, 1) is to become another (..., d, 1), so only that one column is propagated.

    The part of U|from⟩ that is orthogonal to |to⟩ has the squared length 1 − F.
    """

    initial_ket: Tensor
    final_ket: Tensor

    def embedded(self, where: Tensor, size: int) -> "KetTransfer":
        matrices = Transfer.embedded(self, where, size)
        return replace(
            self,
            initial=matrices.initial,
            final=matrices.final,
            initial_ket=padded(self.initial_ket, where, size, columns=False),
            final_ket=padded(self.final_ket, where, size, columns=False),
        )

    @property
    def kets(self) -> Tensor:
        return self.initial_ket

    def residuals(self, images: Tensor) -> Tensor:
        return _orthogonal_part(images, self.final_ket)

    def residual_change(self, images: Tensor, changes: Tensor) -> Tensor:
        return self.residuals(changes)  # the residuals are linear in U

    def error_rows(self, errors: Tensor) -> Tensor:
        return _orthogonal_part(errors @ self.initial_ket, self.initial_ket)

    def infidelities(self, propagators: Tensor, keep: float = 1.0) -> Tensor:
        amplitudes = (self.final_ket.conj() * (propagators @ self.initial_ket)).sum((-1, -2))
        return depolarized(
            1 - amplitudes.abs().square(), keep, self.mixed_levels or len(self.initial_ket)
        )


def _orthogonal_part(columns: Tensor, ket: Tensor) -> Tensor:
    """(1 − |ket⟩⟨ket|) on columns (..., d, 1), as real rows."""
    along = (ket.conj() * columns).sum(-2, keepdim=True)
    return torch.view_as_real(columns - along * ket).flatten(-3)


class StateSection(Section):
    """Each is a label such as "01", a ket, a matrix, or an operator expression."""

    initial: Nested = Field(alias="from")
    final: Nested = Field(alias="to")


class Keys(OperationKeys):
    """The keys of a state transfer."""

    key = "state"
    operator_keys = ("state.from", "state.to")

    state: StateSection | None = None
    """A state transfer, in place of a gate."""

    def read(self, reader: Reader, section: str) -> Operation:
        assert self.state is not None
        key = f"{section}.state"
        initial = read_state(reader, self.state.initial, f"{key}.from")
        final = read_state(reader, self.state.final, f"{key}.to")

        def build(values: Values, device: Device) -> Transfer:
            return _transfer(initial, final, values, device, key)

        return following(reader, initial.written.names | final.written.names, build)


def _transfer(initial: State, final: State, values: Values, device: Device, key: str) -> Transfer:
    start = initial.matrix(values, device)
    end = final.matrix(values, device)
    if initial.is_ket and final.is_ket and not initial.written.names:
        kets = initial.ket(values, device), final.ket(values, device)
        return KetTransfer(start, end, False, *kets)
    if _is_traceless(start) != _is_traceless(end):
        raise InputError("from and to must both be states, or both be traceless observables", key)
    return Transfer(start, end, _is_traceless(start))


def _is_traceless(states: Tensor) -> bool:
    # Each trace is 0 or 1.
    return bool(states.diagonal(dim1=-2, dim2=-1).sum(-1).abs().max() < 0.5)
