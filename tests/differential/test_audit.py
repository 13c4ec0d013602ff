"""What the audit must notice about relaxation, against closed forms."""

import numpy as np
import pytest

import torchheng
from tests.physics import waveform_of


def _idle_report(system, target):
    pulse = {"steps": 4, "duration": "1 us"}
    config = torchheng.load_config({"system": system, "target": target, "pulse": pulse})
    return torchheng.evaluate(config, waveform_of(config, np.zeros(4)))


def test_a_warm_bath_gets_the_levels_that_it_fills():
    """A thermal state of mean n has 1 / (1 + n) of its population in the vacuum."""
    bath = [{"operator": "a1", "rate": "6e6 1/s"}, {"operator": "adag1", "rate": "3e6 1/s"}]
    system = {
        "dims": [3],
        "controls": {"drive": {"x": "a1 + adag1", "max": "1 MHz"}},
        "relaxation": {"lindblad": bath},
    }
    report = _idle_report(system, {"state": {"from": "0", "to": "0"}, "fidelity": 0.55})
    assert report.fidelity == pytest.approx(1 / (2 - np.exp(-3)), rel=0.01)
    assert not report.met


def test_a_sample_of_states_cannot_meet_a_goal_that_lies_within_its_error():
    """Dephasing one of four qubits by p gives the infidelity p · 16/17."""
    system = {
        "dims": [2, 2, 2, 2],
        "controls": {"drive": {"x": "X1", "max": "1 MHz"}},
        "relaxation": {"lindblad": [{"operator": "Z1", "rate": "1e3 1/s"}]},
    }
    true = (1 - np.exp(-2e-3)) / 2 * 16 / 17
    report = _idle_report(system, {"gate": "I", "fidelity": float(1 - 0.9999 * true)})
    error = report.audit["relaxation_states"]
    assert abs(1 - report.fidelity - true) < 3 * error < 0.1 * true
    assert not report.met
