"""The nutation frequency that an instrument quotes, per unit of a control's input."""

import torch
from torch import Tensor

from torchheng.system.model import Control, System

_SELECTIVE = (
    0.1  # below this share of the strongest transition, the lowest one is not the one that is meant
)


def _site_rate(block: Tensor) -> float:
    """A spin operator's rate of rotation, or else the Rabi frequency of the transition that is driven."""
    d, ladder, strongest = len(block), block.diagonal(1).abs(), float(block.triu(1).abs().max())
    levels = torch.arange(1, d, dtype=torch.float64)
    if ladder[0] < _SELECTIVE * strongest:
        return 2 * strongest
    spin = torch.allclose(ladder * (d - 1) ** 0.5, ladder[0] * (levels * (d - levels)).sqrt())
    return float(
        torch.hypot(
            (block[0, 0] - block[1, 1]).abs(), 2 * ladder[0] / ((d - 1) ** 0.5 if spin else 1)
        )
    )


def nutation_factor(system: System, control: Control) -> float:
    """2 for a Pauli matrix and 1 for a spin operator, at nominal values, where the control drives hardest."""
    operator, rates = control.x(system.nominal()), []
    for site, d in enumerate(system.dims):
        for levels in (
            torch.arange(system.dimension).view(system.dims).movedim(site, -1).reshape(-1, d)
        ):
            rates.append(_site_rate(operator[levels][:, levels]))
    energies = torch.linalg.eigvalsh(operator)
    return max(rates) or float(energies[-1] - energies[0]) or 1.0
