"""The points from which the restarts begin."""

import numpy as np
import torch
from torch import Tensor

from torchheng.objectives.variables import Variables
from torchheng.system.model import System
from torchheng.system.waveform import Waveform

# The furthest warm restart adds this share of its random numbers to the given start: enough to
# leave a saddle point, and little enough to stay in its valley.
_NUDGE = 0.05
# The built-in pulses start at strengths from this share of the max up to all of it.
_USUAL_WEAKEST = 0.1


def starting_points(
    variables: Variables, random_raw: Tensor, system: System, start: Waveform | None
) -> Tensor:
    """x (restarts, variables). With a `start`, half of the restarts begin at or near it."""
    x = variables.start(start.nominal if start else None).detach().clone()
    x[:, : variables.size] = random_raw.to(x.device)
    if start is None:
        return x
    durations = np.array(variables.pulse.durations.tolist())
    amplitudes = start.resampled(durations).inputs(system) / system.limits
    # A pulse that is stretched is also weakened, so that its rotations keep their angles.
    amplitudes = amplitudes * min(1, start.duration / durations.sum())
    raw = variables.pulse.invert(torch.as_tensor(amplitudes, device=x.device))

    warm = (len(x) + 1) // 2
    random = x[:warm, : len(raw)]
    distances = torch.linspace(0, 1, warm, device=x.device)[:, None]
    x[:warm, : len(raw)] = raw + _NUDGE * random * distances
    return x


def with_weak_starts(raw: Tensor, system: System, duration: float) -> Tensor:
    """Raw numbers (restarts, size), with every other restart made weaker than it was.

    A field that could turn the state many times over is mostly not wanted: the pulse then works
    with the couplings, at about their strength. The weakest start turns by about a radian.
    """
    drift = system.primary.strength(0 * system.full_fields)
    full_angle = (system.strength(system.primary) - drift) * duration
    weakest = min(1.0, 1 / (_USUAL_WEAKEST * full_angle)) if full_angle else 1.0
    factors = torch.ones(len(raw), 1, dtype=raw.dtype, device=raw.device)
    factors[1::2] = weakest
    return raw * factors
