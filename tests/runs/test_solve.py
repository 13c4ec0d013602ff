"""Training with no run folder."""

import subprocess
import sys

import numpy as np
import pytest

import torchheng

SPIN = {
    "system": {
        "dims": [2],
        "parameters": {"offset": {"range": ["-1 kHz", "1 kHz"]}},
        "drift": "offset * Sz1",
        "controls": {"rf": {"x": "Sx1", "y": "Sy1", "max": "25 kHz"}},
    },
    "pulse": {"steps": 10, "duration": "100 us"},
    "target": {"gate": "X"},
    "training": {"restarts": 3, "iterations": 20, "finetune": 5},
}


def test_it_finds_the_pulse_that_train_does_and_writes_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    config = torchheng.load_config(SPIN)
    solved = torchheng.solve(config)
    assert not list(tmp_path.iterdir())
    trained = torchheng.train(config, tmp_path / "run").waveform
    np.testing.assert_allclose(solved.controls["rf"], trained.controls["rf"], rtol=1e-12)


def test_it_uses_a_start_and_a_cost():
    config = torchheng.load_config(SPIN)
    start = torchheng.solve(config.with_overrides({"seed": 7}))

    def power(amplitudes):
        return (amplitudes * amplitudes.conj()).real.mean((1, 2))

    kept = torchheng.solve(config.with_overrides({"training.restarts": 1}), start=start)
    weak = torchheng.solve(config, costs={"strength": power})
    size = np.linalg.norm(start.controls["rf"])
    assert np.linalg.norm(kept.controls["rf"] - start.controls["rf"]) < 0.2 * size
    assert np.linalg.norm(weak.controls["rf"]) < 0.7 * size


def test_it_refuses_a_target_out_of_reach():
    system = {"dims": [2], "controls": {"field": {"x": "Sz1", "max": "25 kHz"}}}
    with pytest.raises(torchheng.UnachievableError):
        torchheng.solve(torchheng.load_config(SPIN | {"system": system, "training": {}}))


def test_it_spares_a_script_the_slow_imports():
    script = f"""
import sys, torchheng
torchheng.solve(torchheng.load_config({SPIN!r}))
print(*(name for name in ("lightning", "matplotlib", "torch._dynamo") if name in sys.modules))
"""
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert done.stdout.split() == []
