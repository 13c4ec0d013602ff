"""The DRAG coefficient that a system's lowest three levels call for."""

import torch

from torchheng.system.model import Control, System

# Relative to the first transition. A weaker coupling or a smaller anharmonicity is rounding.
_ROUNDING = 1e-9


def drag_coefficient(system: System, control: Control) -> float | None:
    """β in seconds for y = β dx/dt, or None unless the control drives an anharmonic ladder.

        β = −λ² / 4Δ

    Level 1 is the one that the control couples most strongly to level 0, and level 2 follows it
    likewise. λ is the ratio of those two couplings, and Δ = E₂ − 2E₁ + E₀. This β cancels the phase
    error to first order in 1/Δ, with no detuning. For a transmon it is −1/2Δ.
    """
    x, y = system.control_operators(control)
    couplings = x.abs().fill_diagonal_(0)
    first = int(couplings[0].argmax())
    onwards = couplings[first].index_fill(0, torch.tensor([0]), 0)
    second = int(onwards.argmax())
    if not couplings[0, first] or onwards[second] <= _ROUNDING * couplings[0, first]:
        return None
    energies = system.primary.drift.diagonal().real
    anharmonicity = float(energies[second] - 2 * energies[first] + energies[0])
    # 1 where x and y are like the Pauli matrices, and −1 where y has the other sign.
    handedness = float((y[first, 0] / x[first, 0]).imag)
    if abs(anharmonicity) <= _ROUNDING * float(energies.abs().max()) or not handedness:
        return None
    ratio = float(onwards[second] / couplings[0, first])
    return -(ratio**2) / (4 * anharmonicity * handedness)
