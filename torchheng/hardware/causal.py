"""The causal impulse response that comes nearest to a table of any frequency response.

A plain inverse transform of a table that ends somewhere rings before time zero. Keeping the ringing
adds a delay, and cutting it spoils the table. Here the response beyond the table is left free, to
be whatever makes the whole causal. That is a Wiener–Hopf problem: the causal G that minimises
∫ |M|² |G − H|² dω, where M and 1/M are causal, is [M H]₊ / M, and [ ]₊ keeps the times from zero.
"""

import numpy as np
from scipy.fft import next_fast_len

from torchheng.hardware.spectrum import Spectrum

# The transform covers this many times the table's reach, which makes the time samples close.
_OVERSAMPLING = 16
# It has this many points in the table's finest spacing, so that no tail wraps round in time.
_POINTS_PER_SPACING = 2
# But from the carrier to the reach it has enough to resolve the fade, and few enough to be quick.
_FEWEST_POINTS = 256
_MOST_POINTS = 8192
# The table's weight fades out over this share of its span at each end. A hard edge would ring.
_FADE = 0.05
# The weight that holds G near zero beyond the table. A smaller one would amplify the noise more.
_OUTER_WEIGHT = 1e-5
# Of the weighted energy: more than this before time zero, besides noise, is not causal.
_EARLY_ENERGY = 1e-3
# Such a table is delayed until only this much is cut.
_CUT_ENERGY = 1e-6
# Times the median power of the noise, which is 0.7 of its mean. Below this, a tail is noise.
_NOISE_MARGIN = 5
# The response is kept until its step response stays this near to 1.
_END_TOLERANCE = 1e-4


def minimum_phase_factor(log_magnitude: np.ndarray) -> np.ndarray:
    """The causal M with a causal inverse, from ln |M| on the frequencies of an FFT of even size."""
    cepstrum = np.fft.ifft(log_magnitude)
    half = len(cepstrum) // 2
    # ln M is causal too, so the negative times of its even part fold onto the positive ones.
    cepstrum[1:half] *= 2
    cepstrum[half + 1 :] = 0
    return np.exp(np.fft.fft(cepstrum))


def causal_response(spectrum: Spectrum) -> tuple[np.ndarray, np.ndarray, float]:
    """Times from zero, h at those times, and the delay in seconds that had to be added, if any."""
    points = _POINTS_PER_SPACING * spectrum.reach / np.diff(spectrum.offsets).min()
    half = _OVERSAMPLING * next_fast_len(int(np.clip(points, _FEWEST_POINTS, _MOST_POINTS)))
    spacing = np.pi / (_OVERSAMPLING * spectrum.reach)
    omega = 2 * np.pi * np.fft.fftfreq(2 * half, spacing)

    # h is a sum of triangles, of which the first peaks one spacing after time zero.
    triangle = np.sinc(omega * spacing / (2 * np.pi)) ** 2 * np.exp(-1j * omega * spacing)
    trust = _table_weight(spectrum, omega)
    weight = trust + _OUTER_WEIGHT
    wanted = spectrum.interpolated(omega) / triangle * trust / weight

    factor = minimum_phase_factor(np.log(weight) / 2)
    weighted = np.fft.fftshift(np.fft.ifft(factor * wanted))
    early = _samples_too_early(weighted, spectrum.uncertainty)
    # The table's spacing resolves the times within this many samples of zero.
    resolved = min(half, int(np.pi / (np.median(np.diff(spectrum.offsets)) * spacing)))
    before = weighted[half - resolved : half]
    causal = np.fft.fft(_above_noise(weighted[half - early :], before), 2 * half)
    impulse = _until_settled(np.fft.ifft(causal / factor)[:half])
    return np.arange(len(impulse)) * spacing, impulse, early * spacing


def _table_weight(spectrum: Spectrum, omega: np.ndarray) -> np.ndarray:
    """1 within the table and 0 beyond it, with a fade whose logarithm is smooth too."""
    low, high = spectrum.offsets[[0, -1]]
    # The carrier itself never lies in the fade.
    lower_fade = min(_FADE * (high - low), -low)
    upper_fade = min(_FADE * (high - low), high)
    depth = np.minimum((omega - low) / lower_fade, (high - omega) / upper_fade).clip(0, 1)
    return _OUTER_WEIGHT ** (np.cos(np.pi / 2 * depth) ** 2) - _OUTER_WEIGHT


def _samples_too_early(weighted: np.ndarray, uncertainty: float) -> int:
    """By how many samples a response, with time zero in its middle, begins before zero."""
    half = len(weighted) // 2
    energy = np.cumsum(np.abs(weighted) ** 2)
    energy /= energy[-1]
    # A quarter of the energy is too early even for the noisiest table.
    noise = min(uncertainty**2, 0.25)
    if energy[half - 1] <= _EARLY_ENERGY + noise:
        return 0
    return half - int(np.argmax(energy > _CUT_ENERGY + noise))


def _above_noise(response: np.ndarray, before: np.ndarray) -> np.ndarray:
    """The response until it sinks into the noise, which the samples `before` time zero show."""
    noise_power = np.median(np.abs(before) ** 2)
    surplus = np.cumsum(np.abs(response) ** 2 - _NOISE_MARGIN * noise_power)
    return response[: np.argmax(surplus) + 1]


def _until_settled(impulse: np.ndarray) -> np.ndarray:
    """The samples until the step response has settled, with a zero at each end."""
    remainder = np.abs(impulse.sum() - np.cumsum(impulse))
    unsettled = remainder > _END_TOLERANCE * np.abs(impulse.sum())
    stop = len(impulse) - np.argmax(unsettled[::-1])
    return np.r_[0, impulse[: stop + 1], 0]
