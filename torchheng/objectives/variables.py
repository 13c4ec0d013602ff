"""The numbers that training moves."""

from collections.abc import Mapping
from math import asin

import torch
from torch import Tensor

from torchheng.errors import InputError
from torchheng.objectives.residuals import Candidates, Named
from torchheng.pulses import Pulse
from torchheng.pulses.base import amplitudes_of
from torchheng.system.model import System

# At the very edge of its bounds a value has no gradient, so it starts just inside.
_INSIDE = 0.999


class Variables:
    """x (restarts, variables) is a pulse's `raw`, then an angle for each trainable family.

    A trained value is middle + half width · sin(angle), so it never leaves its bounds.
    """

    def __init__(self, system: System, pulse: Pulse) -> None:
        self.pulse = pulse
        self.size = pulse.raw.shape[1]
        self.bounds = system.trainable
        self._trainable = [p for p in system.parameters.values() if p.trainable]

    def start(self, nominal: Mapping[str, float] | None = None) -> Tensor:
        """x for the pulse's present `raw`, with the given nominal values or else the system's."""
        raw = self.pulse.raw
        if not self.bounds:
            return raw
        values = {p.family: p.nominal for p in self._trainable} | dict(nominal or {})
        angles = []
        for family, (low, high) in self.bounds.items():
            sine = (2 * values[family] - low - high) / (high - low)
            angles.append(asin(max(-_INSIDE, min(_INSIDE, sine))))
        return torch.cat([raw, raw.new_tensor(angles).expand(len(raw), -1)], 1)

    def require_fit(self, x: Tensor) -> None:
        """Refuse an x of another shape."""
        columns = self.size + len(self.bounds)
        if x.shape[1:] != (columns,):
            raise InputError(f"expected the shape (restarts, {columns}), got {tuple(x.shape)}", "x")

    def nominal(self, x: Tensor) -> Named:
        """The trained nominal values (restarts,) by family."""
        values = {}
        for column, (family, (low, high)) in enumerate(self.bounds.items(), self.size):
            values[family] = (low + high + (high - low) * x[:, column].sin()) / 2
        return values

    def candidates(self, x: Tensor) -> Candidates:
        """The amplitudes and nominal values at `x`."""
        if not self.bounds:
            return Candidates(amplitudes_of(self.pulse, x), {})
        by_family = self.nominal(x)
        nominal = {p.name: by_family[p.family] for p in self._trainable}
        return Candidates(amplitudes_of(self.pulse, x[:, : self.size]), nominal)
