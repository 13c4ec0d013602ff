import numpy as np
import pytest
import torch

from tests.physics import I2, X, Y, Z, kron
from torchheng.algebra.naming import describe
from torchheng.algebra.spaces import invariant_subspace, lie_closure

SX = kron(X, I2) + kron(I2, X)
SY = kron(Y, I2) + kron(I2, Y)
SZ = kron(Z, I2) + kron(I2, Z)
HEISENBERG = kron(X, X) + kron(Y, Y) + kron(Z, Z)
DIPOLAR = 3 * kron(Z, Z) - HEISENBERG
OSCILLATOR = [kron(X, I2), kron(Y, I2), kron(I2, X), kron(I2, Y), HEISENBERG]
AMPLIFIER = [kron(I2, SX), kron(I2, SY), kron(Z, SZ)]


def stack(matrices):
    return torch.tensor(np.array(matrices))


@pytest.mark.parametrize(
    ("generators", "size"),
    [
        ([X, Y], 3),
        ([X], 1),
        (OSCILLATOR, 15),
        (AMPLIFIER, 6),
        ([kron(X, I2), kron(Y, I2), kron(I2, Z)], 4),
        ([SX, SY, kron(Z, Z)], 9),
        ([SX, SY, HEISENBERG], 4),
        ([1e9 * X, 1e-3 * Y], 3),
    ],
)
def test_lie_closure_keeps_the_centre(generators, size):
    assert len(lie_closure(stack(generators))) == size


@pytest.mark.parametrize(
    ("generators", "perturbation", "size"),
    [
        ([X, Y], Z, 3),
        (OSCILLATOR, kron(Z, I2), 15),
        (AMPLIFIER, kron(I2, DIPOLAR), 10),
        (AMPLIFIER, kron(Z, Z, I2), 6),
        ([SX, SY], DIPOLAR, 5),
        ([SX, SY], kron(Z, Z), 6),
    ],
)
def test_minimal_subspaces(generators, perturbation, size):
    assert len(invariant_subspace(stack(generators), stack([perturbation]))) == size


def test_operators_are_named_with_site_one_on_the_left():
    operator = torch.tensor(2 * kron(Y, Z) - 0.5 * kron(I2, X))
    assert describe(operator, (2, 2)) == "2 Y1*Z2 - 0.5 X2"


def test_the_closure_of_collective_rotations_on_many_levels_is_that_of_one_spin():
    paulis = torch.tensor([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]]).cdouble()
    spin = torch.stack([torch.kron(torch.eye(35), pauli) for pauli in paulis]) / 70**0.5
    basis = lie_closure(spin[:2])
    overlaps = torch.einsum("aij,bji->ab", basis, spin).real
    assert torch.allclose(overlaps @ overlaps.T, torch.eye(3, dtype=torch.float64))
