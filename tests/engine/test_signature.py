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

FIXTURE = (
    np.array([a * X + b * Y for a, b in [(1, 0), (0.3, 0.8), (-0.5, 0.4), (0, -1)]]),
    np.array([Z] * 4),
    np.full(4, 0.7),
)


def path(primary, perturbation, durations):
    basis, widths = full_basis(primary.shape[-1]), torch.tensor(durations)[:, None, None]
    return adjoint(basis, torch.tensor(primary) * widths), coordinates(
        basis, torch.tensor(perturbation) * widths
    )


def weighted(rate):
    kernel = ExponentialKernel.on_grid(FIXTURE[2], np.array([rate]), np.ones(1), 16, "cpu")
    return kernel.integrals(toggling_frame(*path(*FIXTURE), 1.5, 16)).numpy()


def test_integrals_match_the_reference_fixture():
    for degree, level in enumerate(c_integrals(*path(*FIXTURE), 3).integrals, 1):
        assert np.abs(level.numpy() - REFERENCE["c_integrals"][f"c{degree}"]).max() < 1e-10
    assert np.abs(weighted(0.9).ravel() - REFERENCE["c_integrals"]["c2_ou"]).max() < 1e-10


@pytest.mark.parametrize("d", [2, 3, 4])
def test_integrals_to_degree_four_match_an_ode(d):
    rng, basis, n = np.random.default_rng(d), full_basis(d).numpy(), d * d - 1
    primary, perturbation, durations = (
        hermitian(rng, 2, d, d),
        hermitian(rng, 2, d, d),
        np.array([0.6, 0.9]),
    )
    state, start = np.zeros(n + n**2 + n**3 + n**4), np.eye(d)
    for h, v, dt in zip(primary, perturbation, durations, strict=True):

        def slope(t, y, h=h, v=v, start=start):
            u = expm(-1j * h * t) @ start
            c = np.einsum("kij,ji->k", basis, u.conj().T @ v @ u).real
            return np.concatenate(
                [
                    np.outer(c, level).ravel()
                    for level in [1, *np.split(y, np.cumsum([n, n**2, n**3]))[:3]]
                ]
            )

        state = solve_ivp(slope, (0, dt), state, "DOP853", rtol=1e-13, atol=1e-14).y[:, -1]
        start = expm(-1j * h * dt) @ start
    assert (
        np.abs(
            torch.cat(c_integrals(*path(primary, perturbation, durations), 4).integrals).numpy()
            - state
        ).max()
        < 1e-10
    )


@pytest.mark.parametrize("d", [2, 3])
def test_the_logarithm_gives_the_magnus_terms(d):
    rng, basis = np.random.default_rng(5), full_basis(d).numpy()
    primary, perturbation = (
        6 * hermitian(rng, 3, d, d),
        traceless(torch.tensor(hermitian(rng, 3, d, d))).numpy(),
    )
    reference = magnus_by_logarithm(primary, perturbation[None], np.ones(3), 24, 0.2)
    for r, level in enumerate(
        c_integrals(*path(primary, perturbation, np.ones(3)), 4).logarithm(), 1
    ):
        words = [reduce(np.matmul, word) for word in product(basis, repeat=r)]
        assert (
            np.abs((-1j) ** (r - 1) * np.tensordot(level.numpy(), words, 1) - reference[r]).max()
            < 1e-10
        )


def test_the_logarithm_of_a_square_has_its_reference_size():
    square = torch.tensor([[1.0, 0], [0, 1], [-1, 0], [0, -1]], dtype=torch.float64)
    levels = c_integrals(torch.zeros(4, 2, 2, dtype=torch.float64), square, 3).logarithm()
    assert [float(levels[r].norm()) for r in (1, 2)] == pytest.approx([2**0.5, 3**0.5], abs=1e-12)


@pytest.mark.parametrize("per_step", [0, 1e-9, 1e-3, 1, 30, 1e2, 1e4])
def test_weighted_integrals_hold_at_any_noise_rate(per_step):
    # The pair (c, memory) and their integrated product obey one linear equation, solved here by expm.
    (generators, vectors), eye = (x.numpy() for x in path(*FIXTURE)), np.eye(3)
    total, memory, frame = np.zeros((3, 3)), np.zeros(3), np.eye(3)
    for a, v in zip(generators, vectors, strict=True):
        both, zero = np.kron(a, eye) + np.kron(eye, a), np.zeros((9, 9))
        system = np.block(
            [
                [both, zero, zero],
                [np.eye(9), np.kron(a, eye) - per_step * np.eye(9), zero],
                [zero, np.eye(9), zero],
            ]
        )
        end = expm(system) @ np.r_[np.kron(v, v), np.kron(v, frame.T @ memory), np.zeros(9)]
        total += frame @ end[18:].reshape(3, 3) @ frame.T
        carried = (
            expm(np.block([[a, 0 * eye], [eye, -per_step * eye]])) @ np.r_[v, frame.T @ memory]
        )
        memory, frame = frame @ carried[3:], frame @ expm(a)
    assert np.abs(weighted(per_step / 0.7) - total).max() < 1e-9 * np.abs(total).max()
