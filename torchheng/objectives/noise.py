"""The second-cumulant cost of stochastic noise, and filter functions."""

import numpy as np
import torch
from torch import Tensor

from torchheng import limits
from torchheng.algebra.spaces import commutator, span
from torchheng.engine.cumulant import ExponentialKernel, fourier_weights
from torchheng.engine.frame import node_count, toggling_frame
from torchheng.hardware.chain import Grid
from torchheng.objectives.expansion import Expansion
from torchheng.objectives.readout import error_rows, readout_for
from torchheng.objectives.subspace import Coordinates, perturbation_spaces
from torchheng.objectives.terms import Candidates, Named
from torchheng.system.noise import OrnsteinUhlenbeck, Spectrum
from torchheng.system.problem import Problem


class NoiseCost:
    """`noise`, the mean infidelity at second order, and `noise_shift`, the square of the mean coherent error.

    They are the symmetric and antisymmetric parts of the second cumulant. Sources that act through
    the same operator share one toggling frame.
    """

    def __init__(
        self, problem: Problem, grid: Grid, durations: Tensor, device: torch.device
    ) -> None:
        system = problem.system
        self.names = sorted({name for source in system.noise for name in source.loadings})
        self.expansion = Expansion(system, grid, {}, dict.fromkeys(self.names, 1.0), 1, device)
        self.durations = grid.durations[: grid.inside]
        algebra, spaces = perturbation_spaces(self.expansion, durations)
        basis = span(torch.cat(spaces))
        self.coordinates = Coordinates(algebra, [basis], device)
        readout = readout_for(problem.target.operation)
        self.errors = error_rows(readout, basis).to(device)
        self.shifts = error_rows(readout, commutator(basis[:, None], basis).flatten(0, 1) / 2).to(
            device
        )
        fastest = 2 * system.strength(system.primary)
        limits.require(
            fastest * self.durations.max() / 2,
            limits.NOISY_STEP_ANGLE,
            "radians in one noisy step",
            "pulse.steps",
        )
        self.nodes = node_count(1.2 * fastest * self.durations.max())
        keys = [
            tuple(source.loadings.get(name, 0.0) for name in self.names) for source in system.noise
        ]
        self.channels = list(dict.fromkeys(keys))
        """The distinct loadings on `names`."""
        self.loadings = torch.tensor(self.channels, dtype=torch.complex128, device=device)
        self.processes = [
            [s.process for s, key in zip(system.noise, keys, strict=True) if key == c]
            for c in self.channels
        ]
        self.kernels = [self._kernel(processes, device) for processes in self.processes]
        self.lines = [self._lines(processes, fastest, device) for processes in self.processes]

    def _kernel(
        self, processes: list[OrnsteinUhlenbeck | Spectrum], device: torch.device
    ) -> ExponentialKernel | None:
        pairs = np.array(
            [(p.rate, p.variance) for p in processes if isinstance(p, OrnsteinUhlenbeck)]
        ).reshape(-1, 2)
        return (
            ExponentialKernel.on_grid(self.durations, pairs[:, 0], pairs[:, 1], self.nodes, device)
            if len(pairs)
            else None
        )

    def _lines(
        self, processes: list[OrnsteinUhlenbeck | Spectrum], fastest: float, device: torch.device
    ) -> Tensor | None:
        lines = [
            p.lines(self.durations.sum(), fastest) for p in processes if isinstance(p, Spectrum)
        ]
        if not lines:
            return None
        omegas, variances = np.concatenate(lines, 1)
        return self._transform(omegas, np.sqrt(variances)).to(device)

    def _transform(self, omegas: np.ndarray, amplitudes: np.ndarray) -> Tensor:
        weights = (
            fourier_weights(self.durations, omegas, self.nodes).reshape(len(omegas), -1)
            * amplitudes[:, None]
        )
        return torch.tensor(np.concatenate([weights.real, weights.imag]))

    def _frames(self, candidates: Candidates) -> Tensor:
        """(channels, restarts, cells, nodes, n)."""
        generator = self.expansion.generator(candidates)[:, :, :, : len(self.durations)]
        series = generator.squeeze(-2).transpose(-1, -2)
        vectors = self.coordinates.vectors(
            [torch.tensordot(self.loadings, series[1:], 1).movedim(0, 2)]
        )
        angle = 2 * self.expansion.angle(generator)
        return toggling_frame(
            self.coordinates.rotation_generators(series[0]), vectors, angle, self.nodes
        )

    def __call__(self, candidates: Candidates) -> Named:
        frames = self._frames(candidates).unbind(0)
        ordered = frames[0].new_zeros(len(frames[0]), len(self.errors), len(self.errors))
        for frame, kernel, lines in zip(frames, self.kernels, self.lines, strict=True):
            if kernel is not None:
                ordered = ordered + kernel.integrals(frame)
            if lines is not None:
                transform = lines @ frame.flatten(1, 2)
                ordered = ordered + transform.mT @ transform / 2
        infidelity = 2 * (ordered * (self.errors @ self.errors.T)).sum((-1, -2))
        return {
            "noise": infidelity,
            "noise_shift": (ordered.flatten(1) @ self.shifts).square().sum(-1),
        }

    def filter_functions(self, candidates: Candidates, omegas: np.ndarray) -> Tensor:
        """F(ω), (channels, restarts, frequencies), such that the infidelity is ∫ S(f) F(2πf) df."""
        frames = self._frames(candidates)
        transform = self._transform(omegas, np.ones(len(omegas))).to(
            frames.device
        ) @ frames.flatten(2, 3)
        return (transform @ self.errors).square().sum(-1).unflatten(-1, (2, -1)).sum(-2)
