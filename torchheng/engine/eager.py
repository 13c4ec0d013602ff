"""The PyTorch back end of `propagation`. It runs on any device.

Inside it a series is (monomials, d, d, *batch), with the batch last, and a qubit's series is in
the form of `quaternions`. This module is the border at which that layout begins and ends.
"""

from dataclasses import dataclass
from functools import cache

import torch
from torch import Tensor

from torchheng.algebra.spaces import exponential
from torchheng.engine import magnus
from torchheng.engine.exponential import largest_angle
from torchheng.engine.operators import as_dense
from torchheng.engine.propagation import Generators, Kind, LinearMap, Propagator
from torchheng.engine.quaternions import as_matrices, from_matrices, is_quaternion


@cache
def _quaternion_basis(device: torch.device) -> Tensor:
    """The matrices 1, −iX, −iY and −iZ that a quaternion's components multiply, (4, 2, 2)."""
    units = torch.eye(4, dtype=torch.float64, device=device)
    return as_matrices(units.unsqueeze(2))


def _batch_first(series: Tensor, factor: complex = 1) -> Tensor:
    """factor × a series (n, d, d, members, restarts), as matrices (restarts, members, n, d, d)."""
    moved = series.permute(4, 3, 0, 1, 2)
    if not is_quaternion(series):
        return moved if factor == 1 else factor * moved
    basis = factor * _quaternion_basis(series.device)
    entries = moved.squeeze(-1) @ torch.view_as_real(basis).flatten(1)
    return torch.view_as_complex(entries.unflatten(-1, (2, 2, 2)))


def _on(kets: Tensor | None, matrices: Tensor) -> Tensor:
    return matrices if kets is None else matrices @ kets


def _propagator(series: magnus.SeriesPropagator, kets: Tensor | None) -> Propagator:
    primary = _on(kets, _batch_first(series.primary)[:, :, 0])
    return Propagator(primary, _batch_first(series.magnus, 1j))  # the engine's Ω is −i T·H̄


@dataclass(frozen=True, eq=False)
class _Linearization:
    """`change` holds series with the batch axes (channels, cells, members, restarts)."""

    value: Propagator
    change: magnus.SeriesPropagator
    kets: Tensor | None

    def primary_jacobian(self, rows: LinearMap) -> Tensor:
        change = self.change.primary
        if is_quaternion(change):
            images = rows(_on(self.kets, _quaternion_basis(change.device))[:, None, None])
            # q: component, r: restart, m: member, w: row, c: channel, s: cell
            return torch.einsum("qrmw,qcsmr->rmwsc", images, change[0, :, 0])
        matrices = change[0].permute(3, 2, 5, 4, 0, 1)
        return rows(_on(self.kets, matrices)).permute(2, 3, 4, 0, 1)

    def magnus_jacobian(self, rows: LinearMap) -> Tensor:
        change = self.change.magnus
        if is_quaternion(change):
            paulis = 1j * _quaternion_basis(change.device)[1:]
            return torch.einsum("qw,nqcsmr->rmnwsc", rows(paulis), change[:, 1:, 0])
        matrices = 1j * change.permute(6, 5, 0, 4, 3, 1, 2)
        return rows(matrices).movedim(-1, 3)


class EagerPropagation:
    """See `propagation.Propagation`."""

    def __init__(self, generators: Generators) -> None:
        self.monomials = generators.monomials
        self.unitary = generators.kind is not Kind.GENERAL
        self.kets = generators.kets
        operators = as_dense(generators.operators)
        self._primary = operators[:, :, :, 0]
        self._durations = generators.durations.view(-1, 1, 1)
        # −i H_c, as (coefficients, d, d, channels, members, restarts).
        series = -1j * operators.permute(3, 4, 5, 2, 1, 0)
        is_qubit = generators.kind is Kind.SU2
        self._operators = from_matrices(series) if is_qubit else series.contiguous()

    def _cell_generators(self, signals: Tensor) -> Tensor:
        """−i H dt, as (coefficients, d, d, cells, members, restarts)."""
        areas = (signals.permute(3, 2, 1, 0) * self._durations).to(self._operators.dtype)
        members_share_signals = signals.shape[1] == 1
        restarts_share_operators = self._operators.shape[-1] == 1
        if members_share_signals and restarts_share_operators:
            product = self._operators[..., 0].mT @ areas.flatten(1)
            return product.unflatten(-1, (len(self._durations), -1)).transpose(3, 4)
        return torch.einsum("nijcmr,csmr->nijsmr", self._operators, areas).contiguous()

    def propagate(self, signals: Tensor) -> Propagator:
        generator = self._cell_generators(signals)
        angle = largest_angle(generator)
        if self.unitary:
            return _propagator(magnus.propagate(generator, self.monomials, angle), self.kets)
        return _propagator(magnus.propagate_general(generator, angle), self.kets)

    def trajectory(self, signals: Tensor) -> Tensor:
        areas = (signals * self._durations.view(-1, 1)).to(self._primary.dtype)
        steps = exponential(-1j * torch.einsum("rmsc,rmcij->rmsij", areas, self._primary))
        first, *later = steps.unbind(2)
        states = [_on(self.kets, first)]
        for step in later:
            states.append(step @ states[-1])
        return torch.stack(states, 2)

    def linearize(self, signals: Tensor, varied: slice) -> _Linearization:
        generator = self._cell_generators(signals)
        angle = largest_angle(generator)
        directions = self._operators[:, :, :, varied, None] * self._durations
        if self.unitary:
            value, change = magnus.linearize(generator, directions, self.monomials, angle)
        else:
            value, change = magnus.linearize_general(generator, directions, angle)
        return _Linearization(_propagator(value, self.kets), change, self.kets)
