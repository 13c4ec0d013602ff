"""A perturbation's path through the toggling frame, by direct simulation."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from torchheng.algebra.naming import decompose
from torchheng.algebra.spaces import traceless
from torchheng.evaluation.simulator import Simulator
from torchheng.evaluation.timeline import CELLS
from torchheng.system.noise import deviations

# The path is drawn in a figure: enough times for a smooth curve, and few enough curves to read.
_POINTS = 300
_SHOWN = 6
# The finite difference for ∂H/∂μ, as a fraction of the parameter's scale. It is small enough for
# H to be linear over it, and far above rounding.
_RELATIVE_STEP = 1e-4
# Keeps a perturbation that vanishes from giving 0/0.
_SMALLEST_NORM = 1e-300


@dataclass(frozen=True, eq=False)
class Trajectory:
    """The largest Pauli components of ∫ U† ∂H/∂μ U dt, over the integral of its norm.

    They end at zero for a perturbation that is cancelled at order 0.

    Attributes:
        times: Seconds from the start of the pulse, (points,).
        components: The running integral by the name of each Pauli product, (points,), without unit.
    """

    times: np.ndarray
    components: dict[str, np.ndarray]


def toggling_trajectory(simulator: Simulator, name: str) -> Trajectory:
    """The path of one parameter's perturbation, with the hardware's response to it."""
    system = simulator.system
    cells = simulator.grid.inside
    primary, perturbation = _primary_and_perturbation(simulator, name)

    points_per_cell = max(1, _POINTS // cells)
    path = _running_integral(primary, perturbation, points_per_cell)
    spacings = simulator.grid.durations[:cells] / points_per_cell
    times = np.concatenate([[0], np.repeat(spacings, points_per_cell).cumsum()])

    # A Pauli product has the norm √d, so one that never turns has a component that ends at 1.
    norm = float(torch.linalg.matrix_norm(perturbation).sum()) / system.dimension**0.5
    norm = max(norm, _SMALLEST_NORM)

    positions = np.linspace(0, len(times) - 1, min(len(times), _POINTS))
    kept = np.unique(positions.astype(int))
    weights = decompose(traceless(path[kept]) / norm, system.dims)
    largest = list(weights.items())[:_SHOWN]
    return Trajectory(times[kept], {label: values.numpy() for label, values in largest})


def _primary_and_perturbation(simulator: Simulator, name: str) -> tuple[Tensor, Tensor]:
    """H · dt in each cell of the pulse, and its change for a small step in one parameter.

    Both are (cells, d, d), in radians.
    """
    system = simulator.system
    parameter = system.parameters[name]
    scale = parameter.reach
    if not scale and name in system.hardware.names:
        scale = deviations(system.noise, simulator.duration).get(name) or 1.0
    if not scale:
        # Without a range, take the change that turns the state by a radian over the pulse.
        scale = 1 / (system.sensitivity(name) * simulator.duration)
    step = _RELATIVE_STEP * scale
    values = parameter.nominal + step * torch.tensor([0.0, 1.0], dtype=torch.float64)

    timeline = simulator.timeline({name: values})
    within_pulse = timeline.part(CELLS, slice(simulator.grid.inside))
    angles = within_pulse.angles(system).expand(-1, 2, -1, -1)
    nominal, shifted = angles.unbind(1)
    return nominal, shifted - nominal


def _running_integral(primary: Tensor, perturbation: Tensor, points_per_cell: int) -> Tensor:
    """∫ U† δH U dt from zero, at even times within each cell: (1 + cells · points, d, d)."""
    energies, eigenbases = torch.linalg.eigh(primary)
    gaps = energies[:, :, None] - energies[:, None]
    fractions = torch.linspace(0, 1, points_per_cell + 1, dtype=torch.float64)[1:, None, None]

    propagator = torch.eye(primary.shape[-1], dtype=primary.dtype)
    path = [torch.zeros_like(propagator)[None]]
    for energy, basis, gap, change in zip(energies, eigenbases, gaps, perturbation, strict=True):
        # In the cell's eigenbasis, each entry of δH only turns at its gap g. Up to the fraction f,
        #     ∫ exp(igτ) dτ = f exp(igf/2) sin(gf/2) / (gf/2).
        sinc = torch.sinc(gap * fractions / (2 * torch.pi))
        phase_integrals = fractions * torch.exp(0.5j * gap * fractions) * sinc
        within_cell = basis.mH @ change @ basis * phase_integrals

        to_eigenbasis = basis.mH @ propagator
        so_far = path[-1][-1]
        path.append(so_far + to_eigenbasis.mH @ within_cell @ to_eigenbasis)
        propagator = (basis * torch.exp(-1j * energy)) @ to_eigenbasis
    return torch.cat(path)
