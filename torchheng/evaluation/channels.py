"""Lindblad evolution, and descriptions of a channel. A channel acts on ρ flattened row by row."""

from dataclasses import dataclass
from functools import reduce
from math import isqrt

import numpy as np
import torch
from torch import Tensor

from torchheng.algebra.spaces import exponential, full_basis
from torchheng.evaluation.simulate import evolve
from torchheng.evaluation.timeline import CELLS, Timeline
from torchheng.system.model import System

# A Kraus operator with less weight than this is rounding.
_ROUNDING = 1e-13


def sandwich(left: Tensor, right: Tensor) -> Tensor:
    """The channel ρ → left ρ right†."""
    outer = left[..., :, None, :, None] * right.conj()[..., None, :, None, :]
    return outer.flatten(-4, -3).flatten(-2, -1)


def _dissipator(jumps: tuple[Tensor, ...]) -> Tensor:
    """ρ → Σ LρL† − {L†L, ρ}/2."""
    stacked = torch.stack(jumps)
    loss = (stacked.mH @ stacked).sum(0)
    identity = torch.eye(len(loss), dtype=loss.dtype)
    anticommutator = sandwich(loss, identity) + sandwich(identity, loss)
    return sandwich(stacked, stacked).sum(0) - anticommutator / 2


def _on_transpose(channels: Tensor) -> Tensor:
    """The channel ρ → Λ(ρᵀ), for each Λ (..., d², d²)."""
    d = isqrt(channels.shape[-1])
    return channels.unflatten(-1, (d, d)).mT.flatten(-2)


def _as_real(channels: Tensor) -> Tensor:
    """A channel on r = Re ρ + Im ρ. It keeps ρ Hermitian, so it is real there, and far quicker.

    With ρ = (r + rᵀ)/2 + i(r − rᵀ)/2, the matrix Λ becomes r → (Re Λ) r + (Im Λ) rᵀ.
    """
    return channels.real + _on_transpose(channels.imag)


def _as_complex(channels: Tensor) -> Tensor:
    """The inverse of `_as_real`."""
    transposed = _on_transpose(_on_transpose(channels).mT).mT  # r → Λ(rᵀ)ᵀ
    return torch.complex(channels + transposed, _on_transpose(channels - transposed)) / 2


def lindblad_channels(system: System, timeline: Timeline, inside: int) -> Tensor:
    """Each member's channel, with the Lindblad operators acting during the first `inside` cells."""
    dissipator = _as_real(_dissipator(system.relaxation.jumps))
    identity = torch.eye(system.dimension, dtype=torch.complex128)

    def coherent(stretch: Timeline) -> Tensor:
        """ρ → −i[H dt, ρ]."""
        turn = -1j * stretch.angles(system)
        return _as_real(sandwich(turn, identity) + sandwich(identity, turn))

    def relaxing_maps(stretch: Timeline) -> Tensor:
        decay = stretch.durations[:, None, None, None] * dissipator
        return exponential(coherent(stretch) + decay)

    size = len(dissipator)
    channels = evolve(timeline.part(CELLS, slice(inside)), size, relaxing_maps)
    if inside < len(timeline.durations):
        ring_down = timeline.part(CELLS, slice(inside, None))
        channels = evolve(ring_down, size, lambda part: exponential(coherent(part))) @ channels
    return _as_complex(channels)


def relaxation_rate(system: System) -> float:
    """The average gate infidelity per second that relaxation adds at first, whatever the pulse."""
    d = system.dimension
    rate = system.relaxation.depolarizing * (1 - 1 / d)
    for jump in system.relaxation.jumps:
        # A multiple of the identity in a Lindblad operator does no harm.
        traceless_size = jump.abs().square().sum() - jump.trace().abs().square() / d
        rate += float(traceless_size) / (d + 1)
    return rate


@dataclass(frozen=True, eq=False)
class Channel:
    """An average channel.

    Attributes:
        transfer_matrix: Λ in products of I, X, Y, Z (Gell-Mann matrices on a qudit), with site 1
            changing slowest, (d², d²).
        kraus: Its Kraus operators, largest first, (count, d, d).
        orthogonality: Tr(ΛᵀΛ)/d², which is 1 for a unitary.
    """

    transfer_matrix: np.ndarray
    kraus: np.ndarray
    orthogonality: float

    @classmethod
    def of(cls, channel: Tensor, dims: tuple[int, ...], keep: float) -> "Channel":
        """Describe a channel (d², d²) followed by depolarizing with the factor `keep`."""
        d = round(len(channel) ** 0.5)
        identity = torch.eye(d, dtype=channel.dtype).flatten()
        channel = keep * channel + (1 - keep) / d * torch.outer(identity, identity)

        basis = reduce(torch.kron, map(_site_basis, dims)).flatten(1)
        transfer = (basis.conj() @ channel @ basis.T).real

        # The Kraus operators are the eigenvectors of the Choi matrix.
        choi = channel.view(d, d, d, d).transpose(1, 2).reshape(d * d, d * d)
        weights, vectors = torch.linalg.eigh(choi)
        kraus = (vectors * weights.clamp(min=0).sqrt()).T[weights > _ROUNDING]
        largest_first = kraus.flip(0).reshape(-1, d, d)
        return cls(transfer.numpy(), largest_first.numpy(), float(transfer.square().sum()) / d**2)


def _site_basis(levels: int) -> Tensor:
    """An orthonormal basis of one site's operators, with the identity first."""
    identity = torch.eye(levels, dtype=torch.complex128) / levels**0.5
    return torch.cat([identity[None], full_basis(levels)])
