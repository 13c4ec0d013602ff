"""The second-cumulant cost of stochastic noise."""

import numpy as np
import torch
from torch import Tensor

from torchheng import limits
from torchheng.algebra.spaces import commutator, span
from torchheng.engine.cumulant import ExponentialKernel, LineKernel
from torchheng.engine.frame import node_count, toggling_frame
from torchheng.objectives.drive import Discretization
from torchheng.objectives.expansion import Expansion
from torchheng.objectives.residuals import Candidates, Named
from torchheng.objectives.subspace import Coordinates, in_cells, perturbation_spaces
from torchheng.problem.goal import Goal
from torchheng.system.noise import Lorentzian, Spectrum, deviations

Processes = list[Lorentzian | Spectrum]

# Hardware may overshoot its steady field, so the nodes resolve a somewhat faster frame.
_OVERSHOOT = 1.2
# The hardware's slopes come from differences over 5e-5 of a parameter's size. With a size of this
# many times its noise, they stay far above rounding and well within the noise.
_SIZE_OVER_NOISE = 100


class NoiseCost:
    """`noise`, the mean infidelity at second order, and `noise_shift`, the mean coherent error².

    With c(t) the noise operator in the toggling frame, the second cumulant is

        Kᵢⱼ = ∫∫ C(t₁ − t₂) cᵢ(t₁) cⱼ(t₂) over t₂ < t₁.

    Its symmetric part gives `noise`, and its antisymmetric part `noise_shift`. Sources that act
    through the same operator form one channel, and share one toggling frame.
    """

    def __init__(self, model: Discretization, goal: Goal) -> None:
        system, device = model.system, model.device
        self.weight = goal.weight
        self.names = sorted({name for source in system.noise for name in source.loadings})
        noise = deviations(system.noise, model.grid.duration)
        sizes = dict.fromkeys(self.names, 1.0)
        for name in system.hardware.names.intersection(sizes):
            sizes[name] = _SIZE_OVER_NOISE * noise[name] or 1.0
        self.expansion = Expansion(model, {}, sizes, 1)
        self.durations = model.grid.durations[: model.grid.inside]

        algebra, subspaces = perturbation_spaces(self.expansion)
        basis = span(torch.cat(subspaces))
        self.coordinates = Coordinates(algebra, [basis], device)
        self.errors = goal.operation.error_rows(basis).to(device)
        commutators = commutator(basis[:, None], basis).flatten(0, 1)
        self.shifts = goal.operation.error_rows(commutators / 2).to(device)

        strength = system.strength(system.primary)
        angle = strength * self.durations.max()
        limits.require(angle, limits.NOISY_STEP_ANGLE, "radians in one noisy step", "pulse.steps")
        self.fastest = 2 * strength  # the frame turns at differences of energies
        self.nodes = node_count(_OVERSHOOT * 2 * angle)

        by_loading: dict[tuple[float, ...], Processes] = {}
        for source in system.noise:
            loading = tuple(source.loadings.get(name, 0.0) / sizes[name] for name in self.names)
            by_loading.setdefault(loading, []).append(source.process)
        self.loadings = torch.tensor(list(by_loading), dtype=torch.float64, device=device)
        self.kernels = [self._kernel(processes, device) for processes in by_loading.values()]
        self.lines = [self._lines(processes, device) for processes in by_loading.values()]

    def _kernel(self, processes: Processes, device: torch.device) -> ExponentialKernel | None:
        """The correlation of the processes that decay exponentially, exact at any rate."""
        chosen = [process for process in processes if isinstance(process, Lorentzian)]
        if not chosen:
            return None
        rates, variances = np.concatenate([process.exponentials() for process in chosen], 1)
        return ExponentialKernel.on_grid(self.durations, rates, variances, self.nodes, device)

    def _lines(self, processes: Processes, device: torch.device) -> LineKernel | None:
        """That of the other spectra, each as many lines."""
        spectra = [process for process in processes if isinstance(process, Spectrum)]
        if not spectra:
            return None
        lines = [spectrum.lines(self.durations.sum(), self.fastest) for spectrum in spectra]
        omegas, variances = np.concatenate(lines, 1)
        return LineKernel.on_grid(self.durations, omegas, variances, self.nodes, device)

    def _frames(self, candidates: Candidates) -> Tensor:
        """c(t)·dt as (noise channels, restarts, cells, nodes, n)."""
        expansion = self.expansion
        areas = expansion.signals(candidates)[:, 0] * expansion.durations[:, None]
        areas = areas[:, : len(self.durations)]
        series = expansion.operators(candidates)[:, 0]
        generators = in_cells(areas, self.coordinates.rotation_generators(series[:, :, 0]))
        by_parameter = in_cells(areas, self.coordinates.vectors([series[:, :, 1:]]))
        vectors = (self.loadings @ by_parameter).movedim(2, 0)
        return toggling_frame(generators, vectors, 2 * expansion.angle(candidates), self.nodes)

    def __call__(self, candidates: Candidates) -> Named:
        frames = self._frames(candidates)
        n = frames.shape[-1]
        cumulant = frames.new_zeros(frames.shape[1], n, n)
        for frame, *kernels in zip(frames.unbind(0), self.kernels, self.lines, strict=True):
            for kernel in filter(None, kernels):
                cumulant = cumulant + kernel.integrals(frame)
        infidelity = 2 * (cumulant * (self.errors @ self.errors.T)).sum((-1, -2))
        shift = (cumulant.flatten(1) @ self.shifts).square().sum(-1)
        return {"noise": self.weight * infidelity, "noise_shift": self.weight * shift}
