from functools import partial

import numpy as np
import pytest
import torch
from scipy.linalg import expm, logm

from torchheng import InputError, InputWarning, load_config, train
from torchheng.pulses import FreePulse, PhasePulse, Pulse, SmoothPulse
from torchheng.pulses.symmetry import SymmetricPulse, Symmetry

X = np.array([[0, 1], [1, 0]])
Y = np.array([[0, -1j], [1j, 0]])
Z = np.diag([1, -1])
IDLE = {"target.gate": "I", "pulse.steps": 24, "training.restarts": 2}


def generator(amplitudes, perturbation):
    """T H̄ to all orders, for steps of unit length."""
    u = np.eye(2)
    for a in amplitudes:
        u = expm(-1j * (a.real * X + a.imag * Y + perturbation)) @ u
    return 1j * logm(u)


def cycle(symmetry):
    pulse = load_config("hadamard", IDLE | {"pulse.symmetry": symmetry}).pulse()
    return pulse()[0, :, 0].detach().numpy()


@pytest.mark.parametrize("symmetry", ["mirror", {"mirror": True, "phases": [0, "50 deg"]}])
def test_a_mirrored_cycle_has_no_odd_magnus_order(symmetry):
    # Order k has degree k + 1, so without odd orders T H̄ is an odd function of the perturbation.
    amplitudes = cycle(symmetry)
    perturbation = 0.05 * Z + 0.03 * X
    forth = generator(amplitudes, perturbation)
    assert np.abs(forth).max() > 0.01
    assert np.abs(forth + generator(amplitudes, -perturbation)).max() < 1e-12


def test_each_copy_is_the_block_turned_about_z():
    first, second, third = cycle({"phases": ["0 deg", "120 deg", "-pi/2"]}).reshape(3, 8)
    assert np.allclose(second, first * np.exp(2j * np.pi / 3))
    assert np.allclose(third, first * -1j)


@pytest.mark.parametrize("kind", [FreePulse, PhasePulse, partial(SmoothPulse, bandwidth=0.9)])
def test_invert_and_pullback_agree_with_shape(kind):
    block = kind(np.linspace(1, 2, 5), [True, True], restarts=2)
    pulse = SymmetricPulse(block, Symmetry((0.3, 2.0, 4.0), mirror=True))
    assert len(list(pulse.parameters())) == 1
    assert torch.equal(pulse.durations, pulse.durations.flip(0))

    wanted = pulse()[1].detach() * (1 if kind is PhasePulse else 0.5)
    assert (pulse.shape(pulse.invert(wanted)) - wanted).abs().max() < 1e-6
    with pytest.warns(InputWarning, match="lacks"):
        pulse.invert(torch.ones_like(wanted))

    random = torch.Generator().manual_seed(0)
    jacobian = torch.randn(2, 3, 30, 2, 2, dtype=torch.float64, generator=random)
    by_autograd = Pulse.pullback(pulse, pulse.raw, jacobian)
    assert torch.allclose(pulse.pullback(pulse.raw, jacobian), by_autograd)


def test_a_trained_pulse_keeps_its_symmetry(tmp_path):
    budget = {"training.iterations": 30, "training.finetune": 2, "pulse.symmetry": "mirror"}
    run = train(load_config("hadamard", IDLE | budget), tmp_path)
    (samples,) = run.waveform.controls.values()
    assert np.allclose(samples, -samples[::-1])
    assert run.report.coherent_infidelity < 1e-4
    assert load_config(tmp_path).settings.pulse.symmetry.mirror


@pytest.mark.parametrize(
    "overrides, words",
    [
        ({"pulse.steps": 7}, "multiple of 2"),
        ({"pulse": {"durations": ["1 ns", "2 ns"]}}, "reversed"),
        ({"pulse.slew": "1 MHz/ns"}, "zero_ends"),
        ({"pulse.symmetry.phases": [0, 90]}, "90 deg"),
        ({"pulse.symmetry.phases": [0, 1], "system.controls.drive.y": None}, "no y operator"),
    ],
)
def test_a_symmetry_that_cannot_hold_is_refused(overrides, words):
    with pytest.raises(InputError, match=words):
        load_config("hadamard", IDLE | overrides | {"pulse.symmetry.mirror": True})


def test_a_mirror_is_doubted_for_a_gate():
    with pytest.warns(InputWarning, match="undoes itself"):
        load_config("hadamard", {"pulse.steps": 24, "pulse.symmetry": "mirror"})
