"""The band-limited pulse: a short Fourier series, sampled at the centres of the steps."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from torchheng.errors import InputError
from torchheng.pulses.base import Durations, Pulse, has_shape_of
from torchheng.pulses.constraints import (
    before_shrinking,
    free_steps,
    largest_changes,
    quadrature_mask,
    shrink_to_fit,
)

# About the root-mean-square amplitude of a start. Its peaks then lie near the limit of 1.
_START_AMPLITUDE = 0.45
# Keeps a harmonic that lies exactly on the band's edge from being lost to rounding.
_EDGE_TOLERANCE = 1e-9


class SmoothPulse(Pulse):
    """A pulse whose envelope has no frequency above a bandwidth.

    The raw numbers are the real and imaginary parts of the cₖ in

        x + iy = Σ cₖ cos(πkt/T),   over k ≥ 0 with πk/T ≤ bandwidth

    where T is the pulse's duration and t the centre of a step. With zero ends it is a sine series
    from the first centre to the last. Each control is then scaled down as a whole until it keeps
    its amplitude and slew limits, which adds no frequency.

    Args:
        durations: The length of each step in seconds, (steps,).
        quadratures: For each control, whether it has a y operator. One without stays real.
        bandwidth: The highest frequency in rad/s.
        restarts: The number of random starting pulses.
        seed: The seed of those starts.
        zero_ends: Whether the first and last steps are held at zero.
        slew: Each control's largest change per second, in units of its maximum, between the
            centres of neighbouring steps. None is no limit.

    Raises:
        InputError: If zero ends are asked of fewer than three steps, or of a band that is too
            narrow for half a cycle within the pulse.

    Example:
        Within 5 MHz, a pulse of 100 ns has room for a constant and for half a cycle:

        >>> import torch
        >>> from torchheng.pulses import SmoothPulse
        >>> pulse = SmoothPulse([50e-9] * 2, bandwidth=2 * torch.pi * 5e6)
        >>> raw = torch.tensor([0.0, 0.0, 0.5, 0.0], dtype=torch.float64)  # c₀ = 0, c₁ = 1/2
        >>> pulse.shape(raw)[:, 0].real.round(decimals=4).tolist()  # ±cos(π/4) / 2
        [0.3536, -0.3536]
    """

    basis: Tensor  # (steps, harmonics)
    mask: Tensor  # (controls, 2)
    changes: Tensor | None  # the slew limit between steps, (steps − 1, controls)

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
        basis = _fourier_basis(widths, bandwidth, zero_ends)
        harmonics = basis.shape[1]

        size = 2 * harmonics * len(quadratures)
        generator = torch.Generator().manual_seed(seed)
        noise = torch.randn((restarts, size), generator=generator, dtype=torch.float64)
        # The harmonics add in quadrature.
        super().__init__(widths, noise * _START_AMPLITUDE / harmonics**0.5)

        self.register_buffer("basis", torch.tensor(basis), persistent=False)
        self.register_buffer("mask", quadrature_mask(quadratures), persistent=False)
        self.register_buffer("changes", largest_changes(durations, slew), persistent=False)

    def _series(self, raw: Tensor) -> Tensor:
        """The amplitudes before any limit, (..., steps, controls)."""
        harmonics = self.basis.shape[1]
        curves = self.basis @ raw.unflatten(-1, (harmonics, -1))
        quadratures = curves.unflatten(-1, self.mask.shape) * self.mask
        return torch.view_as_complex(quadratures)

    def _sizes(self, amplitudes: Tensor) -> Tensor:
        """Each amplitude and each jump, relative to its limit."""
        if self.changes is None:
            return amplitudes
        jumps = amplitudes.diff(dim=-2) / self.changes
        return torch.cat([amplitudes, jumps], -2)

    def shape(self, raw: Tensor) -> Tensor:
        amplitudes = self._series(raw)
        return shrink_to_fit(amplitudes, self._sizes(amplitudes))

    def pullback(self, raw: Tensor, jacobian: Tensor) -> Tensor:
        if not has_shape_of(self, SmoothPulse):  # the closed form is for this shape alone
            return super().pullback(raw, jacobian)
        in_series = before_shrinking(self._series(raw), self._sizes, jacobian)
        in_coefficients = (in_series.flatten(3).mT @ self.basis).mT
        return (in_coefficients * self.mask.flatten()).flatten(2)

    def invert(self, amplitudes: Tensor) -> Tensor:
        curves = torch.view_as_real(amplitudes).flatten(1)
        coefficients = torch.linalg.pinv(self.basis) @ curves
        return coefficients.flatten()


def _fourier_basis(widths: np.ndarray, bandwidth: float, zero_ends: bool) -> np.ndarray:
    """Each harmonic within the band at the centre of each step, (steps, harmonics)."""
    steps = free_steps(widths, zero_ends)
    centres = np.cumsum(widths) - widths / 2
    if zero_ends:
        start = centres[0]
        length = centres[-1] - centres[0]
        lowest = 1
    else:
        start = 0.0
        length = widths.sum()
        lowest = 0

    # More harmonics than free steps could not be told apart.
    highest = min(int(bandwidth * length / np.pi + _EDGE_TOLERANCE), steps)
    harmonics = np.arange(lowest, highest + 1)[:steps]
    if not len(harmonics):
        reason = "the band is too narrow for half a cycle within the pulse"
        raise InputError(reason, "pulse.bandwidth")

    angles = np.pi * np.outer((centres - start) / length, harmonics)
    if not zero_ends:
        return np.cos(angles)
    basis = np.sin(angles)
    basis[[0, -1]] = 0  # sin(πk) is zero only to rounding
    return basis
