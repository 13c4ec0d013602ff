"""Nonlinear hardware: amplifier compression, and any state-space equation."""

from collections.abc import Callable, Mapping

import torch
from torch import Tensor

from torchheng.hardware.base import Hardware, Memory, Setting

Equation = Callable[[Tensor, Tensor, Mapping[str, Tensor]], Tensor]
"""A function of the state, the input and the settings."""

# The classical Runge-Kutta method: each stage's weight, and the fraction of the step by which its
# slope advances the state for the next stage.
_RUNGE_KUTTA = ((1 / 6, 0.5), (1 / 3, 0.5), (1 / 3, 1.0), (1 / 6, 0.0))
# Runge-Kutta steps in the time `fastest`. The time grid has as many cells in that time, so a cell
# within the pulse takes one step, and only the long cells of the ring-down take more.
_STEPS_PER_FASTEST = 2


def squared_modulus(signal: Tensor) -> Tensor:
    """|signal|² of a complex tensor of any shape, with finite derivatives at zero."""
    return (signal * signal.conj()).real


class Compression(Hardware):
    """An amplifier that saturates, by the Rapp model. It responds at once.

    An input a comes out as b · exp(i · phase · |b/saturation|²), where

        b = a / (1 + |a/saturation|^2p)^(1/2p)

    Args:
        saturation: The largest output, in the unit of the input (rad/s or V), or the name of a
            parameter. It must stay positive.
        sharpness: The integer p. The higher it is, the more the amplifier acts like a hard clip.
        phase: The turn of the output at saturation in radians, or the name of a parameter.

    Example:
        With p = 1, an input at the saturation level comes out 1/√2 as large:

        >>> import torch
        >>> from torchheng.hardware import Compression
        >>> model = Compression(saturation=1.0)
        >>> signal = torch.ones(1, 1, dtype=torch.complex128)  # (cells, channels)
        >>> durations = torch.tensor([1e-8], dtype=torch.float64)
        >>> output = model(signal, durations, model.resolve({}, signal))
        >>> round(output.abs().item(), 4)
        0.7071
    """

    def __init__(self, saturation: Setting, sharpness: int = 1, phase: Setting = 0.0) -> None:
        super().__init__(saturation=saturation, phase=phase)
        self.sharpness = sharpness

    def forward(self, signal: Tensor, durations: Tensor, settings: Mapping[str, Tensor]) -> Tensor:
        saturation = settings["saturation"][..., None, None]
        phase = settings["phase"][..., None, None]
        relative_power = squared_modulus(signal) / saturation**2
        gain = (1 + relative_power**self.sharpness) ** (-0.5 / self.sharpness)
        compressed = signal * gain
        return compressed * torch.exp(1j * phase * relative_power * gain**2)

    def memory(self, settings: Mapping[str, Tensor]) -> None:
        self.require_positive(settings, "saturation")


def _first_state(state: Tensor, signal: Tensor, settings: Mapping[str, Tensor]) -> Tensor:
    return state[..., :1]


class StateSpace(Hardware):
    """A differential equation of your own, integrated by fourth-order Runge-Kutta.

    From a zero state,

        d(state)/dt = derivative(state, input, settings)
        field = output(state, input, settings)

    `state` is complex, (..., channels, states), and `input` is complex, (..., channels, 1). The
    settings come as tensors by name, and broadcast against both.

    Args:
        derivative: The state's rate of change per second, shaped like the state.
        states: The number of complex state variables in each channel.
        fastest: The equation's shortest time scale in seconds. A step is about half as long.
        settling: The time in seconds that the output takes to die away.
        output: The field, shaped like the input. By default it is the first state variable.
        **settings: Numbers in SI units (frequencies in rad/s), or names of parameters.

    Example:
        A cavity fills as 1 − exp(−rate · t), which averages to 1/e over one time constant:

        >>> import torch
        >>> from torchheng.hardware import StateSpace
        >>> def cavity(state, drive, settings):
        ...     return settings["rate"] * (drive - state)
        >>> model = StateSpace(cavity, states=1, fastest=1e-8, settling=14e-8, rate=1e8)
        >>> step = torch.ones(10, 1, dtype=torch.complex128)  # (cells, channels)
        >>> durations = torch.full((10,), 1e-9, dtype=torch.float64)
        >>> output = model(step, durations, model.resolve({}, step))
        >>> round(output.real.mean().item(), 4)
        0.3679
    """

    def __init__(
        self,
        derivative: Equation,
        *,
        states: int,
        fastest: float,
        settling: float,
        output: Equation = _first_state,
        **settings: Setting,
    ) -> None:
        super().__init__(**settings)
        self.derivative = derivative
        self.output = output
        self.states = states
        self._memory = Memory(fastest, settling)

    def forward(self, signal: Tensor, durations: Tensor, settings: Mapping[str, Tensor]) -> Tensor:
        settings = {name: value[..., None, None] for name, value in settings.items()}
        *batch, _, channels = signal.shape
        state = signal.new_zeros(*batch, channels, self.states)
        inputs = signal.unsqueeze(-1).unbind(-3)

        outputs = []
        for width, drive in zip(durations.tolist(), inputs, strict=True):
            steps = max(1, round(_STEPS_PER_FASTEST * width / self._memory.fastest))
            cell_mean = torch.zeros_like(drive)
            for _ in range(steps):
                state, step_mean = self._step(state, drive, settings, width / steps)
                cell_mean = cell_mean + step_mean / steps
            outputs.append(cell_mean.squeeze(-1))
        return torch.stack(outputs, -2)

    def _step(
        self, state: Tensor, drive: Tensor, settings: Mapping[str, Tensor], width: float
    ) -> tuple[Tensor, Tensor]:
        """The state `width` seconds later, and the mean output on the way there."""
        stage = state
        mean_slope = torch.zeros_like(state)
        mean_output = torch.zeros_like(drive)
        for weight, advance in _RUNGE_KUTTA:
            slope = self.derivative(stage, drive, settings)
            mean_slope = mean_slope + weight * slope
            # The output's integral is in effect one more state variable, with the same weights.
            mean_output = mean_output + weight * self.output(stage, drive, settings)
            stage = state + advance * width * slope
        return state + width * mean_slope, mean_output

    def memory(self, settings: Mapping[str, Tensor]) -> Memory:
        return self._memory
