"""The pulse in which only the few parameters of a textbook envelope are trained."""

from collections.abc import Sequence
from math import log, pi

import numpy as np
import torch
from scipy.optimize import least_squares
from torch import Tensor
from torch.nn.functional import pad

from torchheng.errors import InputError
from torchheng.pulses.base import Durations, Pulse
from torchheng.pulses.constraints import EDGE, free_steps, largest_changes
from torchheng.pulses.envelopes import Envelope
from torchheng.system.model import Control

# σ stays within this factor of its default. Beyond, the pulse is a spike or a parabola.
_SIGMA_RANGE = 8
# The logarithm of the truncation stays within this factor of its default: 1% goes up to 32%.
_TRUNCATION_RANGE = 4
# A raw number of 1 changes β by this share of the duration, and so y by about a fifth of x.
_BETA_UNIT = 0.05
# The spread of the starts about the textbook values, in raw numbers.
_START_SPREAD = 0.4
# `invert` scans so many pulses, this far from the textbook's, and refines the closest few.
_SCANNED = 512
_SCAN_SPREAD = 1.5
_REFINED = 4
# The fit only finds a point for training to start from, so it is cut off here.
_FIT_STEPS = 40
# Stands in for a bound of zero in a division.
_TINY = 1e-30
# Relative. A given amplitude may be exactly the max.
_ROUNDING = 1e-9


class ParametricPulse(Pulse):
    """An `Envelope` on each control, with one raw number for each of its trained values.

    Raw numbers of zero stand for the envelopes' own values, except that an amplitude is a sine
    between its bounds. A control is scaled down as a whole where it would pass its max or `slew`.

    Args:
        durations: The length of each step in seconds, (steps,).
        controls: The controls, for their limits.
        envelopes: One for each control.
        restarts: The number of random starting pulses.
        seed: The seed of those starts.
        zero_ends: Whether the first and last steps are zero, and the envelope lies between them.
        slew: Each control's largest change per second, in units of its maximum, or None.

    Raises:
        InputError: If an amplitude or an angle that is not trained is beyond a control's limits.

    Example:
        >>> values = {"amplitude": 1.0, "sigma": 1.0, "phase": 0.0, "detuning": 0.0}
        >>> envelope = Envelope("gaussian", values, trained=("amplitude",))
        >>> pulse = ParametricPulse([1.0] * 3, [Control("drive", 1.0)], [envelope])
        >>> raw = torch.tensor([torch.pi / 6], dtype=torch.float64)
        >>> round(float(pulse.shape(raw)[1, 0].real), 6)  # sin(π/6), in the middle step
        0.5
    """

    changes: Tensor | None  # the slew limit between steps, (steps − 1, controls)

    def __init__(
        self,
        durations: Durations,
        controls: Sequence[Control],
        envelopes: Sequence[Envelope],
        *,
        restarts: int = 1,
        seed: int = 0,
        zero_ends: bool = False,
        slew: Sequence[float] | None = None,
    ) -> None:
        free_steps(durations, zero_ends)
        names = [name for envelope in envelopes for name in envelope.trained]
        super().__init__(durations, _random_raw(names, restarts, seed, _START_SPREAD))
        self.controls = tuple(controls)
        self.envelopes = tuple(envelopes)
        self.ends = int(zero_ends)
        self.register_buffer("changes", largest_changes(durations, slew), persistent=False)
        for index in range(len(controls)):
            self._require_room(index)

    @property
    def driven(self) -> Tensor:
        """The durations of the steps between the zero ends."""
        return self.durations[1:-1] if self.ends else self.durations

    def split(self, raw: Tensor) -> tuple[Tensor, ...]:
        """Each control's own raw numbers."""
        return raw.split([len(envelope.trained) for envelope in self.envelopes], -1)

    def trained_values(self, index: int, raw: Tensor) -> dict[str, Tensor]:
        """The values (..., 1) in SI units that one control's own raw numbers stand for."""
        envelope = self.envelopes[index]
        control = self.controls[index]
        length = self.driven.sum()
        values = {}
        for column, name in enumerate(envelope.trained):
            number = raw[..., column : column + 1]
            default = envelope.values[name]
            if name == "amplitude":
                low, high = control.interval
                values[name] = control.max * (low + high + (high - low) * number.sin()) / 2
            elif name == "sigma":
                values[name] = default * torch.exp(log(_SIGMA_RANGE) * number.sin())
            elif name == "truncation":
                power = torch.exp(log(_TRUNCATION_RANGE) * number.sin())
                values[name] = torch.exp(log(default) * power)
            elif name == "sweep":
                values[name] = default * (1 + number)
            elif name == "beta":
                values[name] = default + _BETA_UNIT * length * number
            elif name == "detuning":
                values[name] = default + number / length
            else:  # the phase
                values[name] = default + number
        return values

    def _unlimited(self, index: int, raw: Tensor) -> Tensor:
        """One control's amplitudes (..., steps) before any limit."""
        control = self.controls[index]
        inputs = self.envelopes[index].inputs(self.driven, self.trained_values(index, raw))
        if not control.has_y:
            inputs = inputs.real + 0j  # a phase of 180° leaves some rounding in y
        amplitudes = (inputs / control.max).expand(*raw.shape[:-1], -1)
        return pad(amplitudes, (self.ends, self.ends))

    def _excess(self, index: int, amplitudes: Tensor) -> Tensor:
        """The largest amplitude or jump of one control in units of its limit, (..., 1)."""
        sizes = [amplitudes.abs()]
        if self.controls[index].bounds:
            low, high = self.controls[index].interval
            sizes += [amplitudes.real / max(high, _TINY), amplitudes.real / min(low, -_TINY)]
        if self.changes is not None:
            sizes.append(amplitudes.diff().abs() / self.changes[:, index])
        return torch.cat(sizes, -1).amax(-1, keepdim=True)

    def _limited(self, index: int, raw: Tensor) -> Tensor:
        amplitudes = self._unlimited(index, raw)
        # Not a smooth maximum, which would also weaken a given amplitude that is within the limit.
        return EDGE * amplitudes / self._excess(index, amplitudes).clamp(min=1)

    def shape(self, raw: Tensor) -> Tensor:
        parts = enumerate(self.split(raw))
        return torch.stack([self._limited(index, own) for index, own in parts], -1)

    def _scan(self, index: int) -> Tensor:
        """Raw numbers from all over one control's pulses, (pulses, own raw numbers)."""
        names = self.envelopes[index].trained
        return _random_raw(names, _SCANNED, 0, _SCAN_SPREAD).to(self.durations.device)

    def _require_room(self, index: int) -> None:
        envelope = self.envelopes[index]
        if "amplitude" in envelope.trained:
            return
        least = float(self._excess(index, self._unlimited(index, self._scan(index))).min())
        if not least <= 1 + _ROUNDING:
            size = "angle" if "angle" in envelope.values else "amplitude"
            cause = f"this {size} breaks the min, max or slew of {self.controls[index].name}"
            raise InputError(f"{cause}; leave it out, or lengthen the pulse", "pulse.shape")

    def invert(self, amplitudes: Tensor) -> Tensor:
        return torch.cat([self._fit(index, each) for index, each in enumerate(amplitudes.T)])

    def _fit(self, index: int, wanted: Tensor) -> Tensor:
        """Least squares from several starts, since a swept phase makes many local minima."""

        def misfit(raw: Tensor) -> Tensor:
            return torch.view_as_real(self._limited(index, raw) - wanted).flatten(-2)

        def in_numpy(raw: np.ndarray) -> np.ndarray:
            return misfit(torch.as_tensor(raw, device=wanted.device)).cpu().numpy()

        scan = self._scan(index)
        if not scan.shape[1]:
            return scan[0]
        closest = scan[misfit(scan).norm(dim=1).argsort()[:_REFINED]].cpu().numpy()
        fits = [least_squares(in_numpy, start, max_nfev=_FIT_STEPS) for start in closest]
        return torch.as_tensor(min(fits, key=lambda fit: fit.cost).x, device=wanted.device)


def _random_raw(names: Sequence[str], count: int, seed: int, spread: float) -> Tensor:
    """(count, names). The first row has the textbook's values, but for amplitude and phase."""
    generator = torch.Generator().manual_seed(seed)
    raw = spread * torch.randn(count, len(names), generator=generator, dtype=torch.float64)
    raw[0] = 0
    for column, name in enumerate(names):
        uniform = torch.rand(count, generator=generator, dtype=torch.float64) - 0.5
        if name == "amplitude":
            raw[:, column] = pi * uniform
        elif name == "phase":
            raw[:, column] = 2 * pi * uniform
    return raw
