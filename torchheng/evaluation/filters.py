"""Filter functions, in closed form from each cell's eigenstates."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchheng.algebra.spaces import traceless
from torchheng.evaluation.simulator import Simulator
from torchheng.evaluation.timeline import CELLS
from torchheng.system.model import System
from torchheng.system.noise import NoiseSource, deviations

# A filter function is flat below 1/T, and falls off beyond both 1/T and ‖H‖. So the frequencies
# run from 0.3/T to 8‖H‖ + 30/T, with about one point for each pixel of a figure.
_LOWEST_OMEGA_T = 0.3
_HIGHEST_OMEGA_T = 30
_HIGHEST_OMEGA_OVER_H = 8
_FREQUENCIES = 400
# The finite difference for ∂H/∂μ, as a share of the noise. It errs by about the square of this.
_SHARE_OF_NOISE = 1e-3
# Cells and frequencies are taken in groups of about this many numbers, to bound the memory.
_GROUP_NUMBERS = 1 << 19
# A report leaves out filter functions that would take longer than this, by estimate.
_REPORT_SECONDS = 5


@dataclass(frozen=True, eq=False)
class FilterFunction:
    """The response to one channel of noise β(t). Weak noise costs the infidelity ∫ S(f) F(2πf) df.

    Attributes:
        loadings: What β = 1 adds to each parameter, in SI units. The first is 1.
        frequencies: ω in rad/s, (frequencies,).
        values: F at each, per square of β's unit.
        spectrum: The one-sided S of all the channel's sources, in that square per Hz.
    """

    loadings: dict[str, float]
    frequencies: np.ndarray
    values: np.ndarray
    spectrum: np.ndarray

    def to_dict(self) -> dict[str, Any]:
        """As plain data."""
        arrays = ("frequencies", "values", "spectrum")
        return {"loadings": self.loadings} | {name: getattr(self, name).tolist() for name in arrays}


@dataclass
class _Channel:
    """Sources that move the parameters in the same proportions, each with the size of its β."""

    loadings: dict[str, float]
    sources: list[tuple[float, NoiseSource]] = field(default_factory=list)


def _channels(system: System) -> dict[str, _Channel]:
    """By a name such as `a` or `a - 0.5 b`."""
    channels: dict[str, _Channel] = {}
    for source in system.noise:
        (first, size), *others = sorted(source.loadings.items())
        loadings = {first: 1.0} | {name: loading / size for name, loading in others}
        label = first
        for name, _ in others:
            factor = f"{abs(loadings[name]):.6g} "
            label += f" {'+' if loadings[name] > 0 else '-'} {factor * (factor != '1 ')}{name}"
        channels.setdefault(label, _Channel(loadings)).sources.append((size, source))
    return channels


def is_affordable(simulator: Simulator) -> bool:
    """Whether a report can wait for the filter functions."""
    d = simulator.system.dimension
    transforms = len(_channels(simulator.system)) * len(simulator.grid.forward) * _FREQUENCIES
    return transforms * (1e-7 * d**2 + 1e-9 * d**3) <= _REPORT_SECONDS


def filter_functions(
    simulator: Simulator, frequencies: np.ndarray | None = None
) -> dict[str, FilterFunction]:
    """Each channel's, at nominal values, for frequencies (count,) in rad/s."""
    system = simulator.system
    if frequencies is None:
        highest = _HIGHEST_OMEGA_OVER_H * system.strength(system.primary)
        highest += _HIGHEST_OMEGA_T / simulator.duration
        frequencies = np.geomspace(_LOWEST_OMEGA_T / simulator.duration, highest, _FREQUENCIES)
    found = {}
    for label, channel in _channels(system).items():
        spectrum = np.zeros_like(frequencies)
        for size, source in channel.sources:
            spectrum += size**2 * source.process.density(frequencies)
        noise = deviations([source for _, source in channel.sources], simulator.duration)
        step = _SHARE_OF_NOISE * noise[next(iter(channel.loadings))]
        values = _filter(simulator, channel.loadings, step or _SHARE_OF_NOISE, frequencies)
        found[label] = FilterFunction(channel.loadings, frequencies, values, spectrum)
    return found


def _filter(
    simulator: Simulator, loadings: Mapping[str, float], step: float, frequencies: np.ndarray
) -> np.ndarray:
    """F(ω): the infidelities of the errors ∫ cos(ωt) U†VU dt and ∫ sin(ωt) U†VU dt, added."""
    system = simulator.system
    shifts = step * torch.tensor([0.0, -1.0, 1.0], dtype=torch.float64)
    members = {name: system.parameters[name].nominal + k * shifts for name, k in loadings.items()}
    grid = simulator.grid
    timeline = simulator.timeline(members).part(CELLS, slice(len(grid.forward)))
    # After the pulse, noise acts only through the field that the hardware still gives.
    is_inside = (torch.arange(len(grid.forward)) < grid.inside)[:, None]
    values = {name: row.where(is_inside, row[:, :1]) for name, row in timeline.values.items()}
    timeline = replace(timeline, values=values)
    primary, below, above = timeline.angles(system).expand(-1, 3, -1, -1).unbind(1)
    gaps, frames, slopes = _in_eigenbases(primary, (above - below) / (2 * step))

    squares = []
    size = max(1, _GROUP_NUMBERS // primary.numel())
    for omegas in torch.as_tensor(frequencies).split(size):
        transform = _transform(gaps, frames, slopes, timeline.durations, omegas)
        errors = torch.stack([transform + transform.mH, 1j * (transform.mH - transform)]) / 2
        rows = simulator.goal.operation.error_rows(traceless(errors))
        squares.append(rows.square().sum((0, -1)))
    return torch.cat(squares).numpy()


def _in_eigenbases(primary: Tensor, slopes: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """For H·dt and V·dt, each (cells, d, d), three more of that shape.

    They are each cell's gaps in radians, the map from initial states to its eigenstates at its
    middle, and V·dt among those.
    """
    energies, bases = torch.linalg.eigh(primary)
    propagator = torch.eye(primary.shape[-1], dtype=primary.dtype)
    frames = []
    for half_turn, basis in zip(torch.exp(-0.5j * energies), bases, strict=True):
        frames.append(half_turn[:, None] * basis.mH @ propagator)
        propagator = basis * half_turn @ frames[-1]
    gaps = energies[:, :, None] - energies[:, None]
    return gaps, torch.stack(frames), bases.mH @ slopes @ bases


def _transform(
    gaps: Tensor, frames: Tensor, slopes: Tensor, durations: Tensor, omegas: Tensor
) -> Tensor:
    """∫ exp(iωt) U†VU dt, (frequencies, d, d)."""
    # About a cell's middle, an entry turns by its gap plus ω dt, and its mean is a sinc of that.
    turns = gaps + torch.outer(omegas, durations)[..., None, None]
    middles = durations.cumsum(0) - durations / 2
    phases = torch.exp(1j * torch.outer(omegas, middles))[..., None, None]
    means = phases * slopes * torch.sinc(turns / (2 * torch.pi))
    # w: frequency, s: cell, a and b: its eigenstates, i and j: initial states
    turned = torch.einsum("wsab,sbj->wsaj", means, frames)
    return torch.einsum("sai,wsaj->wij", frames.conj(), turned)
