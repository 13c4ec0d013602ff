"""A table of a frequency response H(ω), for which exp(iωt) comes out as H(ω) exp(iωt)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import make_interp_spline


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Complex `values` (points,) at rising `offsets` (points,) from the carrier, in rad/s."""

    offsets: np.ndarray
    values: np.ndarray

    @property
    def reach(self) -> float:
        """The distance from the carrier to the further end of the table, in rad/s."""
        return float(np.abs(self.offsets).max())

    @property
    def width(self) -> float:
        """∫ |H|² dω / (π max |H|²) in rad/s, which is W for the single pole 1 / (1 + iω/W)."""
        power = np.abs(self.values) ** 2
        return float(np.trapezoid(power, self.offsets) / (np.pi * power.max()))

    @cached_property
    def group_delay(self) -> float:
        """The mean of −dφ/dω, weighted by power: when the impulse response has its energy."""
        products = self.values[1:] * self.values[:-1].conj()
        weights = np.abs(products)
        span = weights @ np.diff(self.offsets)
        return float(-(weights @ np.angle(products)) / span) if span else 0.0

    def advanced(self, seconds: float) -> "Spectrum":
        """The same response, that much earlier."""
        return Spectrum(self.offsets, self.values * np.exp(1j * self.offsets * seconds))

    def interpolated(self, offsets: np.ndarray) -> np.ndarray:
        """H between the points by a cubic spline. Beyond the ends it is held."""
        # A delay winds the phase, which a spline would cut across, so it is taken out first.
        unwound = self.advanced(self.group_delay)
        spline = make_interp_spline(self.offsets, unwound.values)
        inside = offsets.clip(self.offsets[0], self.offsets[-1])
        return spline(inside) * np.exp(-1j * offsets * self.group_delay)

    @cached_property
    def uncertainty(self) -> float:
        """The rms error, relative to the rms of H, with which every other point predicts the rest.

        It measures the table's noise and its coarseness together.
        """
        known = Spectrum(self.offsets[::2], self.values[::2])
        errors = known.interpolated(self.offsets[1:-1:2]) - self.values[1:-1:2]
        return rms(errors) / rms(self.values) if errors.any() else 0.0


def rms(values: np.ndarray) -> float:
    """The root of the mean of |values|²."""
    return float(np.sqrt(np.mean(np.abs(values) ** 2)))
