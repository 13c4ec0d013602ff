from functools import partial

import numpy as np
import pytest
import torch

from torchheng.pulses import FreePulse, PhasePulse, Pulse, SmoothPulse

DURATIONS = np.linspace(1, 2, 24)
KINDS = [FreePulse, PhasePulse, partial(SmoothPulse, bandwidth=0.6)]


@pytest.mark.parametrize("options", [{}, {"zero_ends": True}, {"slew": [0.1, 0.2]}], ids=str)
@pytest.mark.parametrize("kind", KINDS)
def test_every_pulse_keeps_its_limits(kind, options):
    pulse = kind(DURATIONS, [True, True], restarts=5, **options)
    for size in (0, 1, 30):
        raw = (size * pulse.raw.detach()).requires_grad_()
        amplitudes = pulse.shape(raw)
        assert amplitudes.shape == (5, 24, 2)
        assert amplitudes.abs().max() <= 1
        assert torch.autograd.grad(amplitudes.real.sum(), raw)[0].isfinite().all()
        if "zero_ends" in options:
            assert not amplitudes[:, [0, -1]].any()
        if "slew" in options:
            allowed = np.outer((DURATIONS[1:] + DURATIONS[:-1]) / 2, options["slew"])
            assert (amplitudes.detach().diff(dim=1).abs().numpy() <= allowed).all()


@pytest.mark.parametrize("kind", KINDS)
def test_invert_and_pullback_agree_with_shape(kind):
    pulse = kind(DURATIONS, restarts=2, zero_ends=True)
    wanted = pulse()[1].detach()
    if kind is not PhasePulse:
        wanted = 0.5 * wanted
    assert (pulse.shape(pulse.invert(wanted)) - wanted).abs().max() < 1e-6

    generator = torch.Generator().manual_seed(0)
    jacobian = torch.randn(2, 3, 24, 1, 2, dtype=torch.float64, generator=generator)
    by_autograd = Pulse.pullback(pulse, pulse.raw, jacobian)
    assert torch.allclose(pulse.pullback(pulse.raw, jacobian), by_autograd)


def test_a_smooth_pulse_has_nothing_above_its_band():
    samples = SmoothPulse(np.ones(64), bandwidth=0.5)()[0, :, 0].detach().numpy()
    # A cosine series is periodic once it is followed by its mirror image.
    spectrum = np.abs(np.fft.fft(np.r_[samples, samples[::-1]]))
    omega = 2 * np.pi * np.fft.fftfreq(128)
    assert spectrum[np.abs(omega) > 0.5].max() < 1e-12
    assert spectrum[np.abs(omega) > 0.45].max() > 1e-12


def test_a_control_without_y_stays_real():
    assert not FreePulse(DURATIONS, [False])().imag.any()


@pytest.mark.parametrize("options", [{}, {"zero_ends": True}, {"slew": [0.1, 0.2]}], ids=str)
@pytest.mark.parametrize("size", [0.0, 1.0, 9.0])
@pytest.mark.parametrize("kind", KINDS)
def test_closed_forms_and_kernels_agree_with_autograd(kind, size, options):
    pulse = kind(DURATIONS, [True, kind is PhasePulse], restarts=2, **options)
    raw = size * pulse.raw.detach()
    generator = torch.Generator().manual_seed(0)
    jacobian = torch.randn(2, 3, 24, 2, 2, dtype=torch.float64, generator=generator)
    amplitudes, pullback = pulse.shape_with_pullback(raw)
    wanted = Pulse.pullback(pulse, raw, jacobian)
    assert (amplitudes - pulse.shape(raw)).abs().max() < 1e-14
    assert (pullback(jacobian) - wanted).abs().max() < 1e-11
    assert (pulse.pullback(raw, jacobian) - wanted).abs().max() < 1e-11


@pytest.mark.parametrize("rows", [1, 3])
def test_a_pulse_that_has_only_a_shape_is_pulled_back_by_autograd(rows):
    class Parabola(Pulse):
        def shape(self, raw):
            return torch.complex(raw, raw**2).unsqueeze(-1)

    pulse = Parabola([1.0, 1.0], torch.tensor([[0.25, 0.5]]))
    jacobian = torch.tensor([1.0, 10.0], dtype=torch.float64).expand(1, rows, 2, 1, 2)
    with torch.no_grad():
        _, pullback = pulse.shape_with_pullback(pulse.raw)
        assert pullback(jacobian).tolist() == [[[6.0, 11.0]] * rows]


@pytest.mark.parametrize("kind", [FreePulse, PhasePulse])
def test_a_subclass_with_its_own_shape_is_differentiated_as_such(kind):
    class Halved(kind):
        def shape(self, raw):
            return super().shape(raw) / 2

    pulse, whole = Halved(DURATIONS), kind(DURATIONS)
    jacobian = torch.ones(1, 1, 24, 1, 2, dtype=torch.float64)
    amplitudes, pullback = pulse.shape_with_pullback(pulse.raw)
    assert torch.allclose(2 * amplitudes, whole())
    assert torch.allclose(2 * pullback(jacobian), whole.pullback(whole.raw, jacobian))
