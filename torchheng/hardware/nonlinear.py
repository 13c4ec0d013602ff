"""Nonlinear hardware: amplifier compression, a kinetic-inductance resonator, and any state-space equation."""

from collections.abc import Callable, Mapping

import torch
from torch import Tensor

from torchheng.errors import InputError
from torchheng.hardware.base import DECAY_TIMES, Hardware, Memory, Setting


def _power(signal: Tensor) -> Tensor:
    """|signal|², with a finite gradient at zero."""
    return (signal * signal.conj()).real


class Compression(Hardware):
    """The Rapp amplifier: a / (1 + |a/saturation|^2p)^(1/2p), for an integer p = `sharpness`.

    The output also turns by `phase` · |output/saturation|² radians.
    """

    def __init__(self, saturation: Setting, sharpness: int = 1, phase: Setting = 0.0) -> None:
        super().__init__(saturation=saturation, phase=phase)
        self.sharpness = sharpness

    def forward(self, signal: Tensor, durations: Tensor, settings: Mapping[str, Tensor]) -> Tensor:
        saturation, phase = (settings[name][..., None, None] for name in ("saturation", "phase"))
        load = _power(signal) / saturation**2
        gain = (1 + load**self.sharpness) ** (-0.5 / self.sharpness)
        return signal * gain * torch.exp(1j * phase * load * gain**2)

    def memory(self, settings: Mapping[str, Tensor]) -> None:
        self.require_positive(settings, "saturation")


class Resonator(Hardware):
    """A matched tank circuit with L = inductance · (1 + nonlinearity · |I|²): volts in, coupling · I out.

    The state (I, V_matching, V_tuning) is taken in the frame that rotates at `carrier`. Its three
    linear modes are integrated exactly, since their rates differ by a factor of 10⁴ or more.
    """

    def __init__(
        self,
        *,
        source_resistance: Setting,
        resistance: Setting,
        matching_capacitance: Setting,
        tuning_capacitance: Setting,
        inductance: Setting,
        carrier: Setting,
        coupling: Setting,
        nonlinearity: Setting = 0.0,
    ) -> None:
        circuit = {
            "rs": source_resistance,
            "r": resistance,
            "cm": matching_capacitance,
            "ct": tuning_capacitance,
        }
        super().__init__(
            **circuit, inductance=inductance, carrier=carrier, coupling=coupling, alpha=nonlinearity
        )
        self.linear = nonlinearity == 0

    def _modes(self, settings: Mapping[str, Tensor]) -> tuple[Tensor, ...]:
        """Per mode: its rate, its weights in I and in V_tuning − R·I, and its drive by V and by dI/dt."""
        rs, r, cm, ct, coil = torch.broadcast_tensors(
            *(settings[n] for n in ("rs", "r", "cm", "ct", "inductance"))
        )
        zero, matching, tuning = torch.zeros_like(r), 1 / (rs * cm), 1 / (rs * ct)
        entries = [-r / coil, zero, 1 / coil, zero, -matching, -matching, -1 / ct, -tuning, -tuning]
        rates, modes = torch.linalg.eig(torch.stack(entries, -1).unflatten(-1, (3, 3)))
        inverse, current = torch.linalg.inv(modes), modes[..., 0, :]
        port = inverse[..., 1] * matching[..., None] + inverse[..., 2] * tuning[..., None]
        slope = (modes[..., 2, :] - r[..., None] * current) / coil[..., None]
        return rates - 1j * settings["carrier"][..., None], current, slope, port, inverse[..., 0]

    def forward(self, signal: Tensor, durations: Tensor, settings: Mapping[str, Tensor]) -> Tensor:
        rates, current, slope, port, kick = (part.unsqueeze(-2) for part in self._modes(settings))
        alpha = settings["alpha"][..., None, None]
        x = rates * durations.view(-1, *[1] * rates.ndim)
        keep, mean = torch.exp(x), torch.expm1(x) / x
        rise, mean_rise = (keep - 1) / rates, (mean - 1) / rates
        state = force = torch.zeros((), dtype=signal.dtype, device=signal.device)
        currents = []
        for q, volts in enumerate(signal.unsqueeze(-1).unbind(-3)):
            drive = volts * port
            free = mean[q] * state + mean_rise[q] * drive
            for _ in range(2):  # the nonlinear force and the cell's mean state, solved together
                average = free + mean_rise[q] * force
                load = alpha * _power((average * current).sum(-1, keepdim=True))
                force = (average * slope).sum(-1, keepdim=True) * (-load / (1 + load)) * kick
            currents.append(((free + mean_rise[q] * force) * current).sum(-1))
            state = keep[q] * state + rise[q] * (drive + force)
        return settings["coupling"][..., None, None] * torch.stack(currents, -2)

    def memory(self, settings: Mapping[str, Tensor]) -> Memory:
        self.require_positive(settings, "rs", "cm", "ct", "inductance", "carrier")
        rates = self._modes(settings)[0]
        if not bool((rates.real < 0).all()):
            raise InputError(
                "the Resonator model is unstable: a mode grows; check the resistances",
                "system.hardware",
            )
        return Memory(1 / float(rates.abs().amin(-1).max()), DECAY_TIMES / float(-rates.real.max()))


Equation = Callable[[Tensor, Tensor, Mapping[str, Tensor]], Tensor]


class StateSpace(Hardware):
    """d(state)/dt = derivative(state, input, settings) from a zero state, by fourth-order Runge-Kutta.

    `state` is complex, (..., channels, states). `input` is (..., channels, 1), and the settings
    broadcast against both. The output is `output(state, input, settings)`, shaped like the input;
    by default it is the first state. `fastest` and `settling` are as in `Memory`.
    """

    def __init__(
        self,
        derivative: Equation,
        *,
        states: int,
        fastest: float,
        settling: float,
        output: Equation = lambda state, signal, settings: state[..., :1],
        **settings: Setting,
    ) -> None:
        super().__init__(**settings)
        self.derivative, self.output, self.states = derivative, output, states
        self._memory = Memory(fastest, settling)

    def forward(self, signal: Tensor, durations: Tensor, settings: Mapping[str, Tensor]) -> Tensor:
        settings = {name: value[..., None, None] for name, value in settings.items()}
        state = signal.new_zeros(*signal.shape[:-2], signal.shape[-1], self.states)
        outputs = []
        for width, held in zip(durations.tolist(), signal.unsqueeze(-1).unbind(-3), strict=True):
            parts = max(1, round(2 * width / self._memory.fastest))
            mean = torch.zeros_like(held)
            for _ in range(parts):
                state, part = self._step(state, held, settings, width / parts)
                mean = mean + part / parts
            outputs.append(mean.squeeze(-1))
        return torch.stack(outputs, -2)

    def _step(
        self, state: Tensor, held: Tensor, settings: Mapping[str, Tensor], width: float
    ) -> tuple[Tensor, Tensor]:
        """The next state, and the mean output on the way there."""
        stage, rate, mean = state, torch.zeros_like(state), torch.zeros_like(held)
        for weight, advance in ((1 / 6, 0.5), (1 / 3, 0.5), (1 / 3, 1.0), (1 / 6, 0.0)):
            slope = self.derivative(stage, held, settings)
            rate, mean = rate + weight * slope, mean + weight * self.output(stage, held, settings)
            stage = state + advance * width * slope
        return state + width * rate, mean

    def memory(self, settings: Mapping[str, Tensor]) -> Memory:
        return self._memory
