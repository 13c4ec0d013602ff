"""A user's own pulse, cost and hardware, written against the first release."""

import torch

import torchheng
from torchheng.hardware import Hardware, Memory
from torchheng.pulses import Pulse


class PhaseOnly(Pulse):
    def __init__(self, durations):
        phases = torch.linspace(0, 1, len(durations))
        super().__init__(durations, raw=phases[None])

    def shape(self, raw):
        return 0.5 * torch.exp(1j * raw).unsqueeze(-1)


class Attenuator(Hardware):
    def forward(self, signal, durations, settings):
        return settings["gain"][..., None, None] * signal


class SlowAttenuator(Attenuator):
    def memory(self, settings):
        return Memory(fastest=10e-9, settling=10e-9)


def roughness(amplitudes):
    return 1e-6 * torch.view_as_real(amplitudes.diff(dim=1)).square().mean((1, 2, 3))


def train_with_parts(config, folder, resume):
    """Train with every kind of part that a run folder can only name."""
    return torchheng.train(
        config.with_hardware(Attenuator(gain=0.9)),
        folder,
        resume=resume,
        pulse=PhaseOnly(config.durations()),
        costs={"roughness": roughness},
        start=torchheng.load_pulse(config, "x"),
    )
