"""The package, installed as a user would, trains outside the checkout.

Its dependencies come from this environment.
"""

import json
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


@pytest.mark.install
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_trains_the_hadamard(tmp_path, source):
    def call(*command):
        return subprocess.check_output(command, cwd=tmp_path, text=True).strip()

    venv.create(tmp_path / "env", with_pip=True)
    python = tmp_path / "env" / "bin" / "python"
    if source == "wheel":
        call(sys.executable, "-m", "build", "--outdir", tmp_path, ROOT)
        (package,) = tmp_path.glob("*.whl")
    else:
        package = f"git+{ROOT.as_uri()}"
    call(python, "-m", "pip", "install", "--no-deps", package)
    site = Path(call(python, "-c", "import sysconfig; print(sysconfig.get_path('purelib'))"))
    (site / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    imported = call(python, "-c", "import torchheng; print(torchheng.__file__)")
    assert imported.startswith(str(site))

    call(python.with_name("torchheng"), "train", "hadamard", "--out", "run")
    report = json.loads((tmp_path / "run" / "report.json").read_text())
    assert report["fidelity"] >= 0.99982
    assert report["worst_infidelity"] <= 5e-5
