"""Linear hardware from a measurement: a sampled impulse response or frequency response."""

import warnings
from collections.abc import Mapping

import numpy as np
import torch
from scipy.interpolate import PPoly, make_interp_spline
from torch import Tensor

from torchheng import units
from torchheng.errors import InputError, InputWarning
from torchheng.hardware.base import Hardware, Memory, Setting
from torchheng.hardware.causal import causal_response
from torchheng.hardware.poles import WORST_MISFIT, fit_poles
from torchheng.hardware.spectrum import Spectrum

# The response is divided by its integral. Below this fraction of ∫|h| dt, that counts as zero.
_LEAST_AREA = 1e-6
# The last sample may be this fraction of the peak, which leaves room for noise in a measurement.
_LARGEST_TAIL = 0.05

# A response has begun once it passes this fraction of its peak. The same room is left for noise.
_ONSET = 0.05
_FEWEST_TIMES = 3
FEWEST_OFFSETS = 8
"""Every other point must still make a cubic spline, by which the table is judged."""


class MeasuredResponse(Hardware):
    """Convolution with a measured complex impulse response h.

        output(t) = gain · ∫ h(s) input(t − s) ds / ∫ h(s) ds

    h is linear between its samples and zero outside them. Time is counted from zero if the
    samples begin before it, as an oscilloscope's do, and otherwise from the first sample.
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
        times = np.asarray(times, float)
        impulse = np.asarray(impulse, complex)
        _require_samples(times, impulse, _FEWEST_TIMES, "times")
        times, impulse = _from_time_zero(times, impulse)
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

        The model has the table's own delay, and no other. Where a few poles behind a delay
        describe the table, they are used, and the table may be coarse and narrow. Otherwise the
        model is the causal response nearest to a spline through the table. A table that answers
        before its input must be delayed, and gets a warning that says by how much.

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
        _require_samples(offsets, response, FEWEST_OFFSETS, "offsets")
        if not offsets[0] <= 0 < offsets[-1]:
            reason = "a frequency response needs offsets from the carrier, from zero or below"
            raise InputError(reason, "system.hardware")
        if offsets[0] == 0:
            # A real filter has H(−ω) = H(ω)*.
            offsets = np.r_[-offsets[:0:-1], offsets]
            response = np.r_[response[:0:-1].conj(), response]

        spectrum = Spectrum(offsets, response / np.abs(response).max())
        if poles := fit_poles(spectrum):
            times, impulse = poles.impulse_response()
        else:
            _warn_if_uncertain(spectrum)
            times, impulse, delay = causal_response(spectrum)
            if delay:
                _warn_of_delay(delay, "check the sign of its phase, and any delay taken out of it")
        model = cls(times, impulse, gain)
        # The table shows nothing quicker than this, so finer cells would resolve only the fit.
        fastest = max(model._memory.fastest, 1 / spectrum.reach)
        model._memory = Memory(fastest, model._memory.settling)
        return model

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


def _require_samples(axis: np.ndarray, values: np.ndarray, fewest: int, name: str) -> None:
    if axis.ndim != 1 or axis.shape != values.shape:
        reason = f"a response needs one value for each of its {name}"
        shapes = f"got the shapes {values.shape} and {axis.shape}"
        raise InputError(f"{reason}; {shapes}", "system.hardware")
    is_finite = np.isfinite(axis).all() and np.isfinite(values).all()
    if len(axis) < fewest or not is_finite or not (np.diff(axis) > 0).all():
        reason = f"a response needs {fewest} or more finite samples at rising {name}"
        raise InputError(reason, "system.hardware")
    if not values.any():
        raise InputError("the response is zero throughout", "system.hardware")


def _warn_if_uncertain(spectrum: Spectrum) -> None:
    if spectrum.uncertainty > WORST_MISFIT:
        message = (
            "system.hardware: the measured response is too coarse or too noisy to interpolate: "
            f"every other point predicts the rest only to {spectrum.uncertainty:.0%}"
        )
        warnings.warn(message, InputWarning, stacklevel=3)


def _warn_of_delay(seconds: float, advice: str) -> None:
    message = (
        "system.hardware: the measured response begins before its input, "
        f"so it is delayed by {units.show(seconds, 's')}; {advice}"
    )
    warnings.warn(message, InputWarning, stacklevel=3)


def _from_time_zero(times: np.ndarray, impulse: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The samples from the moment of the input on, with times counted from there."""
    if times[0] >= 0:
        return times - times[0], impulse
    magnitude = np.abs(impulse)
    onset = int(np.argmax(magnitude > _ONSET * magnitude.max()))
    # Far below a sample's spacing, and far above the rounding of a time that was meant as zero.
    rounding = 1e-6 * np.diff(times).min()
    start = 0.0
    if times[onset] < -rounding:
        # Back to the foot of the rising edge.
        while onset > 0 and magnitude[onset - 1] < magnitude[onset]:
            onset -= 1
        start = times[onset]
        _warn_of_delay(-start, "put time zero where the input arrives")
    later = times > start + rounding
    first = np.interp(start, times, impulse)
    return np.r_[0, times[later] - start], np.r_[first, impulse[later]]


def _checked_area(times: np.ndarray, impulse: np.ndarray) -> np.complex128:
    """∫ h dt, after refusing a response that cannot be used."""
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
