"""Every kernel against the PyTorch back end, on the cases that tend to break one."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.linalg import expm

from tests.physics import X, Y, Z, hermitian, kron
from torchheng.algebra.spaces import traceless
from torchheng.engine.backends import prepare
from torchheng.engine.compiled import jit, wide_bundles
from torchheng.engine.eager import EagerPropagation
from torchheng.engine.monomials import Monomials
from torchheng.engine.operators import Combinations
from torchheng.engine.propagation import Generators, Kind

CELLS, CHANNELS = 4, 3
# The kind, the levels, the number of kets (0 for all), and the series' variables and degree.
SHAPES = [
    (Kind.SU2, 2, 0, 0, 0),
    (Kind.SU2, 2, 1, 0, 0),
    (Kind.SU2, 2, 0, 2, 1),
    (Kind.SU2, 2, 1, 2, 3),
    (Kind.SU2, 2, 0, 1, 6),
    (Kind.UNITARY, 3, 0, 0, 0),
    (Kind.UNITARY, 4, 0, 2, 2),
    (Kind.UNITARY, 3, 2, 1, 5),
    (Kind.UNITARY, 6, 1, 2, 1),
    (Kind.UNITARY, 7, 1, 0, 0),
    (Kind.UNITARY, 5, 3, 0, 0),
    (Kind.UNITARY, 9, 6, 0, 0),
    (Kind.UNITARY, 17, 0, 1, 1),
    (Kind.GENERAL, 2, 0, 0, 0),
    (Kind.GENERAL, 6, 2, 0, 0),
]


def problem(kind, d, kets, variables, degree, operators=(1, 3), signals=(2, 1)):
    rng = np.random.default_rng(d + degree)
    monomials = Monomials(variables, degree)
    coefficients = monomials.count(min(degree, 2))
    matrices = hermitian(rng, *operators, CHANNELS, coefficients, d, d) / d**0.5
    matrices[:, :, :, 1:] *= 0.3
    matrices = traceless(torch.tensor(matrices))
    if kind is Kind.GENERAL:
        loss = torch.tensor(hermitian(rng, d, d)) / d
        matrices[:, :, 0, 0] -= 0.2j * loss @ loss
    columns = torch.tensor(hermitian(rng, d, d)[:, :kets]) / d**0.5 if kets else None
    durations = torch.tensor(rng.uniform(0.2, 0.6, CELLS))
    values = torch.tensor(rng.normal(size=(*signals, CELLS, CHANNELS)))
    values[..., 0] = 1
    return Generators(kind, monomials, matrices, durations, columns), values


def entries(matrices):
    return torch.view_as_real(matrices).flatten(-3)


def weighed(*outputs):
    """A number that depends on every entry in its own way."""
    flat = torch.cat([entries(output).flatten() for output in outputs])
    return flat @ torch.arange(len(flat), dtype=torch.float64).sin()


def everything(propagation, signals):
    signals = signals.clone().requires_grad_()
    value = propagation.propagate(signals)
    states = propagation.trajectory(signals)
    with torch.no_grad():
        linear = propagation.linearize(signals, slice(1, None))
        return {
            "primary": value.primary,
            "magnus": value.magnus,
            "primary without a gradient": propagation.propagate(signals).primary,
            "trajectory": states,
            "linearized primary": linear.value.primary,
            "linearized magnus": linear.value.magnus,
            "primary's Jacobian": linear.primary_jacobian(entries),
            "magnus' Jacobian": linear.magnus_jacobian(entries),
        } | gradients(value, states, signals)


@torch.enable_grad()
def gradients(value, states, argument):
    totals = {"gradient": weighed(value.primary, value.magnus), "trajectory's": weighed(states)}
    return {
        name: torch.autograd.grad(total, argument, retain_graph=True)[0]
        for name, total in totals.items()
    }


def assert_same(found, wanted, tolerance=1e-12):
    for name, value in wanted.items():
        assert found[name].shape == value.shape, name
        if value.numel():
            assert (found[name] - value).abs().max() <= tolerance * (1 + value.abs().max()), name


def assert_agrees(generators, signals, tolerance=1e-12):
    found = everything(prepare(generators), signals)
    assert_same(found, everything(EagerPropagation(generators), signals), tolerance)


@pytest.mark.parametrize("shape", SHAPES, ids=str)
@pytest.mark.parametrize("width", [0.0, 1e-7, 1.0, 4.0, 500.0])
def test_steps_of_any_width_agree(shape, width):
    generators, signals = problem(*shape)
    scaled = generators.operators.clone()
    scaled[:, :, 0, 0] *= width
    signals[..., 1:] *= min(width, 1)
    assert_agrees(replace(generators, operators=scaled), signals, 1e-12 * max(1, width / 10))


@pytest.mark.parametrize("shape", [SHAPES[5], SHAPES[7], SHAPES[10], SHAPES[-1]], ids=str)
def test_wide_steps_agree_without_squaring_too(shape, monkeypatch):
    monkeypatch.setattr(wide_bundles, "_MOST_ENTRIES", 0)
    generators, signals = problem(*shape)
    signals[..., 0] = 500
    assert_agrees(generators, signals, 5e-11)


@pytest.mark.parametrize("shape", SHAPES[::2], ids=str)
def test_the_pullback_without_autograd_agrees(shape):
    generators, signals = problem(*shape)

    def results(back_end):
        outputs, pullback = back_end(generators).with_pullback(signals.numpy())
        given = [np.exp(1j * np.arange(part.size)).reshape(part.shape) for part in outputs]
        return dict(enumerate(map(torch.tensor, [*outputs, pullback(*given)])))

    assert_same(results(prepare), results(EagerPropagation))


@pytest.mark.parametrize("channels", [2, 4, 8])
@pytest.mark.parametrize("degree", [0, 1])
def test_a_long_pulse_on_many_members_and_channels_agrees(channels, degree):
    rng = np.random.default_rng(channels)
    operators = traceless(torch.tensor(hermitian(rng, 1, 101, channels, 1 + degree, 2, 2)))
    # From steps that turn by a hundredth of a radian to ones that turn by several.
    durations = torch.logspace(-3, 0, 70, dtype=torch.float64)
    generators = Generators(Kind.SU2, Monomials(degree, degree), operators, durations)
    assert_agrees(generators, torch.tensor(rng.normal(size=(2, 1, 70, channels))))


@pytest.mark.parametrize("degree", [0, 2])
@pytest.mark.parametrize("drift", [kron(Z, Z), 7 * kron(X + Z, Y), 90 * kron(Z, np.eye(2))])
def test_degenerate_spectra_agree(drift, degree):
    generators, signals = problem(Kind.UNITARY, 4, 0, 1, degree)
    generators.operators[:, :, 0, 0] = torch.tensor(drift)
    signals[..., 1:] = 0
    assert_agrees(generators, signals)


@pytest.mark.parametrize("shape", [SHAPES[0], SHAPES[3], SHAPES[6], SHAPES[10]], ids=str)
@pytest.mark.parametrize("operators", [(1, 1), (3, 1), (1, 5), (3, 5)])
@pytest.mark.parametrize("signals", [(1, 1), (3, 1), (1, 5), (3, 5)])
def test_restarts_and_members_broadcast(shape, operators, signals):
    assert_agrees(*problem(*shape, operators, signals))


@pytest.mark.parametrize("shape", SHAPES[::2], ids=str)
def test_a_single_cell_and_a_backward_one_agree(shape):
    generators, signals = problem(*shape)
    assert_agrees(replace(generators, durations=generators.durations[:1]), signals[:, :, :1])
    generators.durations[2] *= -1
    assert_agrees(generators, signals)


@pytest.mark.parametrize("shape", SHAPES[::2], ids=str)
def test_trained_weights_have_a_gradient_even_at_zero(shape):
    generators, signals = problem(*shape, operators=(1, 1))
    fixed = generators.operators[0, 0, :, 0]
    size = (2, 1, CHANNELS, generators.operators.shape[3], len(fixed))
    weights = torch.tensor(np.random.default_rng(0).normal(size=size))
    weights[..., 1] = 0
    weights.requires_grad_()

    def results(back_end):
        propagation = back_end(replace(generators, operators=Combinations(weights + 0j, fixed)))
        return gradients(propagation.propagate(signals), propagation.trajectory(signals), weights)

    assert_same(results(prepare), results(EagerPropagation))


@pytest.mark.parametrize("rate", [0.01, 3.0, 2000.0])
def test_a_sparse_liouvillian_relaxes_at_any_rate(rate):
    d = 6
    a, one = np.diag(np.arange(1, d) ** 0.5, 1), np.eye(d)
    n = a.T @ a
    commutators = [np.kron(h, one) - np.kron(one, h.T) for h in (30 * n @ n, a + a.T)]
    decay = np.kron(a, a) - (np.kron(n, one) + np.kron(one, n)) / 2
    matrices = np.array([*commutators, 1j * decay])
    weights = torch.tensor([[1, 0, rate], [0, 1, 0]], dtype=torch.complex128).view(1, 1, 2, 1, 3)
    start = torch.full((d * d, 1), 1 / d, dtype=torch.complex128)
    operators = Combinations(weights, torch.tensor(matrices).to_sparse())
    durations = torch.tensor([0.1, 0.3], dtype=torch.float64)
    generators = Generators(Kind.GENERAL, Monomials(0, 0), operators, durations, start)
    signals = torch.tensor([[[[1, 2.0], [1, -1.0]]]], dtype=torch.float64)

    state = start.numpy()
    for drive, duration in ((2, 0.1), (-1, 0.3)):
        state = expm(-1j * duration * np.tensordot([1, drive, rate], matrices, 1)) @ state
    found = prepare(generators).propagate(signals).primary[0, 0]
    np.testing.assert_allclose(found, state, atol=1e-11)
    assert_agrees(generators, signals, 1e-10)


@pytest.mark.parametrize("shape", SHAPES[::3], ids=str)
@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e200])
def test_a_diverged_restart_is_not_finite_and_spares_the_others(shape, bad):
    generators, signals = problem(*shape)
    wanted = everything(prepare(generators), signals)
    signals[0, 0, 1, 1] = bad
    with np.errstate(all="ignore"):
        found = everything(prepare(generators), signals)
    assert not found["primary"][0].isfinite().any()
    assert_same(*({name: value[1] for name, value in side.items()} for side in (found, wanted)))


@pytest.mark.parametrize("shape", SHAPES[::2], ids=str)
@pytest.mark.parametrize("has_openmp", [True, False])
def test_threads_change_no_bit(shape, has_openmp, monkeypatch):
    if not has_openmp:
        monkeypatch.setattr(jit, "openmp_address", lambda: None)
    generators, signals = problem(*shape, signals=(5, 1))
    alone = everything(prepare(generators), signals)
    monkeypatch.setattr(jit, "_WORK_FOR_A_SHARE", 1)
    monkeypatch.setattr(torch, "get_num_threads", lambda: 3)
    assert_same(everything(prepare(generators), signals), alone, tolerance=0)


@pytest.mark.parametrize("shape", [SHAPES[0], SHAPES[5]], ids=str)
def test_signals_of_the_wrong_shape_never_reach_a_kernel(shape):
    generators, signals = problem(*shape)
    with pytest.raises(ValueError, match="expected signals of shape"):
        prepare(generators).propagate(signals[:, :, 1:])
