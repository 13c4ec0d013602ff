"""Lindblad evolution of a few matrices, dρ/dt = −i[H, ρ] + Σ (LρL† − {L†L, ρ}/2).

A small system has its whole channel exponentiated. In a larger one the channel has d⁴ entries, so
only the matrices themselves are propagated: in short steps, the exact unitary alternates with the
dissipator, which is sparse.
"""

from math import ceil

import numpy as np
import torch
from scipy import sparse
from torch import Tensor

from torchheng.evaluation.channels import lindblad_channels
from torchheng.evaluation.simulator import Simulator
from torchheng.evaluation.timeline import CELLS, Timeline
from torchheng.system.model import System

# Up to three qubits, a channel is quick to exponentiate, and small enough to report.
CHANNEL_DIMENSION = 8
# The dissipator's exponential is summed in pieces of at most this norm, and down to rounding.
_LARGEST_NORM = 1.0
_ROUNDING = 1e-15


def apply_channels(channels: Tensor, matrices: Tensor) -> Tensor:
    """Channels (members, d², d²) on matrices (..., n, d, d), as (members, n, d, d)."""
    return (matrices.flatten(-2) @ channels.mT).unflatten(-1, matrices.shape[-2:])


def relaxed(
    system: System, timeline: Timeline, inside: int, matrices: Tensor, parts: int
) -> Tensor:
    """Each member's images (members, n, d, d). Relaxation acts in the first `inside` cells.

    Cutting each cell into `parts` leaves an error that falls as 1/parts⁴.
    """
    if system.dimension <= CHANNEL_DIMENSION:
        return apply_channels(lindblad_channels(system, timeline, inside), matrices)
    dissipator = Dissipator(system.relaxation.jumps)
    # The splitting errs by an even series in its step, so two of them cancel the first term.
    coarse = fine = matrices.expand(timeline.members, *matrices.shape[-3:])
    for index, cell in enumerate(timeline.pieces(CELLS, 1)):
        energies, vectors = torch.linalg.eigh(cell.angles(system)[0].unsqueeze(1))
        seconds = float(cell.durations[0]) if index < inside else 0.0
        coarse = _split_step(coarse, energies, vectors, dissipator, seconds, parts)
        fine = _split_step(fine, energies, vectors, dissipator, seconds, 2 * parts)
    return fine + (fine - coarse) / 3


def sampling_error(simulator: Simulator, parts: int) -> float | None:
    """The standard error of what relaxation adds, if a gate's probes are only a sample of states.

    It comes from their scatter at nominal values.
    """
    operation = simulator.operation({})
    probes = operation.probes
    count = probes.shape[-3]
    if count >= operation.fixed_levels**2:
        return None
    unitary = simulator.propagators({})
    without = unitary @ probes @ unitary.mH
    images = relaxed(simulator.system, simulator.timeline({}), simulator.grid.inside, probes, parts)
    # Relaxing one probe alone moves their mean by its own loss over their number.
    alone = torch.eye(count, dtype=torch.bool)[:, :, None, None]
    means = torch.cat(
        [operation.probe_infidelities(torch.where(one, images, without)) for one in alone]
    )
    return float(means.std()) * count**0.5


class Dissipator:
    """ρ → Σ LρL† − {L†L, ρ}/2, as a sparse matrix on ρ flattened row by row."""

    def __init__(self, jumps: tuple[Tensor, ...]) -> None:
        operators = [sparse.csr_array(jump.resolve_conj().numpy()) for jump in jumps]
        identity = sparse.eye_array(len(jumps[0]))
        loss = sum(operator.conj().T @ operator for operator in operators)
        feed = sum(sparse.kron(operator, operator.conj()) for operator in operators)
        decay = sparse.kron(loss, identity) + sparse.kron(identity, sparse.csr_array(loss).T)
        self.matrix = sparse.csr_array(feed - decay / 2)
        self.rate = float(abs(self.matrix).sum(0).max())

    def evolve(self, matrices: Tensor, seconds: float) -> Tensor:
        """By the Taylor series of the exponential."""
        columns = np.ascontiguousarray(matrices.reshape(-1, self.matrix.shape[0]).numpy().T)
        pieces = ceil(self.rate * seconds / _LARGEST_NORM)
        for _ in range(pieces):
            term = columns
            bound = 1.0
            order = 1
            while (bound := bound * self.rate * seconds / (pieces * order)) > _ROUNDING:
                term = self.matrix @ term * (seconds / (pieces * order))
                columns = columns + term
                order += 1
        return torch.as_tensor(columns.T).reshape(matrices.shape)


def _split_step(
    matrices: Tensor,
    energies: Tensor,
    vectors: Tensor,
    dissipator: Dissipator,
    seconds: float,
    parts: int,
) -> Tensor:
    """One cell, with the dissipator acting in the middle of each of its parts."""

    def unitary(share: float) -> Tensor:
        return (vectors * torch.exp(-1j * share * energies).unsqueeze(-2)) @ vectors.mH

    half = unitary(0.5 / parts)
    whole = unitary(1 / parts)
    for step in [half] + [whole] * (parts - 1):
        matrices = dissipator.evolve(step @ matrices @ step.mH, seconds / parts)
    return half @ matrices @ half.mH
