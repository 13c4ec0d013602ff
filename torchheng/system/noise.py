"""Stationary noise on parameters.

Spectra are one-sided in ordinary frequency: the variance is ∫ S(f) df over f from 0 to ∞. A
variance is in the square of the noisy parameter's unit, and S in that per hertz.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import ceil, expm1, hypot, log

import numpy as np

from torchheng.system.parameters import Uniform

# The rate (1/s) that stands for white noise. It is far beyond any pulse, and both the cost and the
# trajectories are exact at any rate.
_WHITE_RATE = 1e18
# Gauss nodes on a range of rates. They give the mean spectrum to about 1e-4 at every frequency.
_LEAST_RATES = 3
_RATES_PER_E_FOLD = 1.2

# Noise slower than 1/duration is almost static, so it is binned by octaves, down this many.
_SLOW_OCTAVES = 12
# Bins are 1/duration wide up to twice the fastest rotation, and for this many more. The margin
# covers the width that a finite pulse gives each resonance.
_MARGIN_BINS = 50
# Above that the response to noise only falls off, so each bin ends this factor above its start.
_BIN_GROWTH = 1.02

# A power law changes quickly at low frequencies, so its integral is also cut at this many points,
# evenly on a logarithmic axis. They reach down to this fraction of the top frequency at most.
_LOGARITHMIC_CUTS = 400
_LOWEST_CUT = 1e-18
# Between two cuts S is smooth and changes little, so a short Gauss rule is enough.
_GAUSS_NODES = 4


@dataclass(frozen=True, eq=False)
class Lorentzian:
    """Noise with the correlation variance · exp(−rate |t|), for a rate in 1/s.

    With a `top_rate`, each run of the experiment has one rate between `rate` and that, evenly on a
    logarithmic axis. Sources that share the process share that rate.
    """

    variance: float
    rate: float
    top_rate: float | None = None

    def exponentials(self) -> tuple[np.ndarray, np.ndarray]:
        """Rates and variances, whose exponentials add up to the mean correlation over the range."""
        if self.top_rate is None:
            return np.array([self.rate]), np.array([self.variance])
        logarithms = Uniform(log(self.rate), log(self.top_rate))
        count = _LEAST_RATES + ceil(_RATES_PER_E_FOLD * (logarithms.high - logarithms.low))
        nodes, weights = logarithms.quadrature(count)
        return np.exp(nodes), self.variance * weights

    def density(self, omega: np.ndarray) -> np.ndarray:
        """S at the angular frequencies `omega` (rad/s), in their shape."""
        rates, variances = self.exponentials()
        # Static noise has all of its power at ω = 0, and no density.
        squares = np.maximum(rates**2 + omega[..., None] ** 2, 1e-300)
        return (4 * rates / squares) @ variances

    @property
    def is_white(self) -> bool:
        """Whether its variance stands for an infinite one."""
        return self.rate >= _WHITE_RATE

    def deviation(self, duration: float) -> float:
        """Roughly the size of its mean over this many seconds."""
        return (self.variance / (1 + self.rate * duration / 2)) ** 0.5

    def decorrelation(self, lag: float) -> float:
        """1 − C(lag) / C(0) at its highest rate, for a lag in seconds."""
        return -expm1(-(self.top_rate or self.rate) * lag)


class OrnsteinUhlenbeck(Lorentzian):
    """Gaussian noise with an exponential correlation."""

    @classmethod
    def white(cls, density: float) -> "OrnsteinUhlenbeck":
        """The flat spectrum S(f) = density."""
        # Far below the rate, S = 4 · variance / rate.
        return cls(variance=density * _WHITE_RATE / 4, rate=_WHITE_RATE)


class Telegraph(Lorentzian):
    """Noise that jumps between ±√variance at random times, on average rate/2 times a second."""


@dataclass(frozen=True, eq=False)
class Spectrum:
    """A tabulated spectrum: a power law between positive points, and zero outside the table.

    Attributes:
        omegas: Rising angular frequencies in rad/s, (points,).
        densities: S at each of them, (points,).
    """

    omegas: np.ndarray
    densities: np.ndarray
    is_white = False

    def density(self, omega: np.ndarray) -> np.ndarray:
        """S at the angular frequencies `omega` (rad/s), in their shape."""
        # Each ω lies between two points of the table, (w0, s0) and (w1, s1).
        left = np.searchsorted(self.omegas, omega) - 1
        left = np.clip(left, 0, len(self.omegas) - 2)
        w0, w1 = self.omegas[[left, left + 1]]
        s0, s1 = self.densities[[left, left + 1]]

        # No power law passes through a zero, so a straight line stands in there.
        with np.errstate(all="ignore"):
            log_fraction = np.log(omega / w0) / np.log(w1 / w0)
            power_law = s0 * (s1 / s0) ** log_fraction
        straight_line = s0 + (s1 - s0) * (omega - w0) / (w1 - w0)
        is_positive = (w0 > 0) & (s0 > 0) & (s1 > 0)
        values = np.where(is_positive, power_law, straight_line)

        in_table = (omega >= self.omegas[0]) & (omega <= self.omegas[-1])
        return np.where(in_table, values, 0.0)

    def deviation(self, duration: float) -> float:
        """Roughly the size of its mean over this many seconds."""
        omegas, powers = self._quadrature(self.omegas)
        return float(powers @ (1 / (1 + (omegas * duration / 2) ** 2))) ** 0.5

    def decorrelation(self, lag: float) -> float:
        """1 − C(lag) / C(0), for a lag in seconds. What turns by over π/2 counts as lost."""
        omegas, powers = self._quadrature(self.omegas)
        lost = 1 - np.cos(np.minimum(omegas * lag, np.pi / 2))
        return float(powers @ lost / powers.sum()) if powers.any() else 0.0

    def lines(self, duration: float, fastest: float) -> tuple[np.ndarray, np.ndarray]:
        """Frequencies (rad/s) and variances, each (lines,), for a correlation Σ variance · cos(ωt).

        It matches the spectrum's over `duration` seconds. Bins resolve 1/duration up to well past
        `fastest`, the quickest rotation of the toggling frame in rad/s, and widen above. Two lines
        in each bin keep its power, centre and width.
        """
        edges = self._bin_edges(duration, fastest)
        omegas, powers = self._quadrature(edges)
        bins = np.clip(np.searchsorted(edges, omegas) - 1, 0, None)

        bin_power = np.bincount(bins, powers)
        has_power = bin_power > 0
        shares = powers / np.where(has_power, bin_power, 1)[bins]
        centre = np.bincount(bins, shares * omegas)
        width = np.sqrt(np.bincount(bins, shares * (omegas - centre[bins]) ** 2))

        # The cosine is even, so a line that falls below zero is reflected.
        frequencies = np.abs(np.concatenate([centre - width, centre + width]))
        variances = np.tile(bin_power / 2, 2)
        kept = np.tile(has_power, 2)
        return frequencies[kept], variances[kept]

    def _bin_edges(self, duration: float, fastest: float) -> np.ndarray:
        """Rising frequencies that cut the table's band into bins: octaves, even, then widening."""
        low, high = self.omegas[[0, -1]]
        resolution = 1 / duration
        knee = 2 * fastest + _MARGIN_BINS / duration

        octaves = 2.0 ** np.arange(-_SLOW_OCTAVES, 0) / duration
        even = np.arange(resolution, min(knee, high), resolution)
        widening_count = max(0, np.log(high / knee) / np.log(_BIN_GROWTH))
        widening = knee * _BIN_GROWTH ** np.arange(widening_count)

        edges = np.concatenate([octaves, even, widening, [low, high]])
        return np.unique(np.clip(edges, low, high))

    def _quadrature(self, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Frequencies, and the variance that each stands for, by a rule that straddles no edge."""
        low, high = self.omegas[[0, -1]]
        logarithmic = np.geomspace(max(low, high * _LOWEST_CUT), high, _LOGARITHMIC_CUTS)
        cuts = np.concatenate([edges, self.omegas, logarithmic])
        cuts = np.unique(np.clip(cuts, low, high))
        widths = np.diff(cuts)

        nodes, weights = np.polynomial.legendre.leggauss(_GAUSS_NODES)
        omegas = (cuts[:-1, None] + widths[:, None] * (nodes + 1) / 2).ravel()
        # S df = S dω / 2π, and the Gauss weights add up to 2.
        powers = self.density(omegas) * np.outer(widths, weights).ravel() / (4 * np.pi)
        return omegas, powers


@dataclass(frozen=True)
class NoiseSource:
    """One random process, independent of the others, added to each parameter times its loading."""

    loadings: Mapping[str, float]
    process: Lorentzian | Spectrum


def deviations(sources: Sequence[NoiseSource], duration: float) -> dict[str, float]:
    """Roughly how far the noise moves each parameter, on average over this many seconds."""
    sizes: dict[str, float] = {}
    for source in sources:
        deviation = source.process.deviation(duration)
        for name, loading in source.loadings.items():
            sizes[name] = hypot(sizes.get(name, 0.0), loading * deviation)
    return sizes
