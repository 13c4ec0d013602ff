"""The contract of the propagation interface, for each back end and each kind of generator."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from tests.physics import evolve, hermitian, magnus_by_logarithm
from torchheng.algebra.spaces import traceless
from torchheng.engine.backends import prepare
from torchheng.engine.eager import EagerPropagation
from torchheng.engine.monomials import Monomials
from torchheng.engine.propagation import Generators, Kind

RESTARTS, MEMBERS, CELLS, CHANNELS = 2, 3, 5, 3
CASES = [(Kind.SU2, 2, 0), (Kind.SU2, 2, 2), (Kind.UNITARY, 3, 2), (Kind.UNITARY, 6, 0)]
CASES += [(Kind.GENERAL, 2, 0), (Kind.GENERAL, 5, 0)]

pytestmark = [
    pytest.mark.parametrize("back_end", [prepare, EagerPropagation], ids=["compiled", "pytorch"]),
    pytest.mark.parametrize(("kind", "d", "degree"), CASES),
]


def problem(kind, d, degree):
    rng = np.random.default_rng(d)
    shape = (1, MEMBERS, CHANNELS, 2 if degree else 1, d, d)
    operators = traceless(torch.tensor(hermitian(rng, *shape)))
    if kind is Kind.GENERAL:
        operators = operators + 0.3j * torch.tensor(hermitian(rng, *shape))
    durations = torch.tensor(rng.uniform(0.2, 0.6, CELLS))
    signals = torch.tensor(rng.normal(size=(RESTARTS, 1, CELLS, CHANNELS)))
    return Generators(kind, Monomials(bool(degree), degree), operators, durations), signals


def entries(matrices):
    return torch.view_as_real(matrices).flatten(-3)


def test_the_value_is_the_ordered_product(back_end, kind, d, degree):
    generators, signals = problem(kind, d, degree)
    value = back_end(generators).propagate(signals)
    series = np.einsum("sc,cnij->nsij", signals[1, 0], generators.operators[0, 2])
    durations = generators.durations.numpy()
    np.testing.assert_allclose(value.primary[1, 2], evolve(series[0], durations), atol=1e-12)
    if degree:
        terms = magnus_by_logarithm(series[0], series[1:], durations)
        np.testing.assert_allclose(value.magnus[1, 2], terms[1 : degree + 1], atol=1e-10)


def test_the_trajectory_holds_the_kets_after_each_cell(back_end, kind, d, degree):
    generators, signals = problem(kind, d, degree)
    kets = hermitian(np.random.default_rng(1), d, d)[:, :2]
    states = back_end(replace(generators, kets=torch.tensor(kets))).trajectory(signals)
    hamiltonians = np.einsum("sc,cij->sij", signals[1, 0], generators.operators[0, 2, :, 0])
    for end in range(1, CELLS + 1):
        wanted = evolve(hamiltonians[:end], generators.durations.numpy()[:end]) @ kets
        np.testing.assert_allclose(states[1, 2, end - 1], wanted, atol=1e-12)


def test_the_jacobian_and_the_gradient_match_finite_differences(back_end, kind, d, degree):
    generators, signals = problem(kind, d, degree)
    propagation = back_end(generators)
    step = torch.zeros_like(signals)
    step[..., 1:] = 1e-5 * torch.tensor(np.random.default_rng(0).normal(size=step[..., 1:].shape))
    above, below = propagation.propagate(signals + step), propagation.propagate(signals - step)
    linear = propagation.linearize(signals, slice(1, None))

    change = entries(above.primary - below.primary) / 2
    predicted = torch.einsum("rmwsc,rsc->rmw", linear.primary_jacobian(entries), step[:, 0, :, 1:])
    np.testing.assert_allclose(predicted, change, atol=1e-12)
    if degree:
        jacobian = linear.magnus_jacobian(entries)
        predicted = torch.einsum("rmnwsc,rsc->rmnw", jacobian, step[:, 0, :, 1:])
        np.testing.assert_allclose(predicted, entries(above.magnus - below.magnus) / 2, atol=1e-12)

    signals.requires_grad_()
    entries(propagation.propagate(signals).primary).sum().backward()
    assert float((signals.grad * step).sum()) == pytest.approx(float(change.sum()), abs=1e-11)
