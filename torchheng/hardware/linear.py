"""Linear hardware: a single pole with phase transients, a measured response, and crosstalk."""

from collections.abc import Mapping, Sequence

import numpy as np
import torch
from scipy.interpolate import PPoly, make_interp_spline
from torch import Tensor

from torchheng.engine.scan import recurrence
from torchheng.errors import InputError
from torchheng.hardware.base import DECAY_TIMES, Hardware, Memory, Setting


class Bandwidth(Hardware):
    """Convolution with (W − iδ(1 − Wt)) exp(−Wt), for W = `bandwidth` and δ = `transient`."""

    linear = True

    def __init__(self, bandwidth: Setting, transient: Setting = 0.0) -> None:
        super().__init__(bandwidth=bandwidth, transient=transient)

    def forward(self, signal: Tensor, durations: Tensor, settings: Mapping[str, Tensor]) -> Tensor:
        # The kernel is a mixture of one low-pass filter and of two in a row.
        rate, transient = (settings[name][..., None, None] for name in ("bandwidth", "transient"))
        x = rate * durations[:, None]
        keep, gain = torch.exp(-x), -torch.expm1(-x)
        lag = signal - recurrence(keep, gain * signal, -2)
        drive = gain * signal - x * keep * lag
        second_rise = drive - gain * recurrence(keep, drive, -2)
        return signal - (gain * lag + 1j * (transient / rate) * second_rise) / x

    def memory(self, settings: Mapping[str, Tensor]) -> Memory:
        self.require_positive(settings, "bandwidth")
        return Memory(
            1 / float(settings["bandwidth"].max()), DECAY_TIMES / float(settings["bandwidth"].min())
        )


class MeasuredResponse(Hardware):
    """Convolution with a complex impulse response, linear between its samples, scaled to a steady `gain`.

    Time is counted from the first sample.
    """

    linear = True

    def __init__(self, times: np.ndarray, impulse: np.ndarray, gain: Setting = 1.0) -> None:
        super().__init__(gain=gain)
        times, impulse = np.asarray(times, float) - times[0], np.asarray(impulse, complex)
        if len(times) < 3 or not (np.diff(times) > 0).all() or not np.isfinite(impulse).all():
            raise InputError(
                "a response needs three or more finite samples at rising times", "system.hardware"
            )
        area, size = np.trapezoid(impulse, times), np.abs(impulse)
        if abs(area) <= 1e-6 * np.trapezoid(size, times):
            raise InputError(
                "the response passes nothing at the carrier (its integral is zero)",
                "system.hardware",
            )
        if size[-1] > 0.05 * size.max():
            reason = (
                "the response has not died away by its last sample, so it is unstable or cut short"
            )
            raise InputError(reason, "system.hardware")
        parts = (
            make_interp_spline(times, part, k=1)
            for part in ((impulse / area).real, (impulse / area).imag)
        )
        self._ramps = [PPoly.from_spline(part).antiderivative(2) for part in parts]
        self._memory = Memory(abs(area) / size.max(), times[-1])

    @classmethod
    def from_spectrum(
        cls, offsets: np.ndarray, response: np.ndarray, gain: Setting = 1.0
    ) -> "MeasuredResponse":
        """From H at rising offsets from the carrier (rad/s), where exp(iωt) comes out as H(ω) exp(iωt).

        A table that starts at zero describes a real filter. H fades to zero over the outer fifth of
        the band, and the little that this spreads to negative times is kept as a delay.
        """
        offsets, response = np.asarray(offsets, float), np.asarray(response, complex)
        if (
            len(offsets) < 8
            or not (np.diff(offsets) > 0).all()
            or offsets[0] > 0
            or offsets[-1] <= 0
        ):
            reason = "a frequency response needs eight or more rising offsets from the carrier, from zero or below"
            raise InputError(reason, "system.hardware")
        if offsets[0] == 0:
            offsets, response = (
                np.r_[-offsets[:0:-1], offsets],
                np.r_[response[:0:-1].conj(), response],
            )
        edge = min(-offsets[0], offsets[-1])
        count = 32 * int(np.clip(edge / np.diff(offsets).min(), 64, 4096))
        omega = np.fft.fftfreq(count) * 32 * edge
        fade = np.sin(np.pi / 2 * np.clip(5 * (1 - np.abs(omega) / edge), 0, 1)) ** 2
        impulse = np.fft.fftshift(
            np.fft.ifft(make_interp_spline(offsets, response)(omega.clip(-edge, edge)) * fade)
        )
        step = np.cumsum(impulse) / impulse.sum()
        first, last = (
            np.argmax(np.abs(step) > 1e-3),
            count - np.argmax(np.abs(step - 1)[::-1] > 1e-4),
        )
        kept = np.r_[0, impulse[first:last], 0]
        return cls(np.arange(len(kept)) * np.pi / (16 * edge), kept, gain)

    def _ramp_response(self, ages: np.ndarray) -> np.ndarray:
        inside = ages.clip(0, self._memory.settling)
        return self._ramps[0](inside) + 1j * self._ramps[1](inside) + (ages - inside).clip(0)

    def forward(self, signal: Tensor, durations: Tensor, settings: Mapping[str, Tensor]) -> Tensor:
        widths = durations.cpu().numpy()
        edges = np.concatenate([[0], np.cumsum(widths)])
        matrix = (
            -np.diff(np.diff(self._ramp_response(edges[:, None] - edges), axis=0), axis=1)
            / widths[:, None]
        )
        output = (signal.mT @ torch.as_tensor(matrix.T, device=signal.device)).mT
        return settings["gain"][..., None, None] * output

    def memory(self, settings: Mapping[str, Tensor]) -> Memory:
        return self._memory


class Crosstalk(Hardware):
    """Output i is Σ matrix[i][j] · input j."""

    linear = True

    def __init__(self, matrix: Sequence[Sequence[Setting]]) -> None:
        super().__init__(
            **{f"m{i}_{j}": entry for i, row in enumerate(matrix) for j, entry in enumerate(row)}
        )
        self.channels = len(matrix)

    def forward(self, signal: Tensor, durations: Tensor, settings: Mapping[str, Tensor]) -> Tensor:
        entries = torch.broadcast_tensors(*(entry.to(signal.dtype) for entry in settings.values()))
        return signal @ torch.stack(entries, -1).unflatten(-1, (self.channels, self.channels)).mT
