"""Random starting points that differ from restart to restart in smoothness and in strength."""

import torch
from torch import Tensor

# The smoothest start has about this many cycles within the pulse. The roughest has one per step.
_FEWEST_CYCLES = 2.0
# Weak starts find pulses that work with the drift, which strong ones miss.
_WEAKEST = 0.1
# Multiples of the golden ratio, modulo 1, cover [0, 1) evenly for any number of restarts.
_GOLDEN_RATIO = 0.618


def random_curves(restarts: int, steps: int, channels: int, seed: int) -> Tensor:
    """Real curves (restarts, steps, channels) of unit mean square, from slowly varying to white."""
    generator = torch.Generator().manual_seed(seed)
    # The noise is twice as long as the pulse, or filtering would tie the pulse's end to its start.
    noise = torch.randn(restarts, 2 * steps, channels, generator=generator, dtype=torch.float64)
    roughness = torch.rand(restarts, 1, 1, generator=generator, dtype=torch.float64)
    cycles = _FEWEST_CYCLES * (steps / _FEWEST_CYCLES) ** roughness

    # A Gaussian low-pass filter. Harmonic k of the noise has k/2 cycles within the pulse.
    harmonics = torch.arange(steps + 1)[:, None]
    low_pass = torch.exp(-((harmonics / (2 * cycles)) ** 2))
    spectrum = torch.fft.rfft(noise, dim=1) * low_pass
    curves = torch.fft.irfft(spectrum, dim=1)[:, :steps]

    mean_square = curves.square().mean((1, 2), keepdim=True)
    return curves / mean_square.sqrt()


def strengths(restarts: int) -> Tensor:
    """A factor for each restart, (restarts, 1), spread from 1 to 0.1 on a logarithmic scale."""
    index = torch.arange(restarts, dtype=torch.float64)[:, None]
    return _WEAKEST ** (index * _GOLDEN_RATIO % 1)
