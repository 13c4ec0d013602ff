"""Simulated noise trajectories, as the exact mean of each process over each time cell."""

import numpy as np
import torch

from torchheng import limits
from torchheng.evaluation.timeline import Timeline
from torchheng.system.model import System
from torchheng.system.noise import OrnsteinUhlenbeck, Spectrum

# The toggling frame may turn by this angle in a cell. Holding the noise constant over it errs by
# angle²/12 of the infidelity.
_CELL_ANGLE = 0.08
# Even with no field, the noise's own changes need this many cells over the pulse.
_LEAST_CELLS = 64
# A static parameter is taken to stay within this many standard deviations.
_DEVIATIONS = 3
# Below this rate × time, a series replaces a formula that would cancel to rounding.
_SHORT = 1e-3


def subdivisions(system: System, timeline: Timeline, inside: int) -> np.ndarray:
    """Into how many parts each cell is cut, so that the frame barely turns within one."""
    usage = timeline.fields.abs().amax(1).numpy() / system.full_fields
    idle = system.primary.strength(0 * system.full_fields)
    driven = system.strength(system.primary) - idle
    uncertain = [parameter for parameter in system.parameters.values() if parameter.law]
    spread = sum(_DEVIATIONS * system.sensitivity(p.name) * p.spread for p in uncertain)
    # The frame turns at differences of energies, up to twice the largest.
    rates = 2 * (idle + driven * usage.max(1)) + 2 * spread

    durations = timeline.durations.numpy()
    for_the_frame = rates * durations / _CELL_ANGLE
    for_the_noise = _LEAST_CELLS * durations / durations[:inside].sum()
    counts = np.ceil(np.maximum(for_the_frame, for_the_noise))
    counts[inside:] = 1
    limits.require(counts.sum(), limits.CELLS, "cells for the noise trajectories", "pulse.duration")
    return counts.astype(int)


def _ornstein_uhlenbeck(
    process: OrnsteinUhlenbeck, widths: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Draw the value at each cell's end, and then the cell's mean given both of its ends."""
    x = np.maximum(process.rate * widths, 1e-300)
    ends = rng.standard_normal((len(widths) + 1, count))
    ends[1:] *= np.sqrt(-np.expm1(-2 * x))[:, None]
    for cell, memory in enumerate(np.exp(-x)):
        ends[cell + 1] += memory * ends[cell]

    # Given its ends a and b, a cell's mean is normal about (a + b) tanh(x/2) / x.
    end_weight = np.tanh(x / 2) / x
    variance = np.where(x < _SHORT, x / 6, 2 * (1 - 2 * end_weight) / x)
    expected = end_weight[:, None] * (ends[1:] + ends[:-1])
    scatter = np.sqrt(variance)[:, None] * rng.standard_normal((len(widths), count))
    return np.sqrt(process.variance) * (expected + scatter)


def _spectral(
    process: Spectrum, widths: np.ndarray, count: int, rng: np.random.Generator, fastest: float
) -> np.ndarray:
    """A cosine and a sine of normal amplitude for each line, averaged over each cell."""
    omegas, variances = process.lines(widths.sum(), fastest)
    middles = np.cumsum(widths) - widths / 2
    phases = np.outer(middles, omegas)
    sizes = np.sinc(np.outer(widths, omegas) / (2 * np.pi)) * np.sqrt(variances)
    waves = np.hstack([sizes * np.cos(phases), sizes * np.sin(phases)])
    return waves @ rng.standard_normal((2 * len(omegas), count))


def with_noise(
    system: System, timeline: Timeline, parts: np.ndarray, inside: int, count: int, seed: int
) -> Timeline:
    """The timeline with each cell cut into `parts`, and `count` trajectories during the pulse."""
    rng = np.random.default_rng(seed)
    fastest = 2 * system.strength(system.primary)
    widths = np.repeat(timeline.durations.numpy() / parts, parts)
    noisy = widths[: parts[:inside].sum()]
    values = dict(timeline.values)
    for source in system.noise:
        if isinstance(source.process, Spectrum):
            means = _spectral(source.process, noisy, count, rng, fastest)
        else:
            means = _ornstein_uhlenbeck(source.process, noisy, count, rng)
        padded = torch.as_tensor(np.pad(means, ((0, len(widths) - len(noisy)), (0, 0))))
        for name, loading in source.loadings.items():
            values[name] = values[name] + loading * padded
    fields = timeline.fields.repeat_interleave(torch.as_tensor(parts), 0)
    envelopes = {
        term: samples.repeat_interleave(torch.as_tensor(parts), 0)
        for term, samples in timeline.envelopes.items()
    }
    return Timeline(torch.as_tensor(widths), fields, values, envelopes)
