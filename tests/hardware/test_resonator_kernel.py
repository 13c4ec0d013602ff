"""The resonator's kernel against its plain loop."""

import pytest
import torch

from tests.second_derivatives import assert_hessian
from torchheng import load_config

DURATIONS = torch.linspace(1e-9, 9e-9, 6, dtype=torch.float64)


@pytest.fixture(scope="module")
def model():
    return load_config("resonator").problem.system.hardware.stages[0][0]


def random(*shape):
    return torch.randn(shape, dtype=torch.complex128, generator=torch.Generator().manual_seed(0))


@pytest.mark.parametrize("volts", [0.0, 1.0])
@pytest.mark.parametrize("alpha", [0.0, 3e-3, [0.0, -1e-3, 5e-3]])
@pytest.mark.parametrize("resistance", [0.01, [[0.01], [0.03]]])
def test_the_kernel_gives_the_same_field_and_gradient(model, resistance, alpha, volts):
    signal = (volts * random(2, 3, 6, 2)).requires_grad_()
    settings = model.resolve({"alpha": torch.tensor(alpha, dtype=torch.float64)}, signal)
    settings["r"] = torch.tensor(resistance, dtype=torch.float64)

    def results(resonator):
        field = resonator(signal, DURATIONS, settings)
        return field, *torch.autograd.grad(field, signal, random(2, 3, 6, 2).flip(2))

    for found, wanted in zip(results(model.compiled()), results(model), strict=True):
        assert (found - wanted).abs().max() <= 1e-12 * wanted.abs().max()


def test_the_second_derivative_and_a_trained_setting_are_right(model):
    def cost(x):
        settings = model.resolve({"alpha": x.new_tensor(2e-3)}, x)
        return model.compiled()(x[:, None] + 0j, DURATIONS, settings).abs().sum() / 1e8

    def in_alpha(x):
        settings = model.resolve({"alpha": 1e-3 * x[0]}, x)
        return model.compiled()(random(6, 1), DURATIONS, settings).abs().sum() / 1e8

    assert_hessian(cost, random(6).real.clone())
    assert torch.autograd.gradcheck(in_alpha, torch.ones(1, dtype=torch.float64).requires_grad_())
