"""A slow ensemble, on which the draws that can be afforded leave the verdict open."""

import numpy as np
import pytest

import torchheng
from torchheng.evaluation.averages import Averager

DRIVE = 2e4 * np.pi
DURATION = np.pi / DRIVE


def rabi_mean():
    midpoints = (np.arange(1000) + 0.5) / 500 - 1
    drive = DRIVE * (1 + 0.1 * midpoints[:, None])
    field = np.hypot(drive, 7 * DRIVE * midpoints)
    return np.mean((drive / field * np.sin(field * DURATION / 2)) ** 2)


@pytest.mark.parametrize("margin", [0.075, -0.003])
def test_a_rule_with_few_nodes_settles_it(monkeypatch, margin):
    monkeypatch.setattr(Averager, "seconds", 0.16)
    system = {
        "dims": [2],
        "parameters": {"offset": {"range": ["-70 kHz", "70 kHz"]}, "b1": {"range": [0.9, 1.1]}},
        "drift": "offset * Sz1",
        "controls": {"rf": {"x": "b1 * Sx1", "max": "10 kHz"}},
    }
    target = {"state": {"from": "0", "to": "1"}, "fidelity": float(rabi_mean() - margin)}
    pulse = {"steps": 1, "duration": "50 us"}
    config = torchheng.load_config({"system": system, "pulse": pulse, "target": target})
    hard = torchheng.Waveform.for_system(config.problem.system, [DURATION], np.array([[DRIVE]]))
    report = torchheng.evaluate(config, hard)
    assert report.fidelity == pytest.approx(rabi_mean(), abs=1e-5)
    assert report.met == (margin > 0)
