"""Simulated noise trajectories, as the exact mean of each process over each time cell."""

from collections.abc import Mapping

import numpy as np
import torch

from torchheng import limits
from torchheng.evaluation.timeline import Timeline
from torchheng.system.model import System
from torchheng.system.noise import Lorentzian, Spectrum, Telegraph

# The toggling frame may turn by this angle in a cell. Holding the noise constant over it errs by
# angle²/12 of the infidelity.
_CELL_ANGLE = 0.08
# Even with no field, the noise's own changes need this many cells over the pulse.
_LEAST_CELLS = 64
# A static parameter is taken to stay within this many standard deviations.
_DEVIATIONS = 3
# Below this rate × time, a series replaces a formula that would cancel to rounding.
_SHORT = 1e-3
# More jumps than this in a cell leave a mean of zero all the same, and could overflow an integer.
_MOST_JUMPS = 1e15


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


def _rates(process: Lorentzian, count: int, rng: np.random.Generator) -> np.ndarray:
    """The rate of each trajectory in 1/s, (count,), or one for them all."""
    if process.top_rate is None:
        return np.array([process.rate])
    return process.rate * (process.top_rate / process.rate) ** rng.random(count)


def _ornstein_uhlenbeck(decays: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Draw the value at each cell's end, and then the cell's mean given both of its ends.

    `decays` is rate × time, (cells, count or 1). The variance is 1.
    """
    x = np.maximum(decays, 1e-300)
    ends = rng.standard_normal((len(x) + 1, count))
    ends[1:] *= np.sqrt(-np.expm1(-2 * x))
    for cell, memory in enumerate(np.exp(-x)):
        ends[cell + 1] += memory * ends[cell]

    # Given its ends a and b, a cell's mean is normal about (a + b) tanh(x/2) / x.
    end_weight = np.tanh(x / 2) / x
    variance = np.where(x < _SHORT, x / 6, 2 * (1 - 2 * end_weight) / x)
    expected = end_weight * (ends[1:] + ends[:-1])
    return expected + np.sqrt(variance) * rng.standard_normal((len(x), count))


def _telegraph(decays: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """The same for jumps between ±1: draw their number in each cell, and then its mean."""
    jumps = rng.poisson(np.minimum(decays / 2, _MOST_JUMPS), (len(decays), count))
    flips = jumps % 2
    flips_before = rng.integers(2, size=count) + flips.cumsum(0) - flips
    means = 1.0 - 2 * (flips_before % 2)

    # n jumps at random times cut a cell into n + 1 stays, of which every other one is at the value
    # that the cell began with. Their share of the time has a beta law.
    has_jumps = jumps > 0
    n = jumps[has_jumps]
    share = rng.beta(n // 2 + 1, (n + 1) // 2)
    means[has_jumps] *= 2 * share - 1
    return means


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
    system: System,
    timeline: Timeline,
    parts: np.ndarray,
    inside: int,
    count: int,
    seed: int,
    fixed_rates: Mapping[Lorentzian, float],
) -> Timeline:
    """The timeline with each cell cut into `parts`, and `count` trajectories during the pulse."""
    rng = np.random.default_rng(seed)
    fastest = 2 * system.strength(system.primary)
    widths = np.repeat(timeline.durations.numpy() / parts, parts)
    noisy = widths[: parts[:inside].sum()]
    values = dict(timeline.values)
    rates = {process: np.array([rate]) for process, rate in fixed_rates.items()}
    for source in system.noise:
        process = source.process
        if isinstance(process, Spectrum):
            means = _spectral(process, noisy, count, rng, fastest)
        else:
            if process not in rates:
                rates[process] = _rates(process, count, rng)
            draw = _telegraph if isinstance(process, Telegraph) else _ornstein_uhlenbeck
            means = np.sqrt(process.variance) * draw(np.outer(noisy, rates[process]), count, rng)
        padded = torch.as_tensor(np.pad(means, ((0, len(widths) - len(noisy)), (0, 0))))
        for name, loading in source.loadings.items():
            values[name] = values[name] + loading * padded
    fields = timeline.fields.repeat_interleave(torch.as_tensor(parts), 0)
    envelopes = {
        term: samples.repeat_interleave(torch.as_tensor(parts), 0)
        for term, samples in timeline.envelopes.items()
    }
    return Timeline(torch.as_tensor(widths), fields, values, envelopes)
