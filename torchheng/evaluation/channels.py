"""Lindblad evolution, and descriptions of a channel. A channel acts on ρ flattened row by row."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
import torch
from torch import Tensor

from torchheng.algebra.spaces import full_basis
from torchheng.evaluation.simulate import Timeline, evolve
from torchheng.system.model import System


def sandwich(left: Tensor, right: Tensor) -> Tensor:
    """The channel ρ → left ρ right†."""
    return (
        (left[..., :, None, :, None] * right.conj()[..., None, :, None, :])
        .flatten(-4, -3)
        .flatten(-2, -1)
    )


def _dissipator(jumps: tuple[Tensor, ...]) -> Tensor:
    stacked = torch.stack(jumps)
    loss, eye = (stacked.mH @ stacked).sum(0), torch.eye(len(jumps[0]), dtype=stacked.dtype)
    return sandwich(stacked, stacked).sum(0) - (sandwich(loss, eye) + sandwich(eye, loss)) / 2


def lindblad_channels(system: System, timeline: Timeline, inside: int) -> Tensor:
    """Each member's channel, with the Lindblad operators acting during the first `inside` cells."""
    dissipator, eye = (
        _dissipator(system.relaxation.jumps),
        torch.eye(system.dimension, dtype=torch.complex128),
    )

    def steps(stretch: Timeline, relaxing: bool) -> Tensor:
        angles = stretch.angles(system)
        generators = -1j * (sandwich(angles, eye) - sandwich(eye, angles))
        if relaxing:
            generators = generators + stretch.durations[:, None, None, None] * dissipator
        flat = generators.flatten(0, 1)
        # matrix_exp is only accurate to 1e-10 on a batch of one, so it always gets more.
        return torch.linalg.matrix_exp(torch.cat([flat, flat[:1]]))[:-1].view_as(generators)

    size = len(dissipator)
    channels = evolve(timeline.part(0, slice(inside)), size, lambda stretch: steps(stretch, True))
    if inside < len(timeline.durations):
        channels = (
            evolve(
                timeline.part(0, slice(inside, None)), size, lambda stretch: steps(stretch, False)
            )
            @ channels
        )
    return channels


def relaxation_rate(system: System) -> float:
    """The average gate infidelity per second that relaxation adds at short times, whatever the pulse."""
    d, relaxation = system.dimension, system.relaxation
    jumps = sum(
        float(j.abs().square().sum() - j.trace().abs().square() / d) for j in relaxation.jumps
    )
    return relaxation.depolarizing * (1 - 1 / d) + jumps / (d + 1)


@dataclass(frozen=True, eq=False)
class Channel:
    """An average channel: its transfer matrix, its Kraus operators (largest first), and Tr(ΛᵀΛ)/d².

    The transfer matrix is in products of I, X, Y, Z (Gell-Mann matrices on a qudit), site 1 slowest.
    """

    transfer_matrix: np.ndarray
    kraus: np.ndarray
    orthogonality: float

    @classmethod
    def of(cls, channel: Tensor, dims: tuple[int, ...], keep: float) -> "Channel":
        """Describe a channel (d², d²) followed by depolarizing with the factor `keep`."""
        d = round(len(channel) ** 0.5)
        eye = torch.eye(d, dtype=channel.dtype).flatten()
        channel = keep * channel + (1 - keep) / d * torch.outer(eye, eye)
        sites = [
            torch.cat([torch.eye(n, dtype=channel.dtype)[None] / n**0.5, full_basis(n)])
            for n in dims
        ]
        basis = reduce(torch.kron, sites).flatten(1)
        transfer = (basis.conj() @ channel @ basis.T).real
        weights, vectors = torch.linalg.eigh(
            channel.view(d, d, d, d).transpose(1, 2).reshape(d * d, d * d)
        )
        kraus = (vectors * weights.clamp(min=0).sqrt()).T[weights > 1e-13].flip(0).reshape(-1, d, d)
        return cls(transfer.numpy(), kraus.numpy(), float(transfer.square().sum()) / d**2)
