"""Hamiltonians in the coordinates of the perturbations' subspaces, however large the system."""

from collections.abc import Sequence

import torch
from torch import Tensor

from torchheng.algebra.spaces import adjoint, coordinates, invariant_subspace, lie_closure, span
from torchheng.objectives.expansion import Expansion
from torchheng.objectives.residuals import Candidates

# Random trial pulses are this weak, so that nonlinear hardware stays in its working range.
_TRIAL_AMPLITUDE = 0.3


def _occurring(expansion: Expansion) -> Tensor:
    """Hamiltonians (coefficients, trials, d, d) that span all that each coefficient can be."""
    model = expansion.model
    system = model.system
    random = torch.Generator().manual_seed(0)
    trials = 4 * len(system.controls) + 4  # twice the quadratures, and some to spare for the drift
    shape = (trials, model.steps, len(system.controls))
    amplitudes = _TRIAL_AMPLITUDE * torch.randn(shape, dtype=torch.complex128, generator=random)
    nominal = {}
    for name, parameter in system.parameters.items():
        if parameter.trainable:
            low, high = parameter.trainable
            draws = torch.rand(trials, dtype=torch.float64, generator=random)
            nominal[name] = (low + (high - low) * draws).to(model.device)
    hamiltonians = expansion.hamiltonians(Candidates(amplitudes.to(model.device), nominal))
    longest_cell = int(model.grid.durations[: model.grid.inside].argmax())
    cells = [longest_cell]
    if system.envelopes:  # each of their terms must show, at one time or another
        order = torch.randperm(model.grid.inside, generator=random).tolist()
        lasting = [cell for cell in order if cell not in model.grid.edges]
        cells = lasting[: 2 * len(system.terms)]
    cells += model.grid.edges[:1]  # a kick acts only at the edges
    return hamiltonians[:, 0, cells].flatten(0, 1).transpose(0, 1).cpu()


def perturbation_spaces(expansion: Expansion) -> tuple[Tensor, list[Tensor]]:
    """A basis of the primary Lie algebra, and one of each other coefficient's minimal subspace."""
    primary, *perturbations = _occurring(expansion)
    generators = span(primary)
    subspaces = [invariant_subspace(generators, operators) for operators in perturbations]
    return lie_closure(generators), subspaces


class Coordinates:
    """The map from Hamiltonians to the A and v of `engine.frame`, on the direct sum of `bases`."""

    def __init__(self, algebra: Tensor, bases: Sequence[Tensor], device: torch.device) -> None:
        # For each element of the algebra, one block for each subspace.
        blocks = zip(*(adjoint(basis, algebra) for basis in bases), strict=True)
        self.adjoint = torch.stack([torch.block_diag(*row) for row in blocks]).to(device)
        self.algebra = algebra.to(device)
        self.bases = [basis.to(device) for basis in bases]

    def rotation_generators(self, primary: Tensor) -> Tensor:
        """Tr(hᵢ i[H_pri, hⱼ]) as (..., n, n), for H_pri (..., d, d)."""
        return torch.tensordot(coordinates(self.algebra, primary), self.adjoint, 1)

    def vectors(self, perturbations: Sequence[Tensor]) -> Tensor:
        """Tr(hᵢ H_pert) as (..., n), for each subspace's H_pert (..., d, d)."""
        parts = map(coordinates, self.bases, perturbations)
        return torch.cat(list(parts), -1)


def in_cells(areas: Tensor, by_channel: Tensor) -> Tensor:
    """Σ_channels area × value, for areas (restarts, cells, channels).

    `by_channel` is (restarts, channels, ...), and the result (restarts, cells, ...).
    """
    return (areas @ by_channel.flatten(2)).unflatten(2, by_channel.shape[2:])
