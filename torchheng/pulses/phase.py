"""The pulse of constant amplitude, in which only the phase is free."""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchheng.errors import InputError
from torchheng.pulses.base import Durations, Pulse, has_shape_of
from torchheng.pulses.constraints import EDGE, free_steps, largest_changes
from torchheng.pulses.starts import random_curves

# The spread of the starting phases in radians, which takes them all round the circle.
_START_SPREAD = 2.0
# With a slew limit the raw numbers go through a sine, and should start short of its flat top.
_START_SPREAD_WITH_SLEW = 0.6
# A turn right at the slew limit has no gradient, so a given pulse starts just inside.
_LARGEST_START = 0.999


class PhasePulse(Pulse):
    """A pulse at full amplitude throughout, with a free phase in each step.

        x + iy = exp(iφₖ)

    The raw numbers are the phases φₖ in radians. With `slew`, only the first is a phase, and the
    rest give φₖ = φₖ₋₁ + θₖ sin(rawₖ), where θₖ is the largest turn that the limit allows.

    Args:
        durations: The length of each step in seconds, (steps,).
        quadratures: For each control, whether it has a y operator. All must.
        restarts: The number of random starting pulses.
        seed: The seed of those starts.
        zero_ends: Whether the first and last steps are held at zero.
        slew: Each control's largest change per second, in units of its maximum, between the
            centres of neighbouring steps. None is no limit.

    Raises:
        InputError: If a control has no y operator, or if zero ends come with a slew limit or with
            fewer than three steps.

    Example:
        >>> import torch
        >>> from torchheng.pulses import PhasePulse
        >>> pulse = PhasePulse([1e-8] * 2)
        >>> phases = torch.tensor([0.0, torch.pi / 2], dtype=torch.float64)
        >>> torch.view_as_real(pulse.shape(phases)[:, 0]).round(decimals=6).tolist()  # x, then y
        [[1.0, 0.0], [0.0, 1.0]]
    """

    turns: Tensor | None  # θ in radians, (steps − 1, controls)

    def __init__(
        self,
        durations: Durations,
        quadratures: Sequence[bool] = (True,),
        *,
        restarts: int = 1,
        seed: int = 0,
        zero_ends: bool = False,
        slew: Sequence[float] | None = None,
    ) -> None:
        if not all(quadratures):
            reason = "a phase-only pulse needs a y operator on every control"
            raise InputError(reason, "pulse.shape")
        if zero_ends and slew is not None:
            reason = "a phase-only pulse jumps from its zero ends to full amplitude; drop one"
            raise InputError(reason, "pulse.slew")

        steps = free_steps(durations, zero_ends)
        curves = random_curves(restarts, steps, len(quadratures), seed)
        spread = _START_SPREAD if slew is None else _START_SPREAD_WITH_SLEW
        super().__init__(durations, spread * curves.flatten(1))
        self.ends = int(zero_ends)
        self.controls = len(quadratures)
        self.register_buffer("turns", _largest_turns(durations, slew), persistent=False)

    def shape(self, raw: Tensor) -> Tensor:
        phases = raw.unflatten(-1, (-1, self.controls))
        if self.turns is not None:
            first = phases[..., :1, :]
            increments = self.turns * phases[..., 1:, :].sin()
            phases = torch.cat([first, increments], -2).cumsum(-2)
        amplitudes = EDGE * torch.complex(phases.cos(), phases.sin())
        return pad(amplitudes, (0, 0, self.ends, self.ends))

    def pullback(self, raw: Tensor, jacobian: Tensor) -> Tensor:
        if not has_shape_of(self, PhasePulse):  # the closed form is for this shape alone
            return super().pullback(raw, jacobian)
        # ∂(x, y)/∂φ = (−y, x)
        amplitudes = self.shape(raw).unsqueeze(1)
        by_x, by_y = jacobian.unbind(-1)
        in_phases = torch.addcmul(by_y * amplitudes.real, by_x, amplitudes.imag, value=-1)
        if self.ends:
            in_phases = in_phases[:, :, 1:-1]
        if self.turns is None:
            return in_phases.flatten(2)
        # An increment turns its own step and all later ones.
        in_increments = in_phases.flip(2).cumsum(2).flip(2)
        slopes = self.turns * raw.unflatten(-1, (-1, self.controls))[:, 1:].cos()
        return (in_increments * pad(slopes, (0, 0, 1, 0), value=1.0).unsqueeze(1)).flatten(2)

    def invert(self, amplitudes: Tensor) -> Tensor:
        if self.ends:
            amplitudes = amplitudes[1:-1]
        if self.turns is None:
            return amplitudes.angle().flatten()
        increments = (amplitudes[1:] * amplitudes[:-1].conj()).angle()
        sines = (increments / self.turns).clamp(-_LARGEST_START, _LARGEST_START)
        return torch.cat([amplitudes[:1].angle(), sines.asin()]).flatten()


def _largest_turns(durations: Durations, slew: Sequence[float] | None) -> Tensor | None:
    """The allowed change of phase between steps, (steps − 1, controls), or None for no limit."""
    changes = largest_changes(durations, slew)
    if changes is None:
        return None
    # A turn by θ moves the amplitude along a chord of length 2 sin(θ/2).
    return 2 * (changes / 2).clamp(max=1).asin()
