"""A pulse of which some steps are held at given values."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from torchheng import units
from torchheng.errors import InputError
from torchheng.pulses.base import Durations, Pulse
from torchheng.pulses.bounded import Intervals
from torchheng.pulses.constraints import largest_changes, shrink_to_fit

# Relative. Held values may be exactly as far apart as the slew limit allows.
_ROUNDING = 1e-12
# Under a root, so that its gradient is finite where a jump does not depend on the raw numbers.
_TINY_SQUARE = 1e-40


class HeldPulse(Pulse):
    """Another pulse u, continued with zeros to the end of `durations`, and with some steps held.

        x + iy = r + s · w(t) · (u − r) in the free steps, and r in the held ones

    The reference r runs straight from each held value to the next. Without `slew`, s = 1. With it,
    each control has the largest s that keeps the limit, also where free steps meet held ones. Since
    the result lies between r and u, it keeps any bounds that those two keep.

    The taper w is 1 unless `tapered`. It then opens from each held step as fast as the
    slew limit allows, so that one jump beside a held step does not weaken the whole pulse.

    Args:
        inner: The pulse u, on the first of the steps. The two share their raw numbers.
        durations: The length of each step in seconds, (steps,).
        held: Complex, (steps, controls), in units of each control's maximum. NaN marks a free step.
            The steps beyond those of `inner` must be held.
        slew: Each control's largest change per second, in units of its maximum, or None.
        intervals: Each control's lowest and highest x. By default −1 and 1.
        tapered: Whether to use the taper w, which would distort a pulse that has a form to keep.

    Raises:
        InputError: If two held values are too far apart for the slew limit.

    Example:
        >>> from torchheng.pulses import PhasePulse
        >>> held = np.array([[0.5], [np.nan], [0]], complex)
        >>> pulse = HeldPulse(PhasePulse([1e-8] * 2), [1e-8] * 3, held)
        >>> pulse().abs().flatten().round(decimals=6).tolist()
        [0.5, 1.0, 0.0]
    """

    free: Tensor  # w in a free step and 0 in a held one, (steps, controls)
    reference: Tensor  # x and y, (steps, controls, 2); `Module.to` would spoil a complex buffer
    changes: Tensor | None  # the slew limit between steps, (steps − 1, controls)

    def __init__(
        self,
        inner: Pulse,
        durations: Durations,
        held: np.ndarray,
        slew: Sequence[float] | None = None,
        intervals: Intervals = ((-1, 1),),
        tapered: bool = False,
    ) -> None:
        super().__init__(durations, inner.raw.detach())
        self.inner = inner
        self.raw = inner.raw
        self.live = len(inner.durations)
        widths = np.asarray(durations, float)
        centres = widths.cumsum() - widths / 2
        lows, highs = np.array(intervals, float).T
        # A control without held steps is scaled towards zero, if its interval includes that.
        rests = np.where(lows * highs <= 0, 0, (lows + highs) / 2)
        reference = torch.tensor(_reference(centres, held, rests))
        self.register_buffer("reference", torch.view_as_real(reference), persistent=False)
        self.register_buffer("changes", largest_changes(durations, slew), persistent=False)
        if self.changes is not None:
            _require_reachable(reference.diff(dim=0).abs() / self.changes, widths)
        free = np.isnan(held) * 1.0
        if tapered and self.changes is not None:
            free = _taper(held, reference.numpy(), self.changes.numpy(), lows, highs)
        self.register_buffer("free", torch.tensor(free), persistent=False)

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
        reference = torch.view_as_complex(self.reference)
        untapered = reference + (amplitudes - reference) / self.free.where(self.free > 0, 1.0)
        return self.inner.invert(untapered[: self.live])


def _reference(centres: np.ndarray, held: np.ndarray, rests: np.ndarray) -> np.ndarray:
    """The held values joined by straight lines, (steps, controls)."""
    reference = np.zeros(held.shape, complex) + rests
    for control, values in enumerate(held.T):
        is_held = ~np.isnan(values)
        if is_held.any():
            reference[:, control] = np.interp(centres, centres[is_held], values[is_held])
    return reference


def _taper(
    held: np.ndarray,
    reference: np.ndarray,
    changes: np.ndarray,
    lows: np.ndarray,
    highs: np.ndarray,
) -> np.ndarray:
    """w (steps, controls): the smallest that leaves every pulse within the slew limit in reach."""
    # How far the pulse can be from the reference, counted from the nearest held step.
    widening = changes + np.abs(np.diff(reference, axis=0))
    room = np.where(np.isnan(held), np.inf, 0.0)
    for step in range(1, len(room)):
        room[step] = np.minimum(room[step], room[step - 1] + widening[step - 1])
    for step in reversed(range(len(room) - 1)):
        room[step] = np.minimum(room[step], room[step + 1] + widening[step])
    # That must hold even towards the nearest limit. A bound that the reference lies on has no side.
    sides = np.stack([highs - reference.real, reference.real - lows])
    to_bound = np.where(sides > _ROUNDING, sides, np.inf).min(0)
    to_rim = np.maximum(1 - np.abs(reference), _ROUNDING)
    return np.minimum(1, room / np.minimum(to_bound, to_rim))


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
