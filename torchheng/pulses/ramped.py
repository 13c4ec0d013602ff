"""Real controls under a slew limit, built up step by step."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from torchheng.pulses.base import Pulse
from torchheng.pulses.bounded import Intervals
from torchheng.pulses.constraints import EDGE, largest_changes

# At the very end of its window a step has no gradient, so a given pulse starts just inside.
_LARGEST_START = 1 - 1e-6
# A window narrower than this is a held step.
_NO_WIDTH = 1e-14


class RampedPulse(Pulse):
    """Each step lies within the window that the step before it leaves open.

        x = middle + half width · sin(raw)

    The window holds the values that keep the slew limit and the control's interval, and from which
    every later held step can still be reached. A flux pulse needs both its steepest ramps and an
    exact height between them, which scaling the whole pulse would tie to each other.

    Args:
        starts: Real amplitudes (restarts, steps, controls), which the restarts follow as they can.
        durations: The length of each step in seconds, (steps,).
        held: (steps, controls), in units of each control's maximum. NaN marks a free step. The
            held values must be within reach of each other.
        slew: Each control's largest change per second, in units of its maximum.
        intervals: Each control's lowest and highest x.

    Example:
        The steepest way up from a held zero:

        >>> held = np.array([[0], [np.nan], [np.nan], [np.nan]])
        >>> pulse = RampedPulse(torch.zeros(1, 4, 1), np.ones(4), held, [0.4], [(0, 1)])
        >>> steepest = torch.full_like(pulse.raw, torch.pi / 2)
        >>> pulse.shape(steepest).real.flatten().round(decimals=6).tolist()
        [0.0, 0.4, 0.8, 1.0]
    """

    changes: Tensor  # the slew limit into each step, (steps, controls)
    floors: Tensor  # the lowest value from which the later steps can be kept, (steps, controls)
    ceilings: Tensor

    def __init__(
        self,
        starts: Tensor,
        durations: np.ndarray,
        held: np.ndarray,
        slew: Sequence[float],
        intervals: Intervals,
    ) -> None:
        super().__init__(durations, starts.flatten(1).clone())
        between = largest_changes(durations, slew)
        assert between is not None
        # Nothing comes before the first step, and no interval is wider than 2.
        changes = np.concatenate([np.full((1, len(slew)), 2.0), between.numpy()])
        lows, highs = np.array(intervals, float).T
        floors = np.where(np.isnan(held), lows, held)
        ceilings = np.where(np.isnan(held), highs, held)
        for step in reversed(range(1, len(held))):
            floors[step - 1] = np.maximum(floors[step - 1], floors[step] - changes[step])
            ceilings[step - 1] = np.minimum(ceilings[step - 1], ceilings[step] + changes[step])
        self.register_buffer("changes", torch.tensor(changes), persistent=False)
        self.register_buffer("floors", torch.tensor(floors), persistent=False)
        self.register_buffer("ceilings", torch.tensor(ceilings), persistent=False)
        self.raw.data = self.invert(starts.to(torch.complex128))

    def _window(self, step: int | slice, before: Tensor) -> tuple[Tensor, Tensor]:
        """Its middle and half width, after the value `before`."""
        low = (before - self.changes[step]).clamp(self.floors[step], self.ceilings[step])
        high = (before + self.changes[step]).clamp(self.floors[step], self.ceilings[step])
        return (low + high) / 2, (high - low) * (EDGE / 2)

    def shape(self, raw: Tensor) -> Tensor:
        sines = raw.unflatten(-1, self.changes.shape).sin()
        values = [torch.zeros_like(sines[..., 0, :])]
        for step, sine in enumerate(sines.unbind(-2)):
            middle, half_width = self._window(step, values[-1])
            values.append(middle + half_width * sine)
        return torch.stack(values[1:], -2) + 0j

    def pullback(self, raw: Tensor, jacobian: Tensor) -> Tensor:
        angles = raw.detach().unflatten(-1, self.changes.shape)
        values = self.shape(raw.detach()).real
        before = torch.nn.functional.pad(values[:, :-1], (0, 0, 1, 0))
        with torch.enable_grad():
            middles, half_widths = self._window(slice(None), before.requires_grad_())
            (carried,) = torch.autograd.grad((middles + half_widths * angles.sin()).sum(), before)
        # A step also acts through all the later ones that it carries along.
        totals = jacobian[..., 0].clone()
        for step in reversed(range(1, len(self.changes))):
            totals[:, :, step - 1] += carried[:, None, step] * totals[:, :, step]
        return (totals * (half_widths.detach() * angles.cos())[:, None]).flatten(2)

    def invert(self, amplitudes: Tensor) -> Tensor:
        before = torch.zeros_like(amplitudes.real[..., 0, :])
        sines = []
        for step, wanted in enumerate(amplitudes.real.unbind(-2)):
            middle, half_width = self._window(step, before)
            sine = (wanted - middle) / half_width.clamp(min=_NO_WIDTH)
            sines.append(sine.clamp(-_LARGEST_START, _LARGEST_START))
            before = middle + half_width * sines[-1]
        return torch.stack(sines, -2).asin().flatten(-2)
