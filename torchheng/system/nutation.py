"""The nutation frequency that an instrument quotes, per unit of a control's input."""

import torch
from torch import Tensor

from torchheng.system.model import Control, System

# Below this share of the strongest transition, the lowest one is not the one that is meant.
_SELECTIVE = 0.1


def _site_rate(block: Tensor) -> float:
    """A spin operator's rate of rotation, or else the Rabi frequency of the driven transition."""
    d = len(block)
    ladder = block.diagonal(1).abs()
    strongest = float(block.triu(1).abs().max())
    if ladder[0] < _SELECTIVE * strongest:
        return 2 * strongest
    # Sx has the elements √(k (d − k)) / 2 between levels k − 1 and k.
    k = torch.arange(1, d, dtype=torch.float64)
    is_spin = torch.allclose(ladder * (d - 1) ** 0.5, ladder[0] * (k * (d - k)).sqrt())
    transverse = 2 * ladder[0] / ((d - 1) ** 0.5 if is_spin else 1)
    longitudinal = (block[0, 0] - block[1, 1]).abs()
    return float(torch.hypot(longitudinal, transverse))


def nutation_factor(system: System, control: Control) -> float:
    """2 for a Pauli matrix and 1 for a spin operator, at nominal values, where it is largest."""
    operator = system.control_operators(control)[0]
    indices = torch.arange(system.dimension).view(system.dims)
    rates = []
    for site, d in enumerate(system.dims):
        # One block for each state of the other sites.
        for levels in indices.movedim(site, -1).reshape(-1, d):
            rates.append(_site_rate(operator[levels][:, levels]))
    if max(rates):
        return max(rates)
    # The control turns no single site, as with a coupling.
    energies = torch.linalg.eigvalsh(operator)
    return float(energies[-1] - energies[0]) or 1.0
