"""A pulse of which some steps are held at given values."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from torchheng import units
from torchheng.errors import InputError
from torchheng.pulses.base import Durations, Pulse
from torchheng.pulses.constraints import largest_changes, shrink_to_fit

# Relative. Held values may be exactly as far apart as the slew limit allows.
_ROUNDING = 1e-12
# Under a root, so that its gradient is finite where a jump does not depend on the raw numbers.
_TINY_SQUARE = 1e-40


class HeldPulse(Pulse):
    """Another pulse u, continued with zeros to the end of `durations`, and with some steps held.

        x + iy = r + s · (u − r) in the free steps, and r in the held ones

    The reference r runs straight from each held value to the next. Without `slew`, s = 1. With it,
    each control has the largest s that keeps the limit, also where free steps meet held ones. Since
    the result lies between r and u, it keeps any bounds that those two keep.

    Args:
        inner: The pulse u, on the first of the steps. The two share their raw numbers.
        durations: The length of each step in seconds, (steps,).
        held: Complex, (steps, controls), in units of each control's maximum. NaN marks a free step.
            The steps beyond those of `inner` must be held.
        slew: Each control's largest change per second, in units of its maximum, or None.
        rests: The reference of each control that has no held step. By default zero.

    Raises:
        InputError: If two held values are too far apart for the slew limit.

    Example:
        >>> from torchheng.pulses import PhasePulse
        >>> held = np.array([[0.5], [np.nan], [0]], complex)
        >>> pulse = HeldPulse(PhasePulse([1e-8] * 2), [1e-8] * 3, held)
        >>> pulse().abs().flatten().round(decimals=6).tolist()
        [0.5, 1.0, 0.0]
    """

    free: Tensor  # 1 in a free step and 0 in a held one, (steps, controls)
    reference: Tensor  # x and y, (steps, controls, 2); `Module.to` would spoil a complex buffer
    changes: Tensor | None  # the slew limit between steps, (steps − 1, controls)

    def __init__(
        self,
        inner: Pulse,
        durations: Durations,
        held: np.ndarray,
        slew: Sequence[float] | None = None,
        rests: Sequence[float] | float = 0.0,
    ) -> None:
        super().__init__(durations, inner.raw.detach())
        self.inner = inner
        self.raw = inner.raw
        self.live = len(inner.durations)
        widths = np.asarray(durations, float)
        centres = widths.cumsum() - widths / 2
        reference = torch.tensor(_reference(centres, held, rests))
        self.register_buffer("free", torch.tensor(np.isnan(held) * 1.0), persistent=False)
        self.register_buffer("reference", torch.view_as_real(reference), persistent=False)
        self.register_buffer("changes", largest_changes(durations, slew), persistent=False)
        if self.changes is not None:
            _require_reachable(reference.diff(dim=0).abs() / self.changes, widths)

    def shape(self, raw: Tensor) -> Tensor:
        reference = torch.view_as_complex(self.reference)
        amplitudes = pad(self.inner.shape(raw), (0, 0, 0, len(self.free) - self.live))
        if self.changes is None:
            return amplitudes * self.free + reference * (1 - self.free)
        excursions = (amplitudes - reference) * self.free
        fixed_jumps = reference.diff(dim=-2) / self.changes
        sizes = _share_of_room(fixed_jumps, excursions.diff(dim=-2) / self.changes)
        return reference + shrink_to_fit(excursions, sizes + 0j)

    def pullback(self, raw: Tensor, jacobian: Tensor) -> Tensor:
        if self.changes is not None:  # the slew limit couples all the steps
            return super().pullback(raw, jacobian)
        return self.inner.pullback(raw, (jacobian * self.free[..., None])[:, :, : self.live])

    def invert(self, amplitudes: Tensor) -> Tensor:
        return self.inner.invert(amplitudes[: self.live])


def _reference(centres: np.ndarray, held: np.ndarray, rests: Sequence[float] | float) -> np.ndarray:
    """The held values joined by straight lines, (steps, controls)."""
    reference = np.zeros(held.shape, complex) + rests
    for control, values in enumerate(held.T):
        is_held = ~np.isnan(values)
        if is_held.any():
            reference[:, control] = np.interp(centres, centres[is_held], values[is_held])
    return reference


def _require_reachable(jumps: Tensor, durations: np.ndarray) -> None:
    """`jumps` (steps − 1, controls) are those of the reference, in units of the slew limit."""
    if jumps.max() > 1 + _ROUNDING:
        time = units.show(durations.cumsum()[int(jumps.amax(1).argmax())], "s")
        cause = f"near {time}, the held values need {float(jumps.max()):.3g} times pulse.slew"
        raise InputError(f"{cause}; leave more free steps between them", "pulse.frozen")


def _share_of_room(a: Tensor, b: Tensor) -> Tensor:
    """The g > 0 for which |a + b/g| = 1, for complex a and b with |a| ≤ 1. For a = 0 it is |b|."""
    along = (a.conj() * b).real
    room = (1 - torch.view_as_real(a).square().sum(-1)).clamp(min=_ROUNDING)
    square = torch.view_as_real(b).square().sum(-1)
    return (along + (along.square() + square * room + _TINY_SQUARE).sqrt()) / room
