"""Training on a stand-in for a GPU, from single stages to whole runs and sweeps."""

from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from lightning.pytorch.accelerators import AcceleratorRegistry, CPUAccelerator

import torchheng
from tests.physics import designed, random_waveform
from tests.training.stand_in import ELSEWHERE, Operations, Remote, Transfers
from torchheng import InputError, devices, load_config
from torchheng.runs import process
from torchheng.sweeps import local
from torchheng.sweeps.points import run_point
from torchheng.training.module import DesignModule

TRAINING = {"restarts": 2, "keep": 1, "iterations": 1, "finetune": 1, "ensemble": 4}


@pytest.mark.parametrize(
    ("name", "overrides"),
    [
        ("hadamard", {"pulse.power_penalty": 1e-3, "pulse.slew": "1 MHz/ns"}),
        (
            "hadamard",
            {"training.optimizer": "adam", "pulse.shape": "smooth", "pulse.bandwidth": "9 MHz"},
        ),
        ("inversion", {"training.optimizer": "lbfgs"}),
        (
            "oscillator",
            {"system.parameters.J": {"trainable": ["1 MHz", "2 MHz"]}, "training.finetune": 0},
        ),
        ("double_quantum", {"system.network.size": 3, "evaluation": {}, "target.order": 0}),
        ("transmon", {"pulse.duration": "2 ns"}),
        ("bandwidth", {"pulse.duration": "8 ns", "target.worst_infidelity": None}),
        (
            "resonator",
            {"pulse.duration": "8 ns", "target.worst_infidelity": None, "training.finetune": 0},
        ),
        ("noise", {"pulse.duration": "40 ns"}),
        ("band", {"pulse.frozen": [{"steps": [2, 2]}], "pulse.slew": "1 kHz/us"}),
    ],
)
def test_no_tensor_strays_from_the_chosen_device(name, overrides):
    config = load_config(name, {"pulse.steps": 4, "training": TRAINING} | overrides)
    options = {"start": random_waveform(config), "largest_scale": 0.5}
    here, pulse = designed(config, **options), config.pulse()
    with Transfers(), Operations():
        there = designed(config, pulse=pulse.to(ELSEWHERE), **options)
    assert isinstance(pulse.raw, Remote)
    for control, values in here.controls.items():
        assert np.allclose(
            there.controls[control], values, rtol=1e-5, atol=1e-6 * np.abs(values).max()
        )


class StandInAccelerator(CPUAccelerator):
    def setup_device(self, device):
        assert device == ELSEWHERE


@contextmanager
def stand_in():
    with Transfers(), Operations():
        yield


@pytest.fixture
def gpu(monkeypatch, no_figures):
    """PyTorch sees one GPU, which is the stand-in. Its `steps` lists where each step ran."""

    def chosen_device(name):
        device = process.chosen_device(name)
        return ELSEWHERE if device == torch.device("cuda", 0) else device

    def training_step(module, *batch):
        if len(seen.steps) == seen.fails_at:
            raise torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 2.00 GiB")
        seen.steps.append(module.pulse.raw.device)
        real_step(module, *batch)

    seen = SimpleNamespace(steps=[], fails_at=None)
    real_step = DesignModule.training_step
    cuda = SimpleNamespace(is_available=lambda: True, device_count=lambda: 1)
    with_gpu = SimpleNamespace(**vars(torch) | {"cuda": cuda})
    monkeypatch.setattr(process, "torch", with_gpu)
    monkeypatch.setattr(local, "torch", with_gpu)
    monkeypatch.setattr("torchheng.runs.train.chosen_device", chosen_device)
    monkeypatch.setattr("torchheng.runs.solve.chosen_device", chosen_device)
    monkeypatch.setattr(DesignModule, "training_step", training_step)
    AcceleratorRegistry.register(ELSEWHERE.type, StandInAccelerator)
    yield seen
    AcceleratorRegistry.remove(ELSEWHERE.type)


def small(device, **overrides):
    training = TRAINING | {"device": device, "check": False}
    plain = {"system.relaxation": {}, "system.parameters.eps": 0, "target.order": 0}
    pulse = {"steps": 4, "duration": "60 ns", "dead_time": "15 ns"}
    return load_config("hadamard", plain | {"training": training, "pulse": pulse} | overrides)


def same_pulse(one, other):
    return np.allclose(one.controls["drive"], other.controls["drive"], rtol=1e-6, atol=1)


@pytest.mark.parametrize("shape", ["free", "gaussian"])
def test_a_run_ends_with_its_pulse_after_lightning_moves_it_back(gpu, tmp_path, shape):
    config = small("cuda", **{"pulse.shape": shape})
    pulse = config.pulse()
    with stand_in():
        run = torchheng.train(config, tmp_path, pulse=pulse)
    assert set(gpu.steps) == {ELSEWHERE} and pulse.raw.is_cpu
    assert same_pulse(torchheng.load_pulse(config, tmp_path), designed(config))
    best = pulse().detach().numpy()[0, :, 0] * config.problem.system.limits
    assert np.allclose(best, run.waveform.controls["drive"])
    assert (tmp_path / "shape.txt").is_file() == (shape == "gaussian")


def test_solve_trains_on_the_device_and_leaves_the_pulse_on_the_cpu(gpu):
    config = small("cuda")
    pulse = config.pulse()
    devices = set()

    def nothing(amplitudes):
        devices.add(amplitudes.device)
        return 0 * amplitudes.real.sum((1, 2))

    with stand_in():
        waveform = torchheng.solve(config, pulse=pulse, costs={"nothing": nothing})
    assert ELSEWHERE in devices and pulse.raw.is_cpu
    assert same_pulse(waveform, torchheng.solve(small("cpu"), costs={"nothing": nothing}))


# PyTorch takes a copy to the meta device for one that does nothing.
@pytest.mark.filterwarnings("ignore:.*non-meta parameter")
@pytest.mark.parametrize("then", ["cuda", "cpu"])
def test_running_out_of_memory_gives_advice_and_the_run_resumes(gpu, tmp_path, then):
    gpu.fails_at = 1
    with stand_in(), pytest.raises(InputError, match="out of memory.*training.device=cpu"):
        torchheng.train(small("cuda"), tmp_path)
    gpu.fails_at = None
    with stand_in():
        run = torchheng.train(small(then), tmp_path, resume=True)
    # One step for each stage, so the first was not repeated.
    assert [device.type for device in gpu.steps] == ["meta", "meta" if then == "cuda" else "cpu"]
    assert same_pulse(run.waveform, designed(small("cpu")))


def test_a_sweep_takes_the_gpu_by_default(gpu, tmp_path, monkeypatch):
    def run_here(worker, point):
        """The stand-in exists only in this process."""
        with stand_in():
            run_point(point, worker.device)

    monkeypatch.setattr(local._Worker, "run", run_here)
    result = torchheng.sweep(small(None, **{"sweep.grid": {"seed": [1, 2]}}), tmp_path)
    assert [point.error for point in result.points] == [None, None]
    assert set(gpu.steps) == {ELSEWHERE}
    config = small("cpu", seed=2)
    assert same_pulse(torchheng.load_pulse(config, result.points[1].folder), designed(config))


def test_memory_is_judged_by_the_device(gpu, tmp_path, monkeypatch):
    card = SimpleNamespace(total_memory=10**10)
    monkeypatch.setattr(torch.cuda, "get_device_properties", lambda device: card)
    assert devices.memory_bytes(torch.device("cuda", 0)) == 8 * 10**9

    monkeypatch.setattr(devices, "memory_bytes", lambda d: 100 if d == ELSEWHERE else 10**9)
    with stand_in(), pytest.raises(InputError, match="on meta.*GB.*training.device=cpu"):
        torchheng.train(small("cuda"), tmp_path / "run")
    assert not gpu.steps and not (tmp_path / "run").exists()


def test_the_stand_in_refuses_a_stray_tensor():
    with stand_in(), pytest.raises(AssertionError, match="a stray"):
        torch.cat([torch.ones(2, device=ELSEWHERE), torch.ones(2)])
