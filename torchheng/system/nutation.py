"""The nutation frequency that an instrument quotes, per unit of a control's input."""

from math import prod

import torch
from torch import Tensor

from torchheng.system.model import Control, System


def _site_rate(block: Tensor) -> float:
    """The Rabi frequency of the two lowest levels, or for a spin operator its rate of rotation."""
    d, ladder = len(block), block.diagonal(1).abs()
    levels = torch.arange(1, d, dtype=torch.float64)
    spin = torch.allclose(ladder * (d - 1) ** 0.5, ladder[0] * (levels * (d - levels)).sqrt())
    return float(torch.hypot((block[0, 0] - block[1, 1]).abs(), 2 * ladder[0] / ((d - 1) ** 0.5 if spin else 1)))


def nutation_factor(system: System, control: Control) -> float:
    """2 for a Pauli matrix and 1 for a spin operator, at nominal values, on the site that is driven hardest."""
    operator, rates = control.x(system.nominal()), []
    for site, d in enumerate(system.dims):
        levels = torch.arange(d) * prod(system.dims[site + 1 :])
        rates.append(_site_rate(operator[levels][:, levels]))
    energies = torch.linalg.eigvalsh(operator)
    return max(rates) or float(energies[-1] - energies[0]) or 1.0
