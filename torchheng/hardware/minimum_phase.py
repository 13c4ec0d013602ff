"""The phase that goes with a measured magnitude, if the response has no delay and no echo."""

import warnings
from collections.abc import Iterator

import numpy as np
from numpy.polynomial import Polynomial
from scipy.interpolate import PchipInterpolator
from scipy.ndimage import median_filter

from torchheng.errors import InputWarning
from torchheng.hardware import poles
from torchheng.hardware.causal import minimum_phase_factor
from torchheng.hardware.spectrum import Spectrum, rms

# n poles fall as the n-th power far away, and a little more slowly within a table.
_POLES_PER_POWER = 1.3
# A pole adds two coefficients to the fit. Twice as many points leave as many to test it.
_POINTS_PER_POLE = 4
# Each round weights the points by the last round's fit, which has less noise than they have.
_REWEIGHTINGS = 4
# More poles than the tails show are believed only if the misfit drops at once to a file's digits.
_ROUNDING = 1e-8
# In nepers. A fit's tails may miss by this many times their own scatter, or else by 1%.
_TAIL_MARGIN = 3
_EXACT_TAILS = 0.01
# A fitted peak may be this many times as high as the line between its neighbouring points.
_UNSEEN_PEAK = 2
# Of the peak. A zero has no logarithm, and 100 dB down is beyond any measurement.
_FLOOR = 1e-5
# Beyond the table the magnitude keeps the power law that it has from halfway to each end. A
# shorter stretch would follow the ripple.
_TAIL_START = 0.5
_STEEPEST_TAIL = 8
_CIRCLE_POINTS = 2**16
# A rate of fall is measured between distances in this ratio, on the medians of this many points.
_STRETCH = 1.5
_MEDIAN_POINTS = 5
# Of the peak. Above this a steep stretch is the flank of a resonance, and no tail.
_TAIL_LEVEL = 0.3
# Ripple of a tenth makes the power of the fall swing by this much, which is no floor.
_RIPPLE_POWER = 1
# Beyond the table, that power may change by this share, and by more the higher the table ends.
_TAIL_CHANGE = 0.25
# Of the peak. A table that ends below this has shown how it falls.
_DEEP_TAIL = 0.1
# In trials on filters of three to eight poles, noise above this misfit could hide a pole.
_HIDING_MISFIT = 5e-4
# In radians, across the band. The estimate errs on the high side.
_HARMLESS_PHASE = 0.1


def with_minimum_phase(offsets: np.ndarray, magnitudes: np.ndarray) -> np.ndarray:
    """The complex H (points,) of least delay, from |H| at rising offsets (points,) in rad/s.

    Its phase is the Hilbert transform of ln |H|, and zero at the carrier. A warning says when
    the table's tails leave that phase open.
    """
    spectrum = Spectrum(offsets, (magnitudes / magnitudes.max()).clip(_FLOOR))
    phases = _phases_of_poles(spectrum)
    if phases is None:
        phases = _hilbert_phases(spectrum)
        delay = sum(_unseen_delay(spectrum, end) for end in offsets[[0, -1]])
        if delay * spectrum.width > _HARMLESS_PHASE:
            _warn_of_open_phase()
    return magnitudes * np.exp(1j * (phases - np.interp(0, offsets, phases)))


def _phases_of_poles(spectrum: Spectrum) -> np.ndarray | None:
    """The phases of a few resonances, for which 1/|H|² is a polynomial; None for other shapes."""
    best = None
    least_misfit = previous_misfit = np.inf
    # A polynomial of high degree fits any shape, by a steep fall beyond the table, and so a delay.
    steepest = max(power for _, power in _tails(spectrum))
    plausible = max(2, int(np.ceil(_POLES_PER_POWER * steepest)))
    most = min(max(plausible, _STEEPEST_TAIL), len(spectrum.offsets) // _POINTS_PER_POLE)
    for count in range(1, most + 1):
        polynomial, misfit = _fit_inverse_power(spectrum, 2 * count)
        # The roots are conjugate pairs, and those above the axis decay in time.
        roots = np.asarray(polynomial.roots(), complex)
        decaying = roots[roots.imag > 0]
        is_better = len(decaying) == count and misfit < poles.WORTHWHILE_SHARE * least_misfit
        if count > plausible:
            is_better = is_better and misfit < _ROUNDING and previous_misfit > poles.EXACT_MISFIT
        previous_misfit = misfit
        # A peak that no point shows would turn the phase by π. Only one pole can be trusted to it.
        shown = np.interp(decaying.real, spectrum.offsets, spectrum.values)
        is_shown = (polynomial(decaying.real) * (_UNSEEN_PEAK * shown) ** 2 > 1).all()
        if is_better and (is_shown or count == 1):
            best = decaying
            least_misfit = misfit
        if least_misfit < poles.EXACT_MISFIT:
            break
    if best is None or not poles.describes(least_misfit, spectrum):
        return None
    factors = 1j * (spectrum.offsets[:, None] - best)
    # The phase follows ln |H|, so the faint tails must fit too, as far as the table knows them.
    logarithms = Spectrum(spectrum.offsets, np.log(spectrum.values))
    error = np.std(logarithms.values + np.log(np.abs(factors)).sum(1))
    if error > max(_TAIL_MARGIN * logarithms.uncertainty * rms(logarithms.values), _EXACT_TAILS):
        return None
    if least_misfit > _HIDING_MISFIT and _may_hide_poles(spectrum, len(best)):
        _warn_of_open_phase()
    return -np.angle(factors).sum(1)


def _may_hide_poles(spectrum: Spectrum, count: int) -> bool:
    """Whether a noisy table that `count` poles fit may as well have more."""
    ends_early = spectrum.values[[0, -1]].max() > _DEEP_TAIL
    return count > 2 or (count == 2 and ends_early)


def _fit_inverse_power(spectrum: Spectrum, degree: int) -> tuple[Polynomial, float]:
    """A polynomial P ≈ 1/|H|², and the relative rms error of 1/√P."""
    magnitudes = spectrum.values
    fitted = magnitudes
    for _ in range(_REWEIGHTINGS):
        # Gauss–Newton: a change δP changes 1/√P by −δP / (2 P^(3/2)).
        wanted = (3 - 2 * magnitudes / fitted) / fitted**2
        # With `full`, NumPy does not warn of a degree that the table cannot determine.
        polynomial, _ = Polynomial.fit(spectrum.offsets, wanted, degree, w=fitted**3, full=True)
        fitted = np.abs(polynomial(spectrum.offsets)).clip(_FLOOR) ** -0.5
    return polynomial, rms(fitted - magnitudes) / rms(magnitudes)


def _hilbert_phases(spectrum: Spectrum) -> np.ndarray:
    """The phases of any shape. ω = centre + scale · tan(θ/2) maps all frequencies onto a circle."""
    offsets = spectrum.offsets
    centre = (offsets[0] + offsets[-1]) / 2
    scale = (offsets[-1] - offsets[0]) / 2
    # Half a step aside, which leaves out θ = π, the infinite frequency.
    angles = 2 * np.pi * (np.fft.fftfreq(_CIRCLE_POINTS) + 0.5 / _CIRCLE_POINTS)
    omega = centre + scale * np.tan(angles / 2)
    factor = minimum_phase_factor(_extended_log_magnitude(spectrum, omega))
    phases = np.unwrap(np.angle(np.fft.fftshift(factor)))
    return np.interp(offsets, np.fft.fftshift(omega), phases)


def _extended_log_magnitude(spectrum: Spectrum, omega: np.ndarray) -> np.ndarray:
    """ln |H| at any frequencies, continued beyond each end as a power of the distance."""
    offsets = spectrum.offsets
    logarithms = np.log(spectrum.values)
    extended = PchipInterpolator(offsets, logarithms)(omega.clip(offsets[0], offsets[-1]))
    centre = _centre(spectrum)
    for end, power in _tails(spectrum):
        if power:
            extended -= power * np.log(((omega - centre) / (end - centre)).clip(1))
    return extended


def _centre(spectrum: Spectrum) -> float:
    return float(np.average(spectrum.offsets, weights=spectrum.values**2))


def _tails(spectrum: Spectrum) -> Iterator[tuple[float, float]]:
    """Each end of the table, and the power of the distance by which |H| falls towards it."""
    centre = _centre(spectrum)
    for end in spectrum.offsets[[0, -1]]:
        distances = (spectrum.offsets - centre) / (end - centre)
        tail = distances > _TAIL_START
        slope = 0.0
        if tail.sum() > 1:
            slope = np.polyfit(np.log(distances[tail]), np.log(spectrum.values[tail]), 1)[0]
        yield end, float(np.clip(-slope, 0, _STEEPEST_TAIL))


def _warn_of_open_phase() -> None:
    message = (
        "system.hardware: this magnitude does not settle the phase, since its tails end early or "
        "sink into noise, so the response's delay may be wrong; measure the phase too, or further "
        "down the tails"
    )
    warnings.warn(message, InputWarning, stacklevel=3)


def _unseen_delay(spectrum: Spectrum, end: float) -> float:
    """The seconds by which the delay would grow if one tail fell on as steeply as it ever does.

    A tail that falls as the power p(r) of the distance r adds the delay ∫ p(r) / r² dr / π.
    """
    centre = _centre(spectrum)
    reach = abs(end - centre)
    logarithms = np.log(median_filter(spectrum.values, _MEDIAN_POINTS, mode="nearest"))
    nearest = min(spectrum.width, reach / _STRETCH)
    distances = np.geomspace(nearest, reach / _STRETCH)

    def level(distance: np.ndarray) -> np.ndarray:
        return np.interp(centre + np.sign(end - centre) * distance, spectrum.offsets, logarithms)

    outer = level(_STRETCH * distances)
    powers = (level(distances) - outer) / np.log(_STRETCH)
    steepest = np.maximum.accumulate(np.where(outer < np.log(_TAIL_LEVEL), powers, 0))
    steepest[-1] = max(steepest[-1], powers[-1])
    shortfall = np.where(steepest > 0, steepest - powers - _RIPPLE_POWER, 0).clip(0)
    within = np.trapezoid(shortfall / distances**2, distances)
    change = (_TAIL_CHANGE + 2 * np.exp(outer[-1])) * max(steepest[-1], 1)
    beyond = (shortfall[-1] + change) / reach
    return float(within + beyond) / np.pi
