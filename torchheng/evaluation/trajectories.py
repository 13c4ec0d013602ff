"""Simulated noise trajectories, as the exact mean of each process over each time cell."""

import numpy as np
import torch

from torchheng import limits
from torchheng.evaluation.simulate import Timeline
from torchheng.system.model import System
from torchheng.system.noise import OrnsteinUhlenbeck, Spectrum

_CELL_ANGLE = 0.08  # of the toggling frame; holding noise constant over it errs by angle²/12 of the infidelity


def subdivisions(system: System, timeline: Timeline, inside: int) -> np.ndarray:
    """Into how many parts each cell is cut, so that the frame barely turns within one."""
    usage = timeline.fields.abs().amax(1).numpy() / system.full_fields
    idle = system.strength(system.primary * (torch.arange(len(system.primary)) == 0)[:, None, None])
    rates = 2 * (idle + (system.strength(system.primary) - idle) * usage.max(1))
    rates += 2 * sum(
        3 * system.sensitivity(n) * p.spread for n, p in system.parameters.items() if p.law
    )
    durations = timeline.durations.numpy()
    counts = np.ceil(
        np.maximum(rates * durations / _CELL_ANGLE, 64 * durations / durations[:inside].sum())
    )
    counts[inside:] = 1
    limits.require(counts.sum(), limits.CELLS, "cells for the noise trajectories", "pulse.duration")
    return counts.astype(int)


def _ornstein_uhlenbeck(
    process: OrnsteinUhlenbeck, widths: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Draw each cell's end value, then its mean given both ends."""
    x = np.maximum(process.rate * widths, 1e-300)
    keep, lean = np.exp(-x), np.tanh(x / 2) / x
    bridge = np.sqrt(np.where(x < 1e-3, x / 6, 2 * (1 - 2 * lean) / x))
    ends = rng.standard_normal((len(widths) + 1, count))
    ends[1:] *= np.sqrt(-np.expm1(-2 * x))[:, None]
    for cell, factor in enumerate(keep):
        ends[cell + 1] += factor * ends[cell]
    means = lean[:, None] * (ends[1:] + ends[:-1]) + bridge[:, None] * rng.standard_normal(
        (len(widths), count)
    )
    return np.sqrt(process.variance) * means


def _spectral(
    process: Spectrum, widths: np.ndarray, count: int, rng: np.random.Generator, fastest: float
) -> np.ndarray:
    omegas, variances = process.lines(widths.sum(), fastest)
    phases = np.outer(np.cumsum(widths) - widths / 2, omegas)
    sizes = np.sinc(np.outer(widths, omegas) / (2 * np.pi)) * np.sqrt(variances)
    return np.hstack([sizes * np.cos(phases), sizes * np.sin(phases)]) @ rng.standard_normal(
        (2 * len(omegas), count)
    )


def with_noise(
    system: System, timeline: Timeline, counts: np.ndarray, inside: int, count: int, seed: int
) -> Timeline:
    """The timeline with its cells cut into `counts` parts, and `count` trajectories over the first `inside`."""
    rng, fastest = np.random.default_rng(seed), 2 * system.strength(system.primary)
    widths = np.repeat(timeline.durations.numpy() / counts, counts)
    noisy = widths[: counts[:inside].sum()]
    values = dict(timeline.values)
    for source in system.noise:
        if isinstance(source.process, Spectrum):
            means = _spectral(source.process, noisy, count, rng, fastest)
        else:
            means = _ornstein_uhlenbeck(source.process, noisy, count, rng)
        padded = torch.nn.functional.pad(
            torch.as_tensor(means), (0, 0, 0, len(widths) - len(noisy))
        )
        values |= {
            name: values[name] + loading * padded for name, loading in source.loadings.items()
        }
    return Timeline(
        torch.as_tensor(widths),
        timeline.fields.repeat_interleave(torch.as_tensor(counts), 0),
        values,
    )
