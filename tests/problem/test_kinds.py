"""A new kind of operation takes one module and one line, in a copy of the package."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

import torchheng
from tests.physics import qubit_propagator

MODULE = '''
"""Empty a level: whatever starts there must end elsewhere."""

from dataclasses import dataclass

import torch

from torchheng.operations.keys import OperationKeys
from torchheng.problem.operation import Operation


@dataclass(frozen=True, eq=False)
class Empty(Operation):
    level: int

    def residuals(self, propagators):
        return torch.view_as_real(propagators[..., self.level, self.level])

    def residual_change(self, propagators, changes):
        return self.residuals(changes)

    def error_rows(self, errors):
        return torch.view_as_real(errors[..., 1 - self.level, self.level])

    def infidelities(self, propagators, keep=1.0):
        return self.residuals(propagators).square().sum(-1)

    @property
    def probes(self):
        return torch.diag(torch.eye(2, dtype=torch.complex128)[self.level])[None]

    def probe_infidelities(self, images, keep=1.0):
        return images[..., 0, self.level, self.level].real

    def best_in(self, group):
        return group.maximum(group.overlap(-self.probes, self.probes))

    def shortfall(self, group, best, dims):
        return "the level cannot be emptied"


class Keys(OperationKeys):
    key = "empty"
    empty: int | None = None

    def read(self, reader, section):
        return Empty(self.empty)
'''
CONFIG = {
    "system": {
        "dims": [2],
        "parameters": {"eps": {"range": [-0.05, 0.05]}},
        "controls": {"drive": {"x": "(1 + eps) * X1", "y": "(1 + eps) * Y1", "max": "20 MHz"}},
    },
    "pulse": {"steps": 8, "duration": "80 ns"},
    "target": {"empty": 0, "order": 0},
    "training": {"restarts": 2, "finetune": 5},
}


def test_a_new_kind_is_checked_trained_scored_and_reported(tmp_path):
    package = tmp_path / "torchheng"
    shutil.copytree(Path(torchheng.__file__).parent, package)
    (package / "operations" / "empty.py").write_text(MODULE)
    kinds = package / "config" / "kinds.py"
    kinds.write_text(kinds.read_text().replace('"transfer"', '"transfer", "empty"'))
    (tmp_path / "empty.yaml").write_text(json.dumps(CONFIG))

    command = [sys.executable, "-m", "torchheng", "train", "empty.yaml", "--out", "run"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert "<td>empty 0</td>" in (tmp_path / "run" / "report.html").read_text("utf-8")
    waveform = torchheng.load_pulse(torchheng.load_config("hadamard"), tmp_path / "run")
    assert np.abs(qubit_propagator(waveform, eps=0.05)[0, 0]) ** 2 < 1e-4  # a square pulse: 6e-3
