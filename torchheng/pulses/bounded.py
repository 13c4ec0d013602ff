"""Pulses whose real controls keep to an interval of their own, such as 0 ≤ x ≤ max."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from torchheng.pulses.base import Pulse
from torchheng.pulses.constraints import largest_changes, shrink_to_fit
from torchheng.pulses.smooth import SmoothPulse

Intervals = Sequence[tuple[float, float]]
"""Each control's lowest and highest x, in units of its full scale. (−1, 1) is no further limit."""

# The smooth maximum of n numbers overstates it by at most ln n times this: 2% for 200 steps.
_SOFTNESS = 1 / 256
# Added to the lift, so that rounding cannot carry a sample past its bound.
_MARGIN = 1e-12


class BoundedPulse(Pulse):
    """Another pulse, with each control's range [−1, 1] mapped onto an interval.

        x = (low + high) / 2 + u · (high − low) / 2

    This adds no frequency, and scales the slew of u by the half width.

    Args:
        inner: The pulse u. The two share their raw numbers.
        intervals: One for each control.

    Example:
        >>> from torchheng.pulses import FreePulse
        >>> pulse = BoundedPulse(FreePulse([1e-8], [False]), [(0, 1)])
        >>> lowest = torch.tensor([-torch.pi / 2, 0.0], dtype=torch.float64)
        >>> round(float(pulse.shape(lowest).real), 9)
        0.0
    """

    middles: Tensor  # (controls,)
    half_widths: Tensor  # (controls,)

    def __init__(self, inner: Pulse, intervals: Intervals) -> None:
        super().__init__(inner.durations.tolist(), inner.raw.detach())
        self.inner = inner
        self.raw = inner.raw
        lows, highs = torch.tensor(intervals, dtype=torch.float64).T
        self.register_buffer("middles", (lows + highs) / 2, persistent=False)
        self.register_buffer("half_widths", (highs - lows) / 2, persistent=False)

    def shape(self, raw: Tensor) -> Tensor:
        return self.middles + self.half_widths * self.inner.shape(raw)

    def pullback(self, raw: Tensor, jacobian: Tensor) -> Tensor:
        return self.inner.pullback(raw, jacobian * self.half_widths[:, None])

    def invert(self, amplitudes: Tensor) -> Tensor:
        return self.inner.invert((amplitudes - self.middles) / self.half_widths)


class LiftedPulse(Pulse):
    """A smooth pulse with zero ends, within intervals that include zero.

    A constant offset would move the ends. So the series u(t) is instead lifted by its own first
    harmonic, just far enough to clear the bound that is nearer to zero:

        x = u + λ sin(πt/T),   λ = max(0, max over t of (bound − u) / sin(πt/T))

    It is then scaled down as a whole until it keeps the other bound and the slew limit.

    Args:
        series: The pulse u, with zero ends and no slew limit. The two share their raw numbers.
        intervals: One for each control.
        slew: Each control's largest change per second, in units of its full scale, or None.

    Example:
        >>> series = SmoothPulse([1e-8] * 9, [False], bandwidth=2e8, zero_ends=True)
        >>> x = LiftedPulse(series, [(0, 1)])().real.flatten().tolist()
        >>> x[0], min(x[1:-1]) > 0, x[-1]
        (0.0, True, 0.0)
    """

    upwards: Tensor  # 1 where the lower bound is the nearer, −1 for the upper, 0 for neither
    floors: Tensor  # the nearer bound times `upwards`, (controls,)
    changes: Tensor | None  # the slew limit between steps, (steps − 1, controls)

    def __init__(
        self, series: SmoothPulse, intervals: Intervals, slew: Sequence[float] | None = None
    ) -> None:
        durations = np.array(series.durations.tolist())
        super().__init__(durations, series.raw.detach())
        self.series = series
        self.raw = series.raw
        lows, highs = torch.tensor(intervals, dtype=torch.float64).T
        self.register_buffer("upwards", (lows + highs).sign(), persistent=False)
        self.register_buffer("floors", torch.maximum(lows, -highs), persistent=False)
        self.register_buffer("changes", largest_changes(durations, slew), persistent=False)

    def shape(self, raw: Tensor) -> Tensor:
        series = self.series.shape(raw)
        arch = self.series.basis[:, :1]
        shortfalls = (self.floors - self.upwards * series.real)[..., 1:-1, :] / arch[1:-1]
        # The extra row is zero. It leaves a pulse that is well within its bounds as it is.
        lift = _SOFTNESS * (pad(shortfalls, (0, 0, 1, 0)) / _SOFTNESS).logsumexp(-2, keepdim=True)
        amplitudes = series + self.upwards * (lift + _MARGIN) * arch
        if self.changes is None:
            return shrink_to_fit(amplitudes, amplitudes)
        jumps = amplitudes.diff(dim=-2) / self.changes
        return shrink_to_fit(amplitudes, torch.cat([amplitudes, jumps], -2))

    def invert(self, amplitudes: Tensor) -> Tensor:
        return self.series.invert(amplitudes)
