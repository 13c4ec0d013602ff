"""A frequency response as a few poles behind a delay.

    H(ω) = exp(−iωτ) Σₖ rₖ / (iω − pₖ),    h(t) = Σₖ rₖ exp(pₖ (t − τ)) for t ≥ τ

Resonators and filters have this form. It is causal, and it holds between the points of a coarse
table and beyond its ends, where interpolation knows nothing.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar

from torchheng.hardware.base import DECAY_TIMES
from torchheng.hardware.spectrum import Spectrum, rms

_MOST_POLES = 6
# A pole and its residue take up two points. Twice that leaves as many to test the fit.
_POINTS_PER_POLE = 4
# Exact data need one round of vector fitting, and noisy data settle in a few.
_RELOCATIONS = 4
# A longer table is thinned to about this many points for the fit, which is then judged on all.
_FITTED_POINTS = 200

# Misfits are rms errors relative to the rms of H. Below this one, the table's rounding is all.
EXACT_MISFIT = 2e-5
# Above this one a fit is no description of the table, however noisy that is.
WORST_MISFIT = 0.1
# One more pole, or a delay, must cut the misfit to this share. Fitting the noise gains less.
WORTHWHILE_SHARE = 0.6

# The delay is sought within this many response times, 1 / width, before the group delay.
_DELAY_SPAN = 5
_DELAY_TRIALS = 11
# In response times.
_DELAY_TOLERANCE = 1e-6
# In units of the table's reach. The table says nothing about a pole that is further away.
_FURTHEST_POLE = 20
# Beyond the table, a fit may reach this many times the table's largest gain.
_LARGEST_UNSEEN_GAIN = 1.5

# Straight lines between samples 1/50 rad apart miss an exponential by (1/50)² / 8 = 5e-5.
_SAMPLES_PER_RADIAN = 50
# A pole that needs more turns through 300 cycles as it decays, which is a fit to one stray point.
_MOST_SAMPLES = 100_000


@dataclass(frozen=True, eq=False)
class PoleModel:
    """The poles pₖ and residues rₖ in 1/s, the delay τ in seconds, and the relative rms misfit."""

    poles: np.ndarray
    residues: np.ndarray
    delay: float
    misfit: float

    def __call__(self, offsets: np.ndarray) -> np.ndarray:
        """H at offsets (points,) in rad/s."""
        undelayed = _fractions(offsets, self.poles) @ self.residues
        return undelayed * np.exp(-1j * offsets * self.delay)

    def sample_counts(self) -> np.ndarray:
        """How many samples each pole's exponential needs until it has died away."""
        radians = DECAY_TIMES * np.abs(self.poles) / -self.poles.real
        return np.ceil(_SAMPLES_PER_RADIAN * radians)

    def impulse_response(self) -> tuple[np.ndarray, np.ndarray]:
        """Rising times from zero, and h at those times."""
        grids = []
        for pole, count in zip(self.poles, self.sample_counts(), strict=True):
            grids.append(np.linspace(0, DECAY_TIMES / -pole.real, int(count)))
        times = np.unique(self.delay + np.concatenate(grids))
        impulse = np.exp((times - self.delay)[:, None] * self.poles) @ self.residues
        if not self.delay:
            return times, impulse
        # h may jump at its onset, so the last zero lies just before it.
        just_before = self.delay * (1 - 1e-9)
        return np.r_[0, just_before, times], np.r_[0, 0, impulse]


def fit_poles(spectrum: Spectrum) -> PoleModel | None:
    """The simplest model that describes the table as well as a spline does, if there is one."""
    best = None
    for model in _candidates(_thinned(spectrum)):
        is_better = best is None or model.misfit < WORTHWHILE_SHARE * best.misfit
        if is_better and _is_plausible(model, spectrum):
            best = model
            if best.misfit < EXACT_MISFIT:
                break
    if best is None:
        return None
    misfit = rms(best(spectrum.offsets) - spectrum.values) / rms(spectrum.values)
    return best if describes(misfit, spectrum) else None


def describes(misfit: float, spectrum: Spectrum) -> bool:
    """Whether a fit with this relative rms error is as good as the table itself."""
    return misfit < np.clip(spectrum.uncertainty, EXACT_MISFIT, WORST_MISFIT)


def _candidates(spectrum: Spectrum) -> Iterator[PoleModel]:
    """Fits from the simplest up."""
    most_poles = min(_MOST_POLES, len(spectrum.offsets) // _POINTS_PER_POLE)
    for count in range(1, most_poles + 1):
        yield _fit(spectrum, count, delay=0.0)
        yield _fit_with_delay(spectrum, count)


def _thinned(spectrum: Spectrum) -> Spectrum:
    """Fewer points: half of them evenly spread, and half where the power is."""
    count = len(spectrum.offsets)
    if count <= _FITTED_POINTS:
        return spectrum
    power = np.abs(spectrum.values) ** 2
    shares = np.cumsum(power / power.sum() + 1 / count)
    chosen = np.unique(np.searchsorted(shares, np.linspace(0, shares[-1], _FITTED_POINTS)))
    return Spectrum(spectrum.offsets[chosen], spectrum.values[chosen])


def _fractions(offsets: np.ndarray, poles: np.ndarray) -> np.ndarray:
    """1 / (iω − p), of shape (points, poles)."""
    return 1 / (1j * offsets[:, None] - poles)


def _fit(spectrum: Spectrum, count: int, delay: float) -> PoleModel:
    """Vector fitting (Gustavsen and Semlyen, 1999) of `count` stable poles behind a given delay.

    With trial poles q, the condition Σ r/(iω − q) = H · (1 + Σ c/(iω − q)) is linear in r and c.
    The zeros of the bracket are better poles.
    """
    offsets = spectrum.offsets
    values = spectrum.advanced(delay).values
    width = spectrum.width
    peak = offsets[np.abs(values).argmax()]
    poles = -width + 1j * (peak + width * (np.arange(count) - (count - 1) / 2))
    for _ in range(_RELOCATIONS):
        fractions = _fractions(offsets, poles)
        unknowns = np.linalg.lstsq(np.c_[fractions, -values[:, None] * fractions], values)[0]
        zeros = np.linalg.eigvals(np.diag(poles) - unknowns[count:])
        # A growing pole is mirrored, and one on the axis is moved just off it.
        poles = -np.abs(zeros.real).clip(1e-9 * width) + 1j * zeros.imag
    fractions = _fractions(offsets, poles)
    residues = np.linalg.lstsq(fractions, values)[0]
    return PoleModel(poles, residues, delay, rms(fractions @ residues - values) / rms(values))


def _fit_with_delay(spectrum: Spectrum, count: int) -> PoleModel:
    """The fit at the best delay, such as that of a cable."""
    response_time = 1 / spectrum.width
    latest = max(spectrum.group_delay, 0) / response_time
    trials = np.linspace(max(latest - _DELAY_SPAN, 0), latest, _DELAY_TRIALS)

    def squared_misfit(delay: float) -> float:
        return _fit(spectrum, count, delay * response_time).misfit ** 2

    best = int(np.argmin([squared_misfit(trial) for trial in trials]))
    bounds = (trials[max(best - 1, 0)], trials[min(best + 1, _DELAY_TRIALS - 1)])
    found = minimize_scalar(squared_misfit, bounds=bounds, options={"xatol": _DELAY_TOLERANCE})
    return _fit(spectrum, count, found.x * response_time)


def _is_plausible(model: PoleModel, spectrum: Spectrum) -> bool:
    """Whether the model invents nothing large or long-lived that the table does not show."""
    reach = spectrum.reach
    if np.abs(model.poles).max() > _FURTHEST_POLE * reach:
        return False
    if model.sample_counts().max() > _MOST_SAMPLES:
        return False
    probes = np.r_[model.poles.imag, reach * np.linspace(-_FURTHEST_POLE, _FURTHEST_POLE, 400)]
    unseen = probes[(probes < spectrum.offsets[0]) | (probes > spectrum.offsets[-1])]
    largest = np.abs(spectrum.values).max()
    return bool(np.abs(model(unseen)).max() <= _LARGEST_UNSEEN_GAIN * largest)
