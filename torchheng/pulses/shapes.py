"""The built-in pulses: free piecewise-constant, phase-only and band-limited.

`quadratures` says of each control whether it has a y operator. `slew` is each control's largest
change per second, in units of its maximum, between the centres of neighbouring steps.
"""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from torchheng.errors import InputError
from torchheng.pulses.base import EDGE, Pulse, shrink_to_fit

Durations = Sequence[float] | np.ndarray


def _random_curves(restarts: int, steps: int, channels: int, seed: int) -> Tensor:
    """Curves (restarts, steps, channels) of unit variance. Restarts range from slowly varying to white."""
    generator = torch.Generator().manual_seed(seed)
    noise = torch.randn(restarts, 2 * steps, channels, generator=generator, dtype=torch.float64)
    cycles = 2.0 * (steps / 2) ** torch.rand(
        restarts, 1, 1, generator=generator, dtype=torch.float64
    )
    spectrum = torch.fft.rfft(noise, dim=1) * torch.exp(
        -((torch.arange(steps + 1)[:, None] / (2 * cycles)) ** 2)
    )
    curves = torch.fft.irfft(spectrum, dim=1)[:, :steps]
    return curves / curves.square().mean((1, 2), keepdim=True).sqrt()


def _strengths(restarts: int) -> Tensor:
    """(restarts, 1), from 1 to 0.1. Weak starts find pulses that work with the drift, which strong ones miss."""
    return 0.1 ** (torch.arange(restarts, dtype=torch.float64)[:, None] * 0.618 % 1)


def _largest_changes(durations: Durations, slew: Sequence[float] | None) -> Tensor | None:
    """The allowed change between neighbouring steps, (steps − 1, controls)."""
    widths = np.asarray(durations, float)
    return (
        None
        if slew is None or len(widths) < 2
        else torch.tensor(np.outer((widths[1:] + widths[:-1]) / 2, slew))
    )


def _free_steps(durations: Durations, zero_ends: bool) -> int:
    if zero_ends and len(durations) < 3:
        raise InputError("zero ends need at least three steps", "pulse.steps")
    return len(durations) - 2 * zero_ends


class FreePulse(Pulse):
    """Independent steps. Each is p · sin|p| / |p|, which is smooth at zero and reaches the edge of the disk."""

    mask: Tensor
    changes: Tensor | None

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
        curves = _random_curves(
            restarts, _free_steps(durations, zero_ends), 2 * len(quadratures), seed
        )
        super().__init__(durations, 0.6 * _strengths(restarts) * curves.flatten(1))
        self.ends = int(zero_ends)
        self.register_buffer(
            "mask", torch.tensor([[1, y] for y in quadratures], dtype=torch.float64), False
        )
        self.register_buffer("changes", _largest_changes(durations, slew), False)
        if (
            self.changes is not None
        ):  # start within the slew limit, where the steps move independently
            sizes = (self._disk(self.raw.detach()).diff(dim=-2).abs() / self.changes).amax((1, 2))
            self.raw.data /= sizes.clamp(min=1)[:, None]

    def _points(self, raw: Tensor) -> Tensor:
        return raw.unflatten(-1, (-1, *self.mask.shape)) * self.mask

    def _disk(self, raw: Tensor) -> Tensor:
        points = self._points(raw)
        radius = (points.square().sum(-1, keepdim=True) + 1e-30).sqrt()
        inner = torch.view_as_complex(points * (EDGE * radius.sin() / radius))
        return pad(inner, (0, 0, 1, 1)) if self.ends else inner

    def shape(self, raw: Tensor) -> Tensor:
        amplitudes = self._disk(raw)
        return (
            amplitudes
            if self.changes is None
            else shrink_to_fit(amplitudes, amplitudes.diff(dim=-2) / self.changes)
        )

    def pullback(self, raw: Tensor, jacobian: Tensor) -> Tensor:
        if self.changes is not None:
            return super().pullback(raw, jacobian)
        points = self._points(raw).unsqueeze(1)
        radius = (points.square().sum(-1, keepdim=True) + 1e-30).sqrt()
        unit, sinc = points / radius, EDGE * radius.sin() / radius
        x, y = (jacobian[:, :, 1:-1] if self.ends else jacobian).split(1, -1)
        radial = torch.addcmul(x * unit[..., :1], y, unit[..., 1:]) * (EDGE * radius.cos() - sinc)
        return torch.addcmul(torch.cat([x, y], -1) * (sinc * self.mask), radial, unit).flatten(2)

    def invert(self, amplitudes: Tensor) -> Tensor:
        inner = amplitudes[1:-1] if self.ends else amplitudes
        # At the very edge a step's amplitude has no gradient, so it starts just inside.
        return torch.view_as_real(inner.sgn() * inner.abs().clamp(max=1 - 1e-6).asin()).flatten()


class PhasePulse(Pulse):
    """Full amplitude throughout, with a free phase in each step."""

    turns: Tensor | None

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
            raise InputError(
                "a phase-only pulse needs a y operator on every control", "pulse.shape"
            )
        if zero_ends and slew is not None:
            raise InputError(
                "a phase-only pulse jumps from its zero ends to full amplitude; drop one",
                "pulse.slew",
            )
        curves = _random_curves(restarts, _free_steps(durations, zero_ends), len(quadratures), seed)
        super().__init__(durations, (2.0 if slew is None else 0.6) * curves.flatten(1))
        self.ends, self.controls = int(zero_ends), len(quadratures)
        changes = _largest_changes(durations, slew)
        self.register_buffer(
            "turns", None if changes is None else 2 * (changes / 2).clamp(max=1).asin(), False
        )

    def shape(self, raw: Tensor) -> Tensor:
        phases = raw.unflatten(-1, (-1, self.controls))
        if self.turns is not None:
            phases = torch.cat(
                [phases[..., :1, :], self.turns * phases[..., 1:, :].sin()], -2
            ).cumsum(-2)
        return pad(EDGE * torch.complex(phases.cos(), phases.sin()), (0, 0, self.ends, self.ends))

    def invert(self, amplitudes: Tensor) -> Tensor:
        inner = amplitudes[1:-1] if self.ends else amplitudes
        if self.turns is None:
            return inner.angle().flatten()
        increments = ((inner[1:] * inner[:-1].conj()).angle() / self.turns).clamp(-0.999, 0.999)
        return torch.cat([inner[:1].angle(), increments.asin()]).flatten()


class SmoothPulse(Pulse):
    """A cosine series (a sine series, with zero ends) that has no frequency above `bandwidth` (rad/s)."""

    basis: Tensor
    mask: Tensor
    changes: Tensor | None

    def __init__(
        self,
        durations: Durations,
        quadratures: Sequence[bool] = (True,),
        *,
        bandwidth: float,
        restarts: int = 1,
        seed: int = 0,
        zero_ends: bool = False,
        slew: Sequence[float] | None = None,
    ) -> None:
        widths = np.asarray(durations, float)
        centres = np.cumsum(widths) - widths / 2
        free = _free_steps(durations, zero_ends)
        start, length = (centres[0], centres[-1] - centres[0]) if zero_ends else (0.0, widths.sum())
        harmonics = np.arange(
            int(zero_ends), min(int(bandwidth * length / np.pi + 1e-9), free) + 1
        )[:free]
        if not len(harmonics):
            raise InputError(
                "the band is too narrow for half a cycle within the pulse", "pulse.bandwidth"
            )
        basis = (np.sin if zero_ends else np.cos)(
            np.pi * np.outer((centres - start) / length, harmonics)
        )
        if zero_ends:
            basis[[0, -1]] = 0
        shape, generator = (
            (restarts, 2 * len(harmonics) * len(quadratures)),
            torch.Generator().manual_seed(seed),
        )
        super().__init__(
            widths,
            torch.randn(shape, generator=generator, dtype=torch.float64)
            * 0.45
            / len(harmonics) ** 0.5,
        )
        self.register_buffer("basis", torch.tensor(basis), False)
        self.register_buffer(
            "mask", torch.tensor([[1, y] for y in quadratures], dtype=torch.float64), False
        )
        self.register_buffer("changes", _largest_changes(durations, slew), False)

    def shape(self, raw: Tensor) -> Tensor:
        curves = self.basis @ raw.unflatten(-1, (self.basis.shape[1], -1))
        amplitudes = torch.view_as_complex(curves.unflatten(-1, self.mask.shape) * self.mask)
        if self.changes is None:
            return shrink_to_fit(amplitudes, amplitudes)
        return shrink_to_fit(
            amplitudes, torch.cat([amplitudes, amplitudes.diff(dim=-2) / self.changes], -2)
        )

    def invert(self, amplitudes: Tensor) -> Tensor:
        return (torch.linalg.pinv(self.basis) @ torch.view_as_real(amplitudes).flatten(1)).flatten()
