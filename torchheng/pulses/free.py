"""The piecewise-constant pulse whose steps are all free."""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor
from torch.nn.functional import pad

from torchheng.pulses.base import Durations, Pulse, has_shape_of
from torchheng.pulses.constraints import (
    EDGE,
    before_shrinking,
    free_steps,
    largest_changes,
    quadrature_mask,
    shrink_to_fit,
)
from torchheng.pulses.starts import random_curves, strengths

# The spread of each raw number in the strongest start. It leaves most steps short of |p| = π/2,
# where the amplitude peaks and has no gradient.
_START_SPREAD = 0.6
# Added to |p|², so that sin|p| / |p| and its gradient are finite at p = 0.
_TINY_SQUARE = 1e-30
# At the very edge a step's amplitude has no gradient, so a given pulse starts just inside.
_LARGEST_START = 1 - 1e-6


class FreePulse(Pulse):
    """A pulse with an independent amplitude and phase in each step.

    Each step of each control has two raw numbers, p = (p_x, p_y), and the amplitude

        x + iy = (p_x + i p_y) · sin|p| / |p|

    This is smooth at zero, and reaches the edge of the unit disk at a finite p. With `slew`, each
    control is then scaled down as a whole until it keeps that limit.

    Args:
        durations: The length of each step in seconds, (steps,).
        quadratures: For each control, whether it has a y operator. One without stays real.
        restarts: The number of random starting pulses.
        seed: The seed of those starts.
        zero_ends: Whether the first and last steps are held at zero.
        slew: Each control's largest change per second, in units of its maximum, between the
            centres of neighbouring steps. None is no limit.

    Raises:
        InputError: If zero ends are asked of fewer than three steps.

    Example:
        >>> import torch
        >>> from torchheng.pulses import FreePulse
        >>> pulse = FreePulse([1e-8] * 3, restarts=4, zero_ends=True)
        >>> pulse().shape  # (restarts, steps, controls)
        torch.Size([4, 3, 1])
        >>> raw = torch.tensor([torch.pi / 6, 0.0], dtype=torch.float64)
        >>> pulse.shape(raw)[:, 0].real.round(decimals=6).tolist()
        [0.0, 0.5, 0.0]
    """

    mask: Tensor  # (controls, 2)
    changes: Tensor | None  # the slew limit between steps, (steps − 1, controls)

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
        steps = free_steps(durations, zero_ends)
        curves = random_curves(restarts, steps, 2 * len(quadratures), seed)
        super().__init__(durations, _START_SPREAD * strengths(restarts) * curves.flatten(1))
        self.ends = int(zero_ends)
        self.register_buffer("mask", quadrature_mask(quadratures), persistent=False)
        self.register_buffer("changes", largest_changes(durations, slew), persistent=False)

        if self.changes is not None:
            # Start within the slew limit, where the steps move independently.
            jumps = self._onto_disk(self.raw.detach()).diff(dim=-2).abs()
            excess = (jumps / self.changes).amax((1, 2))
            self.raw.data /= excess.clamp(min=1)[:, None]

    def _points(self, raw: Tensor) -> Tensor:
        """p for each free step and control, (..., free steps, controls, 2)."""
        return raw.unflatten(-1, (-1, *self.mask.shape)) * self.mask

    def _onto_disk(self, raw: Tensor) -> Tensor:
        """The amplitudes before any slew limit, (..., steps, controls)."""
        points = self._points(raw)
        radius = _radius(points)
        sinc = EDGE * radius.sin() / radius
        amplitudes = torch.view_as_complex(points * sinc)
        if self.ends:
            return pad(amplitudes, (0, 0, 1, 1))
        return amplitudes

    def shape(self, raw: Tensor) -> Tensor:
        amplitudes = self._onto_disk(raw)
        if self.changes is None:
            return amplitudes
        return shrink_to_fit(amplitudes, self._sizes(amplitudes))

    def _sizes(self, amplitudes: Tensor) -> Tensor:
        """Each jump, relative to the slew limit."""
        assert self.changes is not None
        return amplitudes.diff(dim=-2) / self.changes

    def shape_with_pullback(self, raw: Tensor) -> tuple[Tensor, Callable[[Tensor], Tensor]]:
        if not raw.is_cpu or self.changes is not None or not _is_unaltered(self):
            return super().shape_with_pullback(raw)
        # Numba is imported only now, so that commands which train nothing start sooner.
        from torchheng.engine.compiled.disk import Disk

        disk = Disk(raw, self.mask, self.ends, EDGE)
        return disk.amplitudes, disk.pullback

    def pullback(self, raw: Tensor, jacobian: Tensor) -> Tensor:
        if not has_shape_of(self, FreePulse):  # the closed form is for this shape alone
            return super().pullback(raw, jacobian)
        if self.changes is not None:
            jacobian = before_shrinking(self._onto_disk(raw), self._sizes, jacobian)
        if self.ends:
            jacobian = jacobian[:, :, 1:-1]

        # With r = |p| and n = p/r, ∂(x, y)/∂p = (sin r / r) · 1 + (cos r − sin r / r) · n nᵀ.
        points = self._points(raw).unsqueeze(1)
        radius = _radius(points)
        direction = points / radius
        sinc = EDGE * radius.sin() / radius

        by_x, by_y = jacobian.split(1, -1)
        by_radius = torch.addcmul(by_x * direction[..., :1], by_y, direction[..., 1:])
        radial = by_radius * (EDGE * radius.cos() - sinc)
        isotropic = torch.cat([by_x, by_y], -1) * (sinc * self.mask)
        return torch.addcmul(isotropic, radial, direction).flatten(2)

    def invert(self, amplitudes: Tensor) -> Tensor:
        if self.ends:
            amplitudes = amplitudes[1:-1]
        radius = amplitudes.abs().clamp(max=_LARGEST_START).asin()
        return torch.view_as_real(amplitudes.sgn() * radius).flatten()


def _is_unaltered(pulse: FreePulse) -> bool:
    return type(pulse) is FreePulse and has_shape_of(pulse, FreePulse)


def is_plain_disk(pulse: Pulse) -> bool:
    """Whether every step is its own point on the disk, with nothing held at zero or scaled down."""
    if not isinstance(pulse, FreePulse) or not _is_unaltered(pulse):
        return False
    return not pulse.ends and pulse.changes is None and bool(pulse.mask.all())


def _radius(points: Tensor) -> Tensor:
    """|p| for points (..., 2), as (..., 1). It is never quite zero."""
    squares = points.square().sum(-1, keepdim=True)
    return (squares + _TINY_SQUARE).sqrt()
