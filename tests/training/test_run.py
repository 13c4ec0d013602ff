import errno
import json
import os
import signal

import numpy as np
import pytest
import torch
from filelock import FileLock
from lightning.pytorch import Trainer
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from tests.forked import Command
from tests.physics import QUICK, designed, wait_for, words
from torchheng import InputError, PulseDesign, load_config, train
from torchheng.hardware import Compression

NAME = '<script>alert("$x_{")</script>/../'
LONGER = QUICK | {"training.finetune": 150, "pulse.steps": 35}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return train(
        load_config("hadamard_fast", QUICK | {"name": NAME}), tmp_path_factory.mktemp("run")
    )


@pytest.fixture(scope="module")
def uninterrupted():
    return designed(load_config("hadamard", LONGER)).controls["drive"]


def test_a_run_folder_holds_what_the_manual_says(run):
    files = {path.name for path in run.folder.iterdir()}
    assert files >= {
        "config.yaml",
        "pulse.json",
        "report.json",
        "report.html",
        "pulse.png",
        "landscape.png",
        "checkpoint.pt",
    }
    assert json.loads((run.folder / "report.json").read_text())["fidelity"] == run.report.fidelity
    assert load_config(run.folder).to_dict() == run.config.to_dict()
    assert "pulse.raw" in torch.load(run.folder / "checkpoint.pt", weights_only=True)["state_dict"]
    page = (run.folder / "report.html").read_text("utf-8")
    assert (
        "<script" not in page
        and "&lt;script&gt;" in page
        and page.count('src="data:image/png') == page.count("src=") == 6
    )


def test_tensorboard_has_costs_figures_and_hyperparameters(run):
    events = EventAccumulator(str(run.folder)).Reload()
    assert {"cost/gate", "cost/order0", "cost/mean", "infidelity/mean", "score/infidelity"} <= set(
        events.Tags()["scalars"]
    )
    assert {"pulse", "landscape", "toggling_frame"} <= set(events.Tags()["images"])
    assert len(events.Images("landscape_evolving")) > 1 and b"pulse.steps" in b"".join(
        events.PluginTagToContent("hparams").values()
    )


def test_a_finished_run_is_kept_and_a_changed_config_refused(run):
    before = (run.folder / "pulse.json").stat().st_mtime_ns
    with pytest.raises(InputError, match="finished run"):
        train(run.config, run.folder)
    with pytest.raises(InputError, match="seed: the config has changed"):
        train(run.config.with_overrides({"seed": 5}), run.folder, resume=True)
    with pytest.raises(InputError, match="python.costs"):
        train(run.config, run.folder, resume=True, costs={"mine": lambda a: a.real.sum((1, 2))})
    assert train(run.config, run.folder, resume=True).report.fidelity == run.report.fidelity
    assert (run.folder / "pulse.json").stat().st_mtime_ns == before


def test_two_processes_cannot_share_a_folder(run, tmp_path):
    with FileLock(tmp_path / ".lock"), pytest.raises(InputError, match="another process"):
        train(run.config, tmp_path)


def test_a_full_disk_is_a_clear_error_and_the_run_resumes(run, cli, monkeypatch):
    def fsync(descriptor):
        if os.fstat(descriptor).st_size > 20_000:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        status, _, error = cli("train", run.folder, "--out", "full")
    assert (
        status == 2
        and "No space left" in error
        and not [name for name in os.listdir("full") if "partial" in name]
    )
    assert cli("train", "full", "--resume")[0] == (0 if run.report.met else 3)
    assert (run.folder / "pulse.json").read_text() == open("full/pulse.json").read()  # noqa: SIM115


@pytest.mark.parametrize(
    ("number", "moment", "status"),
    [
        (signal.SIGINT, "checkpoint.pt", 130),
        (signal.SIGTERM, "checkpoint.pt", 143),
        (signal.SIGKILL, "config.yaml", -9),
        (signal.SIGKILL, "checkpoint.pt", -9),
        (signal.SIGKILL, "pulse.json", -9),
    ],
)
@pytest.mark.usefixtures("no_figures")
def test_a_killed_run_resumes_to_the_same_pulse(uninterrupted, tmp_path, number, moment, status):
    errors = tmp_path / "errors.txt"
    folder = tmp_path / "run"
    process = Command(["train", "hadamard", *words(LONGER), "--out", str(folder)], errors)
    wait_for((folder / moment).exists, process)
    process.send_signal(number)
    assert "Traceback" not in process.communicate()[1]
    assert process.poll() == status
    assert not (folder / "report.json").exists()
    assert np.array_equal(
        train(load_config("hadamard", LONGER), folder, resume=True).waveform.controls["drive"],
        uninterrupted,
    )


@pytest.mark.filterwarnings("ignore")
def test_the_module_runs_and_checkpoints_under_a_users_trainer(run, tmp_path):
    options = {
        "accelerator": "cpu",
        "default_root_dir": tmp_path,
        "enable_progress_bar": False,
        "max_epochs": -1,
    }
    first, second = Trainer(max_steps=2, **options), PulseDesign(run.config)
    first.fit(PulseDesign(run.config))
    first.save_checkpoint(tmp_path / "c.ckpt")
    Trainer(**options).fit(second, ckpt_path=tmp_path / "c.ckpt", weights_only=True)
    assert first.global_step == 2 and np.array_equal(
        second.waveform().controls["drive"], run.waveform.controls["drive"]
    )
    assert second()[0, :, 0].detach().numpy() * run.config.problem.system.limits == pytest.approx(
        run.waveform.controls["drive"]
    )


@pytest.mark.usefixtures("no_figures")
def test_a_run_with_python_hardware_is_not_scored_without_it(run, cli):
    train(run.config.with_hardware(Compression(3e8)), "mine")
    status, _, error = cli("evaluate", "mine")
    assert status == 2 and "Compression from Python" in error
