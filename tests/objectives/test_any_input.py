"""Objectives and training, on tensors and pulse modules that are valid but unusual."""

import pytest
import torch

from torchheng import load_config, solve, train
from torchheng.objectives import exact_objective, perturbative_objective
from torchheng.pulses import Pulse

SMALL = {"pulse.steps": 4, "training.restarts": 3, "evaluation": {}}
CASES = {
    "free": ("hadamard", {}),
    "smooth": ("hadamard", {"pulse.shape": "smooth", "pulse.bandwidth": "5 MHz"}),
    "slew": ("hadamard", {"pulse.slew": "0.1 MHz/ns"}),
    "filter": ("bandwidth", {"pulse.duration": "20 ns"}),
}


def objective_for(case, build=perturbative_objective):
    name, overrides = CASES[case]
    config = load_config(name, SMALL | overrides)
    return build(config.problem, config.pulse())


def everything(objective, x):
    derivatives = [objective.linearize(x).jacobian, *objective.value_and_gradient(x)]
    return [objective(x), objective.values(x), objective.residuals(x), *derivatives]


def assert_same(found, wanted):
    for ours, theirs in zip(found, wanted, strict=True):
        torch.testing.assert_close(ours, theirs, rtol=1e-11, atol=1e-11)


@pytest.mark.parametrize("build", [perturbative_objective, exact_objective])
@pytest.mark.parametrize("case", CASES)
def test_inference_mode_changes_nothing_then_or_later(case, build):
    objective = objective_for(case, build)
    x = objective.variables.start()
    with torch.inference_mode():
        first = everything(objective, x.clone())
    assert_same(everything(objective, x.detach()), first)
    assert_same(torch.autograd.grad(objective().sum(), x), first[-1:])


@pytest.mark.parametrize("case", CASES)
def test_x_may_have_any_layout_and_precision(case):
    objective = objective_for(case)
    single = objective.variables.start().detach().float()
    wanted = everything(objective, single.double())
    assert_same(everything(objective, single), wanted)
    assert_same(everything(objective, single.double().T.contiguous().T), wanted)


class Shaped(Pulse):
    def __init__(self, config, function):
        super().__init__(config.durations(), torch.arange(8.0).view(2, 4))
        self.function = function

    def shape(self, raw):
        return self.function(raw).unsqueeze(-1)


@pytest.mark.usefixtures("no_figures")
@pytest.mark.parametrize(
    ("unusual", "usual"),
    [
        (lambda raw: torch.exp(1j * raw).conj(), lambda raw: torch.exp(-1j * raw)),
        (torch.sin, lambda raw: raw.sin() + 0j),
    ],
)
def test_a_shape_may_be_real_or_end_in_a_conjugate(unusual, usual, tmp_path):
    config = load_config("hadamard", SMALL | {"training": {"iterations": 2, "finetune": 2}})
    odd, plain = Shaped(config, unusual), Shaped(config, usual)
    objectives = [perturbative_objective(config.problem, pulse) for pulse in (odd, plain)]
    assert_same(*(everything(objective, plain.raw.detach()) for objective in objectives))
    found = train(config, tmp_path, pulse=odd).waveform.controls["drive"]
    assert found == pytest.approx(solve(config, pulse=plain).controls["drive"], rel=1e-6)
