"""What an objective does with weights, points and pulses that do not fit it."""

import warnings

import pytest
import torch

from torchheng import InputError, InputWarning, load_config
from torchheng.objectives import exact_objective, perturbative_objective
from torchheng.optimizers.cost import SumOfSquares
from torchheng.pulses import FreePulse

SMALL = {"pulse.steps": 4, "training.restarts": 2}
SHAPES = [
    {},
    {"pulse.slew": "1 MHz/us"},
    {"pulse.shape": "phase"},
    {"pulse.shape": "smooth", "pulse.bandwidth": "5 MHz"},
]


def problem_and_pulse(overrides=()):
    config = load_config("hadamard", SMALL | dict(overrides))
    return config.problem, config.pulse()


def power(amplitudes):
    return amplitudes.abs().square().sum((1, 2))


@pytest.mark.parametrize(
    ("make", "weights"),
    [
        (perturbative_objective, {"oder1": 100}),
        (perturbative_objective, {"oder1": 0}),
        (perturbative_objective, {"order3": 2}),
        (exact_objective, {"gate": 100}),
    ],
)
def test_a_weight_on_no_cost_is_warned_of(make, weights):
    with pytest.warns(InputWarning, match=f"weights.{next(iter(weights))}: this has no effect"):
        make(*problem_and_pulse(), weights=weights)


def test_only_a_penalty_can_be_linearised_with_a_negative_weight():
    problem, pulse = problem_and_pulse()
    x = pulse.raw.detach()
    with warnings.catch_warnings(action="error"):
        weights = {"own": -1, "noise": 0, "power": 2}
        reward = perturbative_objective(problem, pulse, weights=weights, costs={"own": power})
    assert torch.allclose(reward.linearize(x).cost, reward(x))

    negative = perturbative_objective(problem, pulse, weights={"gate": -1})
    assert torch.allclose(negative.value_and_gradient(x)[0], negative(x))
    for method in (negative.linearize, negative.residuals):
        with pytest.raises(InputError, match="weights.gate"):
            method(x)


@pytest.mark.parametrize("shape", [(8,), (2, 7), (2, 9), (2, 1, 8)])
def test_an_x_of_another_shape_is_refused(shape):
    objective = perturbative_objective(*problem_and_pulse())
    for method in (objective, objective.value_and_gradient, objective.linearize):
        with pytest.raises(InputError, match=r"\(restarts, 8\)"):
            method(torch.zeros(shape))


def test_a_pulse_for_other_controls_is_refused():
    problem, pulse = problem_and_pulse()
    with pytest.raises(InputError, match=r"\(4, 1\), got \(4, 2\)"):
        exact_objective(problem, FreePulse(pulse.durations.tolist(), [True, True]))


@pytest.mark.parametrize("overrides", SHAPES)
def test_a_shape_that_is_set_on_the_pulse_is_the_one_differentiated(overrides):
    problem, pulse = problem_and_pulse(overrides)
    whole = pulse.shape
    pulse.shape = lambda raw: whole(raw) / 2
    objective = perturbative_objective(problem, pulse)
    x = pulse.raw.detach()
    found, wanted = objective.linearize(x), SumOfSquares(objective.residuals).linearize(x)
    assert torch.allclose(found.cost, objective(x))
    assert torch.allclose(found.jacobian, wanted.jacobian, atol=1e-10)


@pytest.mark.parametrize("overrides", SHAPES)
def test_a_pulse_made_in_inference_mode_has_a_gradient(overrides):
    problem, pulse = problem_and_pulse(overrides)
    wanted = perturbative_objective(problem, pulse).value_and_gradient(pulse.raw)
    with torch.inference_mode():
        problem, pulse = problem_and_pulse(overrides)
        found = perturbative_objective(problem, pulse).value_and_gradient(pulse.raw)
    assert all(map(torch.allclose, found, wanted))
