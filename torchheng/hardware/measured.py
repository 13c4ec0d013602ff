"""Linear hardware from a measurement: a sampled impulse response or frequency response."""

from collections.abc import Mapping

import numpy as np
import torch
from scipy.interpolate import PPoly, make_interp_spline
from torch import Tensor

from torchheng.errors import InputError
from torchheng.hardware.base import Hardware, Memory, Setting

# The response is divided by its integral. Below this fraction of ∫|h| dt, that counts as zero.
_LEAST_AREA = 1e-6
# The last sample may be this fraction of the peak, which leaves room for noise in a measurement.
_LARGEST_TAIL = 0.05

# A frequency response is padded to this many times its band. That makes the time samples close
# enough for straight lines between them.
_OVERSAMPLING = 16
# It is resampled at the table's finest spacing, but with this many points from the carrier to the
# band's edge: enough to resolve the fade, and few enough for a quick transform.
_FEWEST_FREQUENCIES = 64
_MOST_FREQUENCIES = 4096
# A hard edge would ring for a long time, so the band fades out over its outer fifth.
_BAND_OVER_FADE = 5
# The impulse response is kept from where the step response leaves 0 to where it stays at 1. The
# start has the looser tolerance, since all that is kept before the true onset adds to the delay.
_START_TOLERANCE = 1e-3
_END_TOLERANCE = 1e-4


class MeasuredResponse(Hardware):
    """Convolution with a measured complex impulse response h.

        output(t) = gain · ∫ h(s) input(t − s) ds / ∫ h(s) ds

    h is linear between its samples and zero outside them. Time is counted from the first sample.
    `from_spectrum` takes a frequency response instead.

    Args:
        times: Three or more rising times in seconds, (samples,).
        impulse: h at those times, (samples,), real or complex, in any unit.
        gain: The steady output for a unit input, or the name of a parameter.

    Raises:
        InputError: If the samples are too few, out of order or not finite, if h integrates to
            zero, or if it has not died away by the last sample.

    Example:
        A triangular response, 2 ns wide. A unit step comes out with the means 1/6, 5/6 and 1:

        >>> import numpy as np
        >>> import torch
        >>> from torchheng.hardware import MeasuredResponse
        >>> model = MeasuredResponse(np.array([0, 1e-9, 2e-9]), np.array([0, 1, 0]))
        >>> step = torch.ones(3, 1, dtype=torch.complex128)  # (cells, channels)
        >>> durations = torch.full((3,), 1e-9, dtype=torch.float64)
        >>> output = model(step, durations, model.resolve({}, step))
        >>> output[:, 0].real.round(decimals=4).tolist()
        [0.1667, 0.8333, 1.0]
    """

    linear = True

    def __init__(self, times: np.ndarray, impulse: np.ndarray, gain: Setting = 1.0) -> None:
        super().__init__(gain=gain)
        times = np.asarray(times, float) - times[0]
        impulse = np.asarray(impulse, complex)
        area = _checked_area(times, impulse)

        normalised = impulse / area
        self._real_ramp = _integrate_twice(times, normalised.real)
        self._imaginary_ramp = _integrate_twice(times, normalised.imag)

        # The area over the peak is the rise time of the step response at its steepest.
        rise_time = abs(area) / np.abs(impulse).max()
        self._memory = Memory(fastest=rise_time, settling=times[-1])

    @classmethod
    def from_spectrum(
        cls, offsets: np.ndarray, response: np.ndarray, gain: Setting = 1.0
    ) -> "MeasuredResponse":
        """From a frequency response H, for which exp(iωt) comes out as H(ω) exp(iωt).

        H fades to zero over the outer fifth of the band, and the little that this spreads to
        negative times is kept as a delay.

        Args:
            offsets: Eight or more rising offsets ω from the carrier in rad/s, (samples,). They
                start at or below zero. A table that starts at zero describes a real filter.
            response: The complex H at those offsets, (samples,), in any unit.
            gain: The steady output for a unit input, or the name of a parameter.

        Returns:
            The model with the matching impulse response.

        Raises:
            InputError: If the offsets are too few, do not rise, or do not cover the carrier.

        Example:
            >>> import numpy as np
            >>> import torch
            >>> from torchheng.hardware import MeasuredResponse
            >>> offsets = np.linspace(0, 1e10, 501)
            >>> model = MeasuredResponse.from_spectrum(offsets, 1 / (1 + 1j * offsets / 1e8), 0.5)
            >>> step = torch.ones(2, 1, dtype=torch.complex128)
            >>> durations = torch.full((2,), 1e-6, dtype=torch.float64)
            >>> output = model(step, durations, model.resolve({}, step))
            >>> round(output[-1].real.item(), 4)  # long after the step, the steady gain
            0.5
        """
        offsets = np.asarray(offsets, float)
        response = np.asarray(response, complex)
        if len(offsets) < 8 or not _rises(offsets) or not offsets[0] <= 0 < offsets[-1]:
            raise InputError(
                "a frequency response needs eight or more rising offsets from the carrier, "
                "from zero or below",
                "system.hardware",
            )
        if offsets[0] == 0:
            # A real filter has H(−ω) = H(ω)*.
            offsets = np.r_[-offsets[:0:-1], offsets]
            response = np.r_[response[:0:-1].conj(), response]

        band_edge = min(-offsets[0], offsets[-1])
        impulse = _trimmed(_impulse_response(offsets, response, band_edge))
        times = np.arange(len(impulse)) * np.pi / (_OVERSAMPLING * band_edge)
        return cls(times, impulse, gain)

    def _ramp_response(self, ages: np.ndarray) -> np.ndarray:
        """R = ∫∫ h, the output at `ages` seconds after a ramp of unit slope began."""
        inside = ages.clip(0, self._memory.settling)
        # Once h has ended, the output follows the ramp with slope 1.
        beyond = (ages - inside).clip(0)
        return self._real_ramp(inside) + 1j * self._imaginary_ramp(inside) + beyond

    def forward(self, signal: Tensor, durations: Tensor, settings: Mapping[str, Tensor]) -> Tensor:
        widths = durations.cpu().numpy()
        edges = np.concatenate([[0], np.cumsum(widths)])

        # Cell j adds ∫∫ h(t − s) ds dt to the area of cell i, with t in i and s in j. That is
        # minus the difference of R(t − s) across both cells.
        ramps = self._ramp_response(edges[:, None] - edges)
        areas = -np.diff(np.diff(ramps, axis=0), axis=1)
        means = areas / widths[:, None]

        transfer = torch.as_tensor(means.T, device=signal.device)
        output = (signal.mT @ transfer).mT
        return settings["gain"][..., None, None] * output

    def memory(self, settings: Mapping[str, Tensor]) -> Memory:
        return self._memory


def _rises(values: np.ndarray) -> bool:
    return bool((np.diff(values) > 0).all())


def _checked_area(times: np.ndarray, impulse: np.ndarray) -> np.complex128:
    """∫ h dt, after refusing a response that cannot be used."""
    if len(times) < 3 or not _rises(times) or not np.isfinite(impulse).all():
        reason = "a response needs three or more finite samples at rising times"
        raise InputError(reason, "system.hardware")

    area = np.trapezoid(impulse, times)
    magnitude = np.abs(impulse)
    if abs(area) <= _LEAST_AREA * np.trapezoid(magnitude, times):
        reason = "the response passes nothing at the carrier (its integral is zero)"
        raise InputError(reason, "system.hardware")
    if magnitude[-1] > _LARGEST_TAIL * magnitude.max():
        reason = "the response has not died away by its last sample, so it is unstable or cut short"
        raise InputError(reason, "system.hardware")
    return np.complex128(area)


def _integrate_twice(times: np.ndarray, values: np.ndarray) -> PPoly:
    """The second antiderivative of the straight lines through real samples."""
    lines = make_interp_spline(times, values, k=1)
    return PPoly.from_spline(lines).antiderivative(2)


def _impulse_response(offsets: np.ndarray, response: np.ndarray, band_edge: float) -> np.ndarray:
    """The inverse Fourier transform of H within ±`band_edge`, with time zero in the middle."""
    finest_spacing = np.diff(offsets).min()
    in_band = int(np.clip(band_edge / finest_spacing, _FEWEST_FREQUENCIES, _MOST_FREQUENCIES))
    padded_width = 2 * _OVERSAMPLING  # both sides of the carrier, in units of the band's edge
    omega = np.fft.fftfreq(padded_width * in_band) * padded_width * band_edge

    from_edge = 1 - np.abs(omega) / band_edge
    fade = np.sin(np.pi / 2 * np.clip(_BAND_OVER_FADE * from_edge, 0, 1)) ** 2

    spline = make_interp_spline(offsets, response)
    spectrum = spline(omega.clip(-band_edge, band_edge)) * fade
    return np.fft.fftshift(np.fft.ifft(spectrum))


def _trimmed(impulse: np.ndarray) -> np.ndarray:
    """The samples over which the step response rises, with a zero at each end."""
    step_response = np.cumsum(impulse) / impulse.sum()
    started = np.abs(step_response) > _START_TOLERANCE
    unsettled = np.abs(step_response - 1) > _END_TOLERANCE
    start = np.argmax(started)
    stop = len(impulse) - np.argmax(unsettled[::-1])
    return np.r_[0, impulse[start:stop], 0]
