"""Stationary Gaussian noise on parameters.

Spectra are one-sided in ordinary frequency: the variance is ∫ S(f) df over f from 0 to ∞.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

_WHITE_RATE = (
    1e18  # 1/s; far beyond any pulse, and both the cost and the trajectories are exact at any rate
)


@dataclass(frozen=True)
class OrnsteinUhlenbeck:
    """The correlation variance · exp(−rate |t|)."""

    variance: float
    rate: float

    @classmethod
    def white(cls, density: float) -> "OrnsteinUhlenbeck":
        """The flat spectrum S(f) = density."""
        return cls(density * _WHITE_RATE / 4, _WHITE_RATE)

    def density(self, omega: np.ndarray) -> np.ndarray:
        """S at the angular frequencies `omega`."""
        return 4 * self.variance * self.rate / (self.rate**2 + omega**2)


@dataclass(frozen=True, eq=False)
class Spectrum:
    """S at rising angular frequencies, a power law between positive points, and zero outside."""

    omegas: np.ndarray
    densities: np.ndarray

    def density(self, omega: np.ndarray) -> np.ndarray:
        """S at the angular frequencies `omega`."""
        i = np.clip(np.searchsorted(self.omegas, omega) - 1, 0, len(self.omegas) - 2)
        (w0, w1), (s0, s1) = self.omegas[[i, i + 1]], self.densities[[i, i + 1]]
        with np.errstate(all="ignore"):
            power_law = s0 * (s1 / s0) ** (np.log(omega / w0) / np.log(w1 / w0))
        values = np.where(
            (w0 > 0) & (s0 > 0) & (s1 > 0), power_law, s0 + (s1 - s0) * (omega - w0) / (w1 - w0)
        )
        return np.where((omega >= self.omegas[0]) & (omega <= self.omegas[-1]), values, 0.0)

    def lines(self, duration: float, fastest: float) -> tuple[np.ndarray, np.ndarray]:
        """Frequencies and variances with correlation Σ variance · cos(ωt) over `duration`.

        Bins resolve 1/duration up to well past `fastest`, the quickest rotation of the toggling
        frame, and widen above. Two lines in each bin keep its power, centre and width.
        """
        low, high = self.omegas[[0, -1]]
        knee = 2 * fastest + 50 / duration
        edges = np.concatenate(
            [
                2.0 ** np.arange(-12, 0) / duration,
                np.arange(1 / duration, min(knee, high), 1 / duration),
            ]
            + [knee * 1.02 ** np.arange(max(0, np.log(high / knee) / np.log(1.02)))]
        )
        edges = np.unique(np.clip(np.append(edges, [low, high]), low, high))
        decades = np.geomspace(max(low, high * 1e-18), high, 400)
        cells = np.unique(np.clip(np.concatenate([edges, self.omegas, decades]), low, high))
        nodes, weights = np.polynomial.legendre.leggauss(4)
        points = (cells[:-1, None] + np.diff(cells)[:, None] * (nodes + 1) / 2).ravel()
        power = self.density(points) * np.outer(np.diff(cells), weights).ravel() / (4 * np.pi)
        bins = np.clip(np.searchsorted(edges, points) - 1, 0, None)
        total = np.bincount(bins, power)
        share = power / np.where(total > 0, total, 1)[bins]
        centre = np.bincount(bins, share * points)
        width = np.sqrt(np.bincount(bins, share * (points - centre[bins]) ** 2))
        keep = np.tile(total > 0, 2)
        return np.abs(np.concatenate([centre - width, centre + width]))[keep], np.tile(
            total / 2, 2
        )[keep]


@dataclass(frozen=True)
class NoiseSource:
    """One random process, independent of the others, added to each parameter times its loading."""

    loadings: Mapping[str, float]
    process: OrnsteinUhlenbeck | Spectrum
