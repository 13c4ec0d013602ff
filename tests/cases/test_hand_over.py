"""What one step of the work has gained, the next must not lose."""

import re

import numpy as np
from scipy.linalg import expm

import torchheng


def test_training_against_relaxation_keeps_the_worst_point():
    system = {
        "dims": [2],
        "parameters": {"offset": {"range": ["-40 MHz", "40 MHz"]}, "b1": {"range": [0.92, 1.08]}},
        "drift": "offset * Sz1",
        "controls": {"mw": {"x": "b1 * Sx1", "y": "b1 * Sy1", "max": "90 deg / 8 ns"}},
        "relaxation": {"T1": "1 ms", "T2": "3 us", "equilibrium": "mixed"},
    }
    target = {"state": {"from": "Sz1", "to": "Sx1"}, "order": None}
    config = torchheng.load_config(
        {
            "system": system,
            "pulse": {"steps": 50, "duration": "100 ns"},
            "target": target | {"fidelity": 0.97, "worst_infidelity": 0.025},
            "training": {"restarts": 4, "keep": 1, "finetune": 300, "relaxation": True},
        }
    )
    # With the mean alone in mind, relaxation's stage ends near 0.029.
    assert torchheng.evaluate(config, torchheng.solve(config)).worst_infidelity <= 0.025


def test_an_export_states_the_virtual_z_that_completes_its_gate(tmp_path):
    config = torchheng.load_config(
        {
            "system": {
                "dims": [2],
                "drift": "1 MHz * Sz1",
                "controls": {"drive": {"x": "Sx1", "y": "Sy1", "max": "10 MHz"}},
            },
            "pulse": {"steps": 4, "duration": "100 ns"},
            "target": {"gate": "I", "up_to": "Z"},
        }
    )
    idle = torchheng.Waveform.for_system(
        config.problem.system, config.durations(), np.zeros((4, 1))
    )
    settings = torchheng.export(config, idle, "csv", tmp_path / "idle.csv").settings
    (degrees,) = re.findall(r"virtual Rz\((.*)°\)", "\n".join(settings))
    # The drift turns by 36°, and exp(−iθ Sz) must undo that.
    total = expm(-0.5j * np.radians(float(degrees) + 36) * np.diag([1, -1]))
    assert abs(np.trace(total)) > 2 - 1e-9
