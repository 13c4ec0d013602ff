"""Linear hardware in closed form: a single pole with phase transients, and crosstalk."""

from collections.abc import Mapping, Sequence

import torch
from torch import Tensor

from torchheng.engine.scan import recurrence
from torchheng.hardware.base import DECAY_TIMES, Hardware, Memory, Setting


class Bandwidth(Hardware):
    """A single-pole low-pass filter, with phase transients at the edges of a pulse.

    The output is the input convolved with

        k(t) = (W − iδ(1 − Wt)) exp(−Wt)

    so a unit step comes out as 1 − (1 + iδt) exp(−Wt). The result is exact on any cells.

    Args:
        bandwidth: W in rad/s, or the name of a parameter. It must stay positive.
        transient: δ in rad/s, or the name of a parameter. It sets how much of an edge leaks into
            the other quadrature.

    Example:
        Over its first time constant, the response to a unit step averages to 1/e:

        >>> import torch
        >>> from torchheng.hardware import Bandwidth
        >>> model = Bandwidth(1e8)
        >>> step = torch.ones(1, 1, dtype=torch.complex128)  # (cells, channels)
        >>> durations = torch.tensor([1e-8], dtype=torch.float64)
        >>> output = model(step, durations, model.resolve({}, step))
        >>> round(output.real.item(), 4)
        0.3679
    """

    linear = True

    def __init__(self, bandwidth: Setting, transient: Setting = 0.0) -> None:
        super().__init__(bandwidth=bandwidth, transient=transient)

    def forward(self, signal: Tensor, durations: Tensor, settings: Mapping[str, Tensor]) -> Tensor:
        # The kernel mixes two low-pass filters in a row. For the input u,
        #     dy₁/dt = W (u − y₁),   dy₂/dt = W (y₁ − y₂),   output = y₁ − i (δ/W) (y₁ − y₂).
        rate = settings["bandwidth"][..., None, None]
        transient = settings["transient"][..., None, None]

        # Each cell lasts x = W Δt time constants.
        x = rate * durations[:, None]
        decay = torch.exp(-x)
        rise = -torch.expm1(-x)

        # Over a cell, y₁ ← e⁻ˣ y₁ + (1 − e⁻ˣ) u.
        first_state = recurrence(decay, rise * signal, -2)
        lag = signal - first_state

        # Over a cell, y₂ ← e⁻ˣ y₂ + (1 − e⁻ˣ) u − x e⁻ˣ (u − y₁).
        second_drive = rise * signal - x * decay * lag
        second_state = recurrence(decay, second_drive, -2)
        second_change = second_drive - rise * second_state
        first_change = rise * lag

        # By the two equations, the means over a cell are ⟨y₁⟩ = u − Δy₁/x and ⟨y₁ − y₂⟩ = Δy₂/x.
        quadrature = 1j * (transient / rate) * second_change
        return signal - (first_change + quadrature) / x

    def memory(self, settings: Mapping[str, Tensor]) -> Memory:
        self.require_positive(settings, "bandwidth")
        widest = float(settings["bandwidth"].max())
        narrowest = float(settings["bandwidth"].min())
        return Memory(fastest=1 / widest, settling=DECAY_TIMES / narrowest)


class Crosstalk(Hardware):
    """Instantaneous mixing between control lines.

        output[i] = Σⱼ matrix[i][j] · input[j]

    Args:
        matrix: A square table without units, with a row for each channel. An entry is a number,
            which may be complex, or the name of a parameter.

    Example:
        A tenth of the first line leaks into the second:

        >>> import torch
        >>> from torchheng.hardware import Crosstalk
        >>> model = Crosstalk([[1.0, 0.0], [0.1, 1.0]])
        >>> signal = torch.tensor([[1, 0]], dtype=torch.complex128)  # (cells, channels)
        >>> durations = torch.tensor([1e-8], dtype=torch.float64)
        >>> model(signal, durations, model.resolve({}, signal)).real.tolist()
        [[1.0, 0.1]]
    """

    linear = True

    def __init__(self, matrix: Sequence[Sequence[Setting]]) -> None:
        # Each entry is a setting of its own. `forward` relies on their order, row by row.
        entries = {}
        for i, row in enumerate(matrix):
            for j, entry in enumerate(row):
                entries[f"m{i}_{j}"] = entry
        super().__init__(**entries)
        self.channels = len(matrix)

    def forward(self, signal: Tensor, durations: Tensor, settings: Mapping[str, Tensor]) -> Tensor:
        entries = [entry.to(signal.dtype) for entry in settings.values()]
        flat = torch.stack(torch.broadcast_tensors(*entries), -1)
        matrix = flat.unflatten(-1, (self.channels, self.channels))
        return signal @ matrix.mT
