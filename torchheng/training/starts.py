"""The points from which the restarts begin."""

import numpy as np
import torch
from torch import Tensor

from torchheng.objectives.variables import Variables
from torchheng.pulses import Pulse
from torchheng.pulses.bounded import BoundedPulse
from torchheng.pulses.ramped import RampedPulse
from torchheng.system.model import System
from torchheng.system.waveform import Waveform

# The furthest warm restart adds this share of its random numbers to the given start: enough to
# leave a saddle point, and little enough to stay in its valley.
_NUDGE = 0.05
# The built-in pulses start at strengths from this share of the max up to all of it.
_USUAL_WEAKEST = 0.1
# A flat start keeps this share of its random shape.
_RIPPLE = 0.05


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


def has_offset(pulse: Pulse) -> bool:
    """Whether raw numbers of zero stand for the middle of a control's own interval."""
    return any(isinstance(module, BoundedPulse | RampedPulse) for module in pulse.modules())


def with_weak_starts(pulse: Pulse, system: System) -> Tensor:
    """The pulse's raw numbers (restarts, size), with every other restart made weaker than it was.

    A field that could turn the state many times over is mostly not wanted: the pulse then works
    with the couplings, at about their strength. The weakest start turns by about a radian.
    """
    raw = pulse.raw.detach().clone()
    duration = sum(pulse.durations.tolist())
    drift = system.primary.strength(0 * system.full_fields)
    full_angle = (system.strength(system.primary) - drift) * duration
    weakest = min(1.0, 1 / (_USUAL_WEAKEST * full_angle)) if full_angle else 1.0
    if not has_offset(pulse):
        raw[1::2] *= weakest
        return raw
    return _within_intervals(pulse, system, weakest)


def _within_intervals(pulse: Pulse, system: System, weakest: float) -> Tensor:
    """Raw numbers for controls like a flux, whose resonance may lie at any height in its interval.

    A third of the restarts are weakened by various factors, and a third are nearly flat at various
    heights. The weakest that a control can be is the point of its interval nearest to zero.
    """
    raw = pulse.raw.detach().clone()
    lows, highs = raw.new_tensor([control.interval for control in system.controls]).T
    rests = torch.zeros_like(lows).clamp(lows, highs)
    has_bounds = raw.new_tensor([control.bounds is not None for control in system.controls]) > 0
    weak = range(1, len(raw), 3)
    for index, restart in enumerate(weak):
        factor = weakest ** (1 - index / len(weak))
        raw[restart] = pulse.invert(rests + factor * (pulse.shape(raw[restart]) - rests))
    flat = range(2, len(raw), 3)
    for index, restart in enumerate(flat):
        heights = lows.lerp(highs, (index + 0.5) / len(flat))
        amplitudes = pulse.shape(raw[restart])
        plateau = heights + _RIPPLE * (amplitudes - heights)
        raw[restart] = pulse.invert(plateau.where(has_bounds, amplitudes))
    return raw
