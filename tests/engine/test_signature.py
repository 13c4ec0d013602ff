from functools import reduce
from itertools import product

import numpy as np
import pytest
import torch
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from tests.physics import REFERENCE, X, Y, Z, hermitian, magnus_by_logarithm
from torchheng.algebra.spaces import adjoint, coordinates, full_basis, traceless
from torchheng.engine import c_integrals
from torchheng.engine.cumulant import ExponentialKernel
from torchheng.engine.frame import toggling_frame

PRIMARY = np.array([x * X + y * Y for x, y in [(1, 0), (0.3, 0.8), (-0.5, 0.4), (0, -1)]])
PERTURBATION = np.array([Z] * 4)
DURATIONS = np.full(4, 0.7)


def path(primary=PRIMARY, perturbation=PERTURBATION, durations=DURATIONS):
    """The generators and vectors of some steps, in the full basis."""
    basis = full_basis(primary.shape[-1])
    widths = torch.tensor(durations)[:, None, None]
    generators = adjoint(basis, torch.tensor(primary) * widths)
    vectors = coordinates(basis, torch.tensor(perturbation) * widths)
    return generators, vectors


def weighted(rate):
    kernel = ExponentialKernel.on_grid(DURATIONS, np.array([rate]), np.ones(1), 16, "cpu")
    return kernel.integrals(toggling_frame(*path(), 1.5, 16)).numpy()


def test_integrals_match_the_reference_fixture():
    reference = REFERENCE["c_integrals"]
    for degree, level in enumerate(c_integrals(*path(), 3).integrals, 1):
        assert np.abs(level.numpy() - reference[f"c{degree}"]).max() < 1e-10
    assert np.abs(weighted(0.9).ravel() - reference["c2_ou"]).max() < 1e-10


@pytest.mark.parametrize("d", [2, 3, 4])
def test_integrals_to_degree_four_match_an_ode(d):
    rng = np.random.default_rng(d)
    primary = hermitian(rng, 2, d, d)
    perturbation = hermitian(rng, 2, d, d)
    durations = np.array([0.6, 0.9])
    basis = full_basis(d).numpy()
    n = len(basis)

    def slope(time, state, hamiltonian, operator, start):
        # dCᵣ/dt = c ⊗ Cᵣ₋₁, with C₀ = 1.
        propagator = expm(-1j * hamiltonian * time) @ start
        toggled = propagator.conj().T @ operator @ propagator
        c = np.einsum("kij,ji->k", basis, toggled).real
        lower_levels = np.split(state, np.cumsum([n, n**2, n**3]))[:3]
        return np.concatenate([np.outer(c, level).ravel() for level in [1, *lower_levels]])

    state = np.zeros(n + n**2 + n**3 + n**4)
    start = np.eye(d)
    for hamiltonian, operator, dt in zip(primary, perturbation, durations, strict=True):
        step = (hamiltonian, operator, start)
        solution = solve_ivp(slope, (0, dt), state, "DOP853", args=step, rtol=1e-13, atol=1e-14)
        state = solution.y[:, -1]
        start = expm(-1j * hamiltonian * dt) @ start

    segment = c_integrals(*path(primary, perturbation, durations), 4)
    assert np.abs(torch.cat(segment.integrals).numpy() - state).max() < 1e-10


@pytest.mark.parametrize("d", [2, 3])
def test_the_logarithm_gives_the_magnus_terms(d):
    rng = np.random.default_rng(5)
    primary = 6 * hermitian(rng, 3, d, d)
    perturbation = traceless(torch.tensor(hermitian(rng, 3, d, d))).numpy()
    reference = magnus_by_logarithm(primary, perturbation[None], np.ones(3), 24, 0.2)

    basis = full_basis(d).numpy()
    segment = c_integrals(*path(primary, perturbation, np.ones(3)), 4)
    for degree, level in enumerate(segment.logarithm(), 1):
        words = [reduce(np.matmul, word) for word in product(basis, repeat=degree)]
        term = (-1j) ** (degree - 1) * np.tensordot(level.numpy(), words, 1)
        assert np.abs(term - reference[degree]).max() < 1e-10


def test_the_logarithm_of_a_square_has_its_reference_size():
    square = torch.tensor([[1.0, 0], [0, 1], [-1, 0], [0, -1]], dtype=torch.float64)
    levels = c_integrals(torch.zeros(4, 2, 2, dtype=torch.float64), square, 3).logarithm()
    assert float(levels[1].norm()) == pytest.approx(2**0.5, abs=1e-12)
    assert float(levels[2].norm()) == pytest.approx(3**0.5, abs=1e-12)


@pytest.mark.parametrize("per_step", [0, 1e-9, 1e-3, 1, 30, 1e2, 1e4])
def test_weighted_integrals_hold_at_any_noise_rate(per_step):
    generators, vectors = path()
    eye = np.eye(3)
    zero = np.zeros((9, 9))
    total = np.zeros((3, 3))
    memory = np.zeros(3)
    frame = np.eye(3)
    for generator, vector in zip(generators.numpy(), vectors.numpy(), strict=True):
        # c ⊗ c, c ⊗ memory and the integral of the latter obey one linear equation.
        turn_first = np.kron(generator, eye)
        turn_both = turn_first + np.kron(eye, generator)
        products = np.block(
            [
                [turn_both, zero, zero],
                [np.eye(9), turn_first - per_step * np.eye(9), zero],
                [zero, np.eye(9), zero],
            ]
        )
        local_memory = frame.T @ memory
        start = np.r_[np.kron(vector, vector), np.kron(vector, local_memory), np.zeros(9)]
        end = expm(products) @ start
        total += frame @ end[18:].reshape(3, 3) @ frame.T

        # So do c and the memory themselves.
        pair = np.block([[generator, 0 * eye], [eye, -per_step * eye]])
        carried = expm(pair) @ np.r_[vector, local_memory]
        memory = frame @ carried[3:]
        frame = frame @ expm(generator)
    assert np.abs(weighted(per_step / 0.7) - total).max() < 1e-9 * np.abs(total).max()
