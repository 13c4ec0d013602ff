"""A qubit's residuals, gradient and Jacobian from one kernel, against the PyTorch path."""

import pytest
import torch

from torchheng import load_config
from torchheng.engine.compiled import jit
from torchheng.engine.eager import EagerPropagation
from torchheng.objectives import expansion, memory, objective, perturbative_objective
from torchheng.objectives.one_qubit import QubitRows
from torchheng.optimizers.cost import SumOfSquares

ONLY_X = {"drive": {"x": "(1 + eps) * X1", "max": "20 MHz"}}
SECOND = {"system.controls.flux": {"x": "Z1", "max": "5 MHz"}}
CASES = {
    "gate": ("hadamard", {}),
    "high order": ("hadamard", {"target.order": 3}),
    "wide steps": ("hadamard", {"pulse.duration": "6 us"}),
    "zero ends": ("hadamard", {"pulse.zero_ends": True}),
    "no y": ("hadamard", {"system.controls": ONLY_X}),
    "two controls": ("hadamard", SECOND),
    "two full controls": (
        "hadamard",
        {"system.controls.other": {"x": "Z1", "y": "X1", "max": "5 MHz"}},
    ),
    "slew": ("hadamard", {"pulse.slew": "1 MHz/us"}),
    "smooth": ("hadamard", {"pulse.shape": "smooth", "pulse.bandwidth": "5 MHz"}),
    "ket": ("inversion", {"target.order": 1}),
    "engineered": ("hadamard", {"target.effective": {"delta": {"operator": "X1", "scale": "max"}}}),
    "envelope": ("hadamard", {"system.drift": "delta * cos(3 MHz * t) * Z1"}),
    "filter": ("bandwidth", {"pulse.duration": "20 ns"}),
}
# In these, the kernel also maps the raw numbers onto the disk.
PLAIN = {"gate", "high order", "wide steps", "two full controls", "engineered"}


def objective_for(case, restarts=5):
    name, overrides = CASES[case]
    small = {"pulse.steps": 4, "training.restarts": restarts, "evaluation": {}}
    config = load_config(name, small | overrides)
    return perturbative_objective(config.problem, config.pulse(), weights={"gate": 3.0})


def everything(cost, x):
    linear = cost.linearize(x)
    return [
        cost.residuals(x),
        linear.cost,
        linear.residuals,
        linear.jacobian,
        *cost.value_and_gradient(x),
    ]


@pytest.mark.parametrize("case", CASES)
def test_one_kernel_gives_what_autograd_does(case, monkeypatch):
    compiled = objective_for(case)
    assert isinstance(compiled._kernel_terms[0], QubitRows)
    assert (compiled._qubit_cost is not None) == (case in PLAIN)
    x = compiled.variables.start().detach().clone()
    x[1] = 0
    x[2] *= 30  # far beyond the edge of the disk
    found = everything(compiled, x)

    monkeypatch.setattr(expansion, "prepare", EagerPropagation)
    monkeypatch.setattr(QubitRows, "of", lambda *_: None)
    wanted = everything(SumOfSquares(objective_for(case).residuals), x)
    for ours, theirs in zip(found, wanted, strict=True):
        assert ours.shape == theirs.shape
        assert (ours - theirs).abs().max() < 1e-11 * theirs.abs().max()


@pytest.mark.parametrize("case", ["gate", "filter"])
def test_neither_threads_nor_groups_change_a_restart(case, monkeypatch):
    cost = objective_for(case, restarts=11)
    x = cost.variables.start().detach()
    together = everything(cost, x)
    monkeypatch.setattr(jit, "_WORK_FOR_A_SHARE", 1)
    monkeypatch.setattr(torch, "get_num_threads", lambda: 3)
    assert all(map(torch.equal, everything(cost, x), together))
    monkeypatch.setattr(memory, "_GROUP_NUMBERS", 1)
    for apart, whole in zip(everything(cost, x), together, strict=True):
        assert (apart - whole).abs().max() < 1e-13 * whole.abs().max()


def test_residuals_that_autograd_follows_keep_their_gradient():
    cost = objective_for("gate")
    x = cost.variables.start()
    (gradient,) = torch.autograd.grad(cost.residuals(x).square().sum(), x)
    assert torch.allclose(gradient, cost.value_and_gradient(x)[1], rtol=0, atol=1e-11)


def test_a_pulse_of_another_length_never_reaches_the_kernel():
    term = objective_for("gate")._kernel_terms[0]
    longer = objective.Candidates(torch.zeros(1, 5, 1, dtype=torch.complex128), {})
    with pytest.raises(ValueError, match="expected signals"):
        term.linearize(longer)
