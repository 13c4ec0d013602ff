"""A goal on the worst case, where the design box is a list of values."""

import numpy as np
import pytest
from scipy.linalg import expm

from tests.physics import X, Y, Z, designed
from torchheng import evaluate, load_config, load_pulse
from torchheng.evaluation import worst

KHZ = 2e3 * np.pi


def inversion(offsets, goal):
    system = {
        "dims": [2],
        "parameters": {"d": {"values": [f"{offset} kHz" for offset in offsets]}},
        "drift": "d * Sz1",
        "controls": {"c": {"x": "Sx1", "y": "Sy1", "max": "10 kHz"}},
    }
    target = {"state": {"from": "0", "to": "1"}, "order": None, "fidelity": 0.9}
    sections = {"system": system, "pulse": {"steps": 12, "duration": "90 us"}, "target": target}
    return load_config(sections, {"target.worst_infidelity": goal, "training.restarts": 4})


def largest_error(waveform, offsets):
    errors = []
    for offset in offsets:
        ket = np.array([1, 0])
        for field, duration in zip(waveform.controls["c"], waveform.durations, strict=True):
            hamiltonian = (KHZ * offset * Z + field.real * X + field.imag * Y) / 2
            ket = expm(-1j * hamiltonian * duration) @ ket
        errors.append(abs(ket[0]) ** 2)
    return max(errors)


def test_training_presses_down_the_worst_listed_value():
    offsets = [-8, *np.linspace(-3, 3, 13).tolist(), 8]
    for_mean = largest_error(designed(inversion(offsets, None)), offsets)
    config = inversion(offsets, 0.7 * for_mean)
    waveform = designed(config)
    true = largest_error(waveform, offsets)
    assert true < 0.7 * for_mean
    assert evaluate(config, waveform).worst_infidelity == pytest.approx(true, rel=1e-9)


def test_one_bad_value_among_many_misses_the_goal(monkeypatch):
    monkeypatch.setattr(worst, "_POINTS", 8)
    offsets = np.linspace(-0.1, 0.1, 200).tolist()
    offsets[77] = 5.0
    config = inversion(offsets, 1e-3)
    waveform = load_pulse(config, "X")
    report = evaluate(config, waveform)
    assert report.worst_infidelity == pytest.approx(largest_error(waveform, [5.0]), rel=1e-9)
    assert not report.met
