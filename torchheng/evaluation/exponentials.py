"""exp(−iA) of many Hermitian matrices, by diagonalising them.

A drive of any phase on spins with secular couplings is the drive along x, turned about z. So a
phase on each level makes A real, and a real matrix is diagonalised in half the time.
Cells that differ only in the drive's phase or in their length then share one diagonalisation.
"""

import numpy as np
import torch
from scipy.sparse.csgraph import breadth_first_order
from torch import Tensor

# Below this size, looking for the phases takes longer than it saves.
_LEAST_SIZE = 16
# An imaginary part below this share of the largest entry is the rounding of the phases.
_ROUNDING = 2e-15
# Cells whose fingerprints agree to so many decimals are compared in full.
_DECIMALS = 10


def unitaries(angles: Tensor) -> Tensor:
    """exp(−iA) for A (cells, ..., d, d) in radians."""
    if angles.shape[-1] >= _LEAST_SIZE:
        phases = _level_phases(angles)
        turns = phases.unsqueeze(-1) * phases.conj().unsqueeze(-2)
        turned = angles * turns.conj()
        real = turned.real.contiguous()
        if turned.imag.abs().max() <= _ROUNDING * real.abs().max():
            return turns * _of_real(real)
    energies, vectors = torch.linalg.eigh(angles)
    return (vectors * torch.exp(-1j * energies).unsqueeze(-2)) @ vectors.mH


def _of_real(angles: Tensor) -> Tensor:
    energies, vectors = _diagonalised(angles)
    cosine = (vectors * energies.cos().unsqueeze(-2)) @ vectors.mT
    sine = (vectors * energies.sin().unsqueeze(-2)) @ vectors.mT
    return torch.complex(cosine, -sine)


def _diagonalised(angles: Tensor) -> tuple[Tensor, Tensor]:
    """`eigh`, once for all the cells that are multiples of one another."""
    entries = angles.flatten(1)
    sizes = entries.abs().amax(1).clamp(min=torch.finfo(angles.dtype).tiny)
    # Any uneven weights tell matrices apart.
    weights = torch.arange(entries.shape[1], dtype=angles.dtype).sin()
    fingerprints = (entries @ weights / sizes).numpy().round(_DECIMALS)
    _, firsts, places = np.unique(fingerprints, return_index=True, return_inverse=True)
    if len(firsts) == len(angles):
        return torch.linalg.eigh(angles)

    twins = firsts[places]
    differences = entries / sizes[:, None] - entries[twins] / sizes[twins, None]
    is_multiple = (differences.abs().amax(1) <= _ROUNDING).numpy()
    twins = np.where(is_multiple, twins, np.arange(len(angles)))
    distinct, places = np.unique(twins, return_inverse=True)
    energies, vectors = torch.linalg.eigh(angles[distinct])
    factors = (sizes / sizes[twins]).view(-1, *[1] * (energies.ndim - 1))
    return factors * energies[places], vectors[places]


def _level_phases(angles: Tensor) -> Tensor:
    """Phase factors (..., d) that make A real along a tree of its transitions."""
    size = angles.shape[-1]
    links = angles.reshape(-1, size, size).ne(0).any(0).numpy()
    order, parents = breadth_first_order(links, 0, directed=False)
    matrices = angles.numpy()
    phases = np.ones(angles.shape[:-1], complex)
    for level in order[1:]:
        link = matrices[..., level, parents[level]]
        phases[..., level] = phases[..., parents[level]] * np.exp(1j * np.angle(link))
    return torch.as_tensor(phases)
