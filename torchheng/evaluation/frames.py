"""A perturbation's path through the toggling frame, by direct simulation."""

from dataclasses import dataclass

import numpy as np
import torch

from torchheng.algebra.naming import decompose
from torchheng.algebra.spaces import traceless
from torchheng.evaluation.simulator import Simulator

_POINTS = 300
_SHOWN = 6


@dataclass(frozen=True, eq=False)
class Trajectory:
    """At `times`, the largest Pauli components of ∫ U† ∂H/∂μ U dt, over the integral of its norm.

    They end at zero for a perturbation that is cancelled at order 0.
    """

    times: np.ndarray
    components: dict[str, np.ndarray]


def toggling_trajectory(simulator: Simulator, name: str) -> Trajectory:
    """The path of one parameter's perturbation, with the hardware's response to it."""
    system, inside = simulator.system, simulator.grid.inside
    parameter, widths = system.parameters[name], simulator.grid.durations[:inside]
    step = 1e-4 * (parameter.reach or 1 / (system.sensitivity(name) * simulator.duration))
    values = parameter.nominal + step * torch.tensor([0.0, 1.0], dtype=torch.float64)
    angles = (
        simulator.timeline({name: values})
        .part(0, slice(inside))
        .angles(system)
        .expand(-1, 2, -1, -1)
    )
    (energies, vectors), change = torch.linalg.eigh(angles[:, 0]), angles[:, 1] - angles[:, 0]
    parts, gaps = max(1, _POINTS // inside), energies[:, :, None] - energies[:, None]
    fractions = torch.linspace(0, 1, parts + 1, dtype=torch.float64)[1:, None, None]
    frame = torch.eye(system.dimension, dtype=angles.dtype)
    path = [torch.zeros_like(frame)[None]]
    for energy, basis, gap, kick in zip(energies, vectors, gaps, change, strict=True):
        swept = (
            fractions
            * torch.exp(0.5j * gap * fractions)
            * torch.sinc(gap * fractions / (2 * torch.pi))
        )
        turned = basis.mH @ frame
        path.append(path[-1][-1] + turned.mH @ (basis.mH @ kick @ basis * swept) @ turned)
        frame = (basis * torch.exp(-1j * energy)) @ turned
    total = max(float(torch.linalg.matrix_norm(change).sum()) / system.dimension**0.5, 1e-300)
    times = np.concatenate([[0], np.repeat(widths / parts, parts).cumsum()])
    kept = np.unique(np.linspace(0, len(times) - 1, min(len(times), _POINTS)).astype(int))
    weights = decompose(traceless(torch.cat(path)[kept]) / total, system.dims)
    return Trajectory(
        times[kept], {label: values.numpy() for label, values in list(weights.items())[:_SHOWN]}
    )
