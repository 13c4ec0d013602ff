"""PyTorch is imported late here, since the workers only start once this file is loaded."""

import gc

import pytest
from hypothesis import HealthCheck, settings

from torchheng.cli import run
from torchheng.collector import collect_seldom

collect_seldom()
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=150,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_collection_finish():
    import torch

    torch.set_num_threads(1)
    gc.freeze()  # the imports and the tests themselves live to the end


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run a command in this process, in an empty folder: (status, stdout, stderr)."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        status = run([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return call


@pytest.fixture
def no_figures(monkeypatch):
    """Runs draw nothing at their end. That would be most of the time of a test on other matters."""
    monkeypatch.setattr("torchheng.runs.folder.draw", lambda *_: {})


@pytest.fixture
def points_here(monkeypatch):
    """Once called, sweeps run their points in this process, and spare each worker's imports."""
    from torchheng.sweeps.local import LocalBackend
    from torchheng.sweeps.points import run_point

    def run_here(backend, points, ended):
        for point in points:
            run_point(point, "cpu")
            ended(point)

    return lambda: monkeypatch.setattr(LocalBackend, "run", run_here)
