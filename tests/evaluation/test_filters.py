"""Filter functions, against closed forms and the cost of training."""

import json

import numpy as np
import pytest
import torch

import torchheng
from tests.physics import MHZ
from torchheng.errors import InputError
from torchheng.objectives import perturbative_objective

OMEGAS = np.array([1e5, 2e6, 7e6, 4e7])


def test_cpmg_has_its_published_filter():
    """8 sin⁴(z/4n) sin²(z/2) / cos²(z/2n) for z = ωT (Cywiński et al., 2008), here times 4/3ω²."""
    config = torchheng.load_config("noise", ["sequence.ideal=true", "sequence.tau=1 us"])
    waveform = torchheng.load_pulse(config, "0.5t X t X t X t X 0.5t")
    found = torchheng.filter_function(config, waveform, OMEGAS)["beta"]
    z = OMEGAS * 4e-6
    published = 8 * np.sin(z / 16) ** 4 * np.sin(z / 2) ** 2 / np.cos(z / 8) ** 2
    assert found.values * OMEGAS**2 == pytest.approx(4 / 3 * published, rel=1e-5)
    assert found.spectrum == pytest.approx(4 * (1.6 * MHZ) ** 2 * 1e8 / (1e16 + OMEGAS**2))


def test_the_report_holds_the_filter_of_a_steady_drive():
    """Z turns at the nutation frequency Ω, which shifts the filter of free evolution to ±Ω."""
    config = torchheng.load_config("noise", ["evaluation.samples=16"])
    drive = {"drive": np.array([10 * MHZ + 0j])}
    report = torchheng.evaluate(
        config, torchheng.Waveform(np.array([2e-7]), drive, {"drive": "rad/s"})
    )
    found = json.loads(json.dumps(report.to_dict()))["filter_functions"]["beta"]
    shifted = np.array(found["frequencies"]) + 20 * MHZ * np.array([[-1], [1]])
    expected = (np.sinc(shifted * 1e-7 / np.pi) ** 2).sum(0) / 3
    assert np.array(found["values"]) / 4e-14 == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("target", [{"gate": "I"}, {"state": {"from": "0", "to": "1"}}])
def test_spectra_times_filters_give_the_cost_of_training(target):
    noise = {"parameter": ["beta", "eps"], "std": ["1 MHz", 0.1], "rate": "1e8 1/s"}
    overrides = {
        "system.parameters.eps": 0,
        "system.controls.drive.x": "(1 + eps) * X1",
        "system.noise": [noise | {"correlation": [[1, 0.6], [0.6, 1]]}],
        "target": target,
        "pulse.steps": 6,
        "training.restarts": 1,
        "training.keep": 1,
    }
    config = torchheng.load_config("noise", overrides)
    pulse = config.pulse()
    with torch.no_grad():
        cost = perturbative_objective(config.problem, pulse).costs()["noise"]
        drive = {"drive": 20 * MHZ * pulse()[0, :, 0].numpy()}
    waveform = torchheng.Waveform(np.full(6, 2e-7 / 6), drive, {"drive": "rad/s"})
    omegas = np.arange(0.5, 2000) * 5e6
    found = torchheng.filter_function(config, waveform, omegas)
    total = sum(each.spectrum @ each.values for each in found.values()) * 5e6 / (2 * np.pi)
    assert len(found) == 2
    assert total == pytest.approx(float(cost), rel=1e-4)


@pytest.mark.parametrize("frequencies", [[], [[1.0]], [-1.0], [np.nan], ["1 MHz"], [1j]])
def test_bad_frequencies_are_refused(frequencies):
    config = torchheng.load_config("noise")
    with pytest.raises(InputError, match="rad/s"):
        torchheng.filter_function(config, torchheng.load_pulse(config, "X"), frequencies)
