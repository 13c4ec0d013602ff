"""Noise on the hardware's parameters, against closed forms and a direct simulation."""

import numpy as np
import pytest
import torch

import torchheng
from tests.physics import MHZ
from torchheng.errors import InputError
from torchheng.objectives import perturbative_objective
from torchheng.objectives.residuals import Candidates

COMPRESSION = {"compression": {"saturation": "p"}}
BANDWIDTH = {"bandwidth": {"width": "p"}}


def config_with(hardware, nominal, noise, gate="X"):
    system = {
        "dims": [2],
        "parameters": {"p": nominal},
        "controls": {"rf": {"x": "Sx1", "y": "Sy1", "max": "1 MHz"}},
        "hardware": hardware,
        "noise": [{"parameter": "p"} | noise],
    }
    return torchheng.load_config(
        {
            "system": system,
            "target": {"gate": gate, "order": None},
            "pulse": {"steps": 2, "duration": "1 us"},
            "evaluation": {"samples": 2000},
        }
    )


def score(config, amplitudes):
    samples = {"rf": MHZ * np.array(amplitudes, complex)}
    waveform = torchheng.Waveform(np.full(2, 5e-7), samples, {"rf": "rad/s"})
    return torchheng.evaluate(config, waveform)


def training_cost(config, amplitudes):
    (cost,) = perturbative_objective(config.problem, config.pulse()).penalties
    pulse = torch.tensor(amplitudes, dtype=torch.complex128).view(1, 2, 1)
    return float(cost(Candidates(pulse, {}))["noise"])


def test_noise_on_a_saturation_is_amplitude_noise():
    """At a = s, the field a / √(1 + a²/s²) has the slope 2^(−3/2) in s."""
    noise = {"std": "20 kHz", "rate": "3e6 1/s"}
    config = config_with([COMPRESSION], "1 MHz", noise, "Rx(sqrt(2) * pi)")
    variance = 2 * (0.02 * MHZ / 3e6) ** 2 * (2 + np.exp(-3)) / 8
    assert training_cost(config, [1, 1]) == pytest.approx(variance / 6, rel=1e-4)
    report = score(config, [1, 1])
    assert abs(1 - report.fidelity - variance / 6) < 3.5 * report.standard_error < variance / 40


def test_strong_noise_follows_the_curve_of_the_hardware():
    noise = {"spectrum": "telegraph", "std": "0.3 MHz", "rate": "0 1/s"}
    report = score(config_with([COMPRESSION], "1 MHz", noise, "Rx(sqrt(2) * pi)"), [1, 1])
    saturations = np.array([0.7, 1.3])
    errors = 2 * np.pi / np.sqrt(1 + saturations**-2) - 2**0.5 * np.pi
    expected = 1 - 2 / 3 * np.sin(errors / 2) ** 2
    assert [report.fidelity_20, report.fidelity_80] == pytest.approx(expected, abs=5e-4)


@pytest.mark.parametrize("last", [0, 0.9j])
def test_slow_noise_on_a_bandwidth_is_that_of_the_true_filter(last):
    """The reference integrates db/dt = W(t) (u − b), with the noise inside the equation."""
    rng = np.random.default_rng(0)
    count, dt, rate, std = 4000, 1e-9, 5e5, 1e6
    noise = std * rng.standard_normal(count)
    noise[0] = 0  # the first trajectory is the nominal one
    field = np.zeros(count, complex)
    up, down = np.ones(count, complex), np.zeros(count, complex)
    for drive in np.repeat([0.9 * MHZ, last * MHZ, 0], [500, 500, 500]):
        mean = drive + (field - drive) * np.exp(-(2e7 + noise) * dt / 2)
        field = drive + (field - drive) * np.exp(-(2e7 + noise) * dt)
        cosine, sine = np.cos(abs(mean) * dt / 2), np.sin(abs(mean) * dt / 2) * mean / abs(mean)
        up, down = cosine * up - 1j * sine.conj() * down, cosine * down - 1j * sine * up
        noise[1:] += -rate * dt * noise[1:] + std * (2 * rate * dt) ** 0.5 * rng.normal(
            size=count - 1
        )
    overlaps = (up[0].conj() * up + down[0].conj() * down).real
    expected = np.mean(2 / 3 * (1 - overlaps**2))

    gate = [
        [complex(up[0]), -complex(down[0]).conjugate()],
        [complex(down[0]), complex(up[0]).conjugate()],
    ]
    written = [[f"{entry.real:.15f} + {entry.imag:.15f} * i" for entry in row] for row in gate]
    config = config_with([BANDWIDTH], "2e7 1/s", {"std": "1e6 1/s", "rate": "5e5 1/s"}, written)
    report = score(config, [0.9, last])
    assert 1 - report.fidelity == pytest.approx(expected, rel=0.15)
    if not last:  # training leaves out the ring-down, which its pulses do not have
        assert training_cost(config, [0.9, last]) == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize(
    ("hardware", "nominal", "noise", "message"),
    [
        ([BANDWIDTH], "2e7 1/s", {"std": "1e6 1/s", "rate": "1e7 1/s"}, "loses 39%"),
        (
            [COMPRESSION, {"bandwidth": {"width": "2e7 1/s"}}],
            "1 MHz",
            {"spectrum": "1/f", "amplitude": "1 kHz", "band": ["1 kHz", "1 GHz"]},
            "of its correlation",
        ),
        ([{"kick": "p"}], "1 ns", {"spectrum": "white", "amplitude": "1e-6 ns"}, "during a kick"),
        ([{"crosstalk": [["1 + p^2"]]}], 0, {"std": 0.1, "rate": "1 1/s"}, "at first order"),
        ([COMPRESSION], "1 MHz", {"std": "1 MHz", "rate": "1 1/s"}, "too strong"),
    ],
)
def test_noise_that_would_come_out_wrong_is_refused(hardware, nominal, noise, message):
    with pytest.raises(InputError, match=message):
        score(config_with(hardware, nominal, noise), [1, 1])
