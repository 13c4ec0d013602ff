"""The gradient without autograd, and second derivatives."""

import pytest

from tests.second_derivatives import assert_hessian
from torchheng import load_config
from torchheng.objectives import Objective, exact_objective, perturbative_objective
from torchheng.objectives.affine import AffineRows
from torchheng.objectives.one_qubit import QubitRows
from torchheng.objectives.residuals import Residuals
from torchheng.optimizers.cost import with_gradient

SMALL = {"pulse.steps": 3, "training.restarts": 5, "evaluation": {}}
CASES = {
    "qubit": ("hadamard", {"target.order": 2}),
    "smooth": ("hadamard", {"pulse.shape": "smooth", "pulse.bandwidth": "5 MHz"}),
    "ket": ("inversion", {"target.order": 1}),
    "engineered": ("oscillator", {}),
    "qutrit": ("transmon", {"pulse.duration": "5 ns"}),
    "filter": ("bandwidth", {"pulse.duration": "20 ns"}),
    "resonator": ("resonator", {"pulse.duration": "20 ns"}),
    "noise": ("noise", {"pulse.duration": "40 ns"}),
    "universal": ("universal", {"pulse.duration": "40 ns"}),
}


def objective_for(case, build=perturbative_objective):
    name, overrides = CASES[case]
    config = load_config(name, SMALL | overrides)
    options = {"members": 7} if build is exact_objective else {}
    return build(config.problem, config.pulse(), weights={"gate": 3.0}, **options)


def assert_as_autograd(objective):
    x = objective.variables.start()
    pairs = zip(objective.value_and_gradient(x), with_gradient(objective, x), strict=True)
    for found, wanted in pairs:
        assert not found.requires_grad
        assert (found - wanted).abs().max() < 1e-12 * wanted.abs().max()


@pytest.mark.parametrize("build", [perturbative_objective, exact_objective])
@pytest.mark.parametrize("case", CASES)
def test_value_and_gradient_is_that_of_autograd(case, build):
    assert_as_autograd(objective_for(case, build))


class Altered(Residuals):
    def __init__(self, inner, alter):
        self.inner, self.alter = inner, alter
        self.size, self.expansion = inner.size, inner.expansion

    def residuals(self, candidates):
        named = self.inner.residuals(candidates)
        return {name: self.alter(rows, candidates) for name, rows in named.items()}


@pytest.mark.parametrize("build", [perturbative_objective, exact_objective])
@pytest.mark.parametrize(
    ("alter", "is_affine"),
    [
        (lambda rows, _: 2 * rows + 1, True),
        (lambda rows, _: rows + 1e-6 * rows**3, False),
        (lambda rows, _: rows.abs(), False),
        (lambda rows, _: rows.clamp(-0.5, 0.5), False),
        (lambda rows, candidates: rows + candidates.amplitudes.real[:, 0], False),
    ],
)
def test_only_affine_rows_go_without_autograd(alter, is_affine, build):
    objective = objective_for("qubit", build)
    term = Altered(objective.terms[0], alter)
    amplitudes = objective.variables.pulse()[:1].detach()
    assert (AffineRows.of(term, amplitudes) is not None) == is_affine
    is_series = build is perturbative_objective
    assert (QubitRows.of(term, amplitudes) is not None) == (is_affine and is_series)
    assert_as_autograd(Objective(objective.variables, [term], [], objective.weights))


def test_rows_that_mix_members_keep_their_gradient():
    objective = objective_for("qubit", exact_objective)
    term = Altered(objective.terms[0], lambda rows, _: rows - rows.mean(1, keepdim=True))
    assert_as_autograd(Objective(objective.variables, [term], [], objective.weights))


@pytest.mark.parametrize("case", CASES)
def test_the_hessian_of_an_objective_is_right(case):
    objective = objective_for(case)
    assert_hessian(lambda x: objective(x).sum(), objective.variables.start()[-1:].detach())
