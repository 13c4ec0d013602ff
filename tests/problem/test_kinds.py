"""A new kind of operation takes one module and one line."""

import json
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
    operator_keys = ("empty",)
    empty: str | None = None

    def read(self, reader, section):
        projector = reader.operator(self.empty, f"{section}.empty")({})
        return Empty(int(projector.diagonal().real.argmax()))
'''
CONFIG = {
    "system": {
        "dims": [2],
        "parameters": {"eps": {"range": [-0.05, 0.05]}},
        "controls": {"drive": {"x": "(1 + eps) * X1", "y": "(1 + eps) * Y1", "max": "20 MHz"}},
    },
    "pulse": {"steps": 8, "duration": "80 ns"},
    "target": {"order": 0},
    "training": {"restarts": 2, "finetune": 5},
}


# The two files are laid over the package. A whole copy would compile its kernels again.
SCRIPT = """
import json, pathlib, scipy.sparse
import torchheng.config, torchheng.operations

torchheng.config.__path__.insert(0, "config")
torchheng.operations.__path__.append("operations")
config = json.loads(pathlib.Path("empty.json").read_text())
config["target"]["empty"] = scipy.sparse.diags_array([1.0, 0.0])
assert torchheng.train(torchheng.load_config(config), "run").report.met
"""


def test_a_new_kind_is_checked_trained_scored_and_reported(tmp_path):
    package = Path(torchheng.__file__).parent
    kinds = (package / "config" / "kinds.py").read_text()
    files = {
        "operations/empty.py": MODULE,
        "config/kinds.py": kinds.replace('"transfer"', '"transfer", "empty"'),
        "empty.json": json.dumps(CONFIG),
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)

    command = [sys.executable, "-c", SCRIPT]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    page = (tmp_path / "run" / "report.html").read_text("utf-8")
    assert "<td>empty [an array]</td>" in page
    waveform = torchheng.load_pulse(torchheng.load_config("hadamard"), tmp_path / "run")
    assert np.abs(qubit_propagator(waveform, eps=0.05)[0, 0]) ** 2 < 1e-4  # a square pulse: 6e-3
