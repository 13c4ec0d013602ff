"""Telegraph noise and ranges of rates, against closed forms and a master equation."""

import numpy as np
import pytest
import torch
from scipy.integrate import quad
from scipy.linalg import expm

import torchheng
from tests.physics import I2, MHZ, X, Z
from torchheng.errors import InputError
from torchheng.figures.summary import summary
from torchheng.objectives import perturbative_objective

TIME = 1e-6


def config_with(noise, drift="a * Z1", gate="I", samples=4000):
    system = {
        "dims": [2],
        "parameters": {"a": "0 MHz", "b": "0 MHz"},
        "drift": drift,
        "controls": {"rf": {"x": "X1", "y": "Y1", "max": "1 MHz"}},
        "noise": [{"parameter": "a"} | noise],
    }
    return torchheng.load_config(
        {
            "system": system,
            "target": {"gate": gate, "order": None},
            "pulse": {"steps": 4, "duration": "1 us"},
            "training": {"restarts": 1, "keep": 1},
            "evaluation": {"samples": samples},
        }
    )


def score(config, field=0.0):
    samples = {"rf": np.array([field], complex)}
    return torchheng.evaluate(
        config, torchheng.Waveform(np.array([TIME]), samples, {"rf": "rad/s"})
    )


def telegraph_infidelity(std, rate, field):
    """The qubit's channel and the fluctuator's two states obey one linear equation."""

    def turning(value):
        hamiltonian = field * X + value * Z
        return -1j * (np.kron(hamiltonian, I2) - np.kron(I2, hamiltonian.T))

    jumps = np.kron(rate / 2 * (X - I2), np.eye(4))
    generator = np.kron(np.diag([1, 0]), turning(std)) + np.kron(np.diag([0, 1]), turning(-std))
    channel = expm(TIME * (generator + jumps)).reshape(2, 4, 2, 4).sum((0, 2)) / 2
    return (4 - np.trace(channel).real) / 6


def dephasing_variance(std, rate):
    """That of ∫ a dt."""
    return 2 * (std / rate) ** 2 * (rate * TIME + np.expm1(-rate * TIME))


def mean_over_rates(function, low, high):
    return quad(lambda x: function(low * (high / low) ** x), 0, 1)[0]


@pytest.mark.parametrize(
    ("std", "rate", "field"), [(0.25, 0, 0), (0.25, 1e6, 0), (0.3, 4e6, 0.5), (2, 1e9, 0)]
)
def test_telegraph_noise_follows_its_master_equation(std, rate, field):
    config = config_with({"spectrum": "telegraph", "std": f"{std} MHz", "rate": f"{rate} 1/s"})
    report = score(config, field * MHZ)
    expected = telegraph_infidelity(std * MHZ, rate, field * MHZ)
    assert abs(1 - report.fidelity - expected) < 3.5 * report.standard_error + 1e-12 < 0.015


def test_parameters_can_share_a_telegraphs_jumps():
    noise = {"parameter": ["a", "b"], "spectrum": "telegraph", "std": "1 MHz", "rate": "1e6 1/s"}
    opposed = config_with(noise | {"correlation": [[1, -1], [-1, 1]]}, "(a + b) * Z1", samples=50)
    assert score(opposed).fidelity == pytest.approx(1, abs=1e-12)
    with pytest.raises(InputError, match="each entry is 1, -1 or 0"):
        config_with(noise | {"correlation": [[1, 0.5], [0.5, 1]]}, "(a + b) * Z1")


@pytest.mark.parametrize("spectrum", ["ou", "telegraph"])
def test_training_takes_the_mean_over_a_range_of_rates(spectrum):
    config = config_with({"spectrum": spectrum, "std": "10 kHz", "rate": ["1e5 1/s", "1e9 1/s"]})
    pulse = config.pulse()
    costs = perturbative_objective(config.problem, pulse).costs(torch.zeros_like(pulse.raw))
    variance = mean_over_rates(lambda rate: dephasing_variance(0.01 * MHZ, rate), 1e5, 1e9)
    assert float(costs["noise"]) == pytest.approx(2 / 3 * variance, rel=1e-4)


@pytest.mark.parametrize("spectrum", ["ou", "telegraph"])
def test_each_trajectory_keeps_one_rate_of_the_range(spectrum):
    def infidelity(rate):
        if spectrum == "telegraph":
            return telegraph_infidelity(0.25 * MHZ, rate, 0)
        return (1 - np.exp(-2 * dephasing_variance(0.25 * MHZ, rate))) / 3

    noise = {"spectrum": spectrum, "std": "0.25 MHz", "rate": ["1e5 1/s", "1e9 1/s"]}
    config = config_with(noise)
    report = score(config)
    expected = mean_over_rates(infidelity, 1e5, 1e9)
    assert abs(1 - report.fidelity - expected) < 3.5 * report.standard_error < 0.016

    assert "at 1e+05" in summary(report, config.problem)["worst rate of the noise on a"]
    scan = report.noise_rates["a"]
    assert scan["rates"] == pytest.approx([1e5, 1e6, 1e7, 1e8, 1e9])
    for rate, fidelity, error in zip(*scan.values(), strict=True):
        assert abs(1 - fidelity - infidelity(rate)) < 3.5 * error < 0.15 * infidelity(rate) + 1e-3


@pytest.mark.parametrize(
    "rate",
    [["2 1/s", "1 1/s"], ["1 1/s"], [], ["0 1/s", "1 1/s"], [1, 2], [["1 1/s"], ["2 1/s"]]],
)
def test_a_bad_range_of_rates_is_refused(rate):
    with pytest.raises(InputError, match="rate"):
        config_with({"std": "1 MHz", "rate": rate})
