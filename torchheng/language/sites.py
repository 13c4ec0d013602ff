"""The named operators of one site, and the named gates."""

import re
from collections.abc import Sequence
from math import prod

import torch
from torch import Tensor

from torchheng.errors import InputError

_ROOT_HALF = 0.5**0.5
QUBIT_GATES = {
    "X": [[0, 1], [1, 0]],
    "Y": [[0, -1j], [1j, 0]],
    "Z": [[1, 0], [0, -1]],
    "H": [[_ROOT_HALF, _ROOT_HALF], [_ROOT_HALF, -_ROOT_HALF]],
    "S": [[1, 0], [0, 1j]],
    "T": [[1, 0], [0, _ROOT_HALF * (1 + 1j)]],
}
# Two-qubit gates are in the basis 00, 01, 10, 11, so site 1 is the control.
GATES = QUBIT_GATES | {
    "CNOT": [
        [1, 0, 0, 0],
        [0, 1, 0, 0],
        [0, 0, 0, 1],
        [0, 0, 1, 0],
    ],
    "CZ": [
        [1, 0, 0, 0],
        [0, 1, 0, 0],
        [0, 0, 1, 0],
        [0, 0, 0, -1],
    ],
    "SWAP": [
        [1, 0, 0, 0],
        [0, 0, 1, 0],
        [0, 1, 0, 0],
        [0, 0, 0, 1],
    ],
    "ISWAP": [
        [1, 0, 0, 0],
        [0, 0, 1j, 0],
        [0, 1j, 0, 0],
        [0, 0, 0, 1],
    ],
}
SITE_OPERATORS = (*QUBIT_GATES, "Sx", "Sy", "Sz", "a", "adag", "n")
NUMBERED = re.compile(rf"({'|'.join(SITE_OPERATORS)})([0-9]{{1,4}})")
"""An operator with its site, such as Sx2. The groups are the name and the site."""


def site_operator(name: str, d: int) -> Tensor:
    """One of `SITE_OPERATORS` on `d` levels, as a complex matrix (d, d).

    Level 0 has the largest Sz. Qubit operators act on the two lowest levels, and are zero above.
    """
    if name in QUBIT_GATES:
        gate = torch.tensor(QUBIT_GATES[name], dtype=torch.complex128)
        return torch.nn.functional.pad(gate, (0, d - 2, 0, d - 2))
    levels = torch.arange(d, dtype=torch.float64)
    k = levels[1:]
    # a |k⟩ = √k |k − 1⟩
    annihilation = torch.diag(k.sqrt(), 1)
    # S₊ |k⟩ = √(k (d − k)) |k − 1⟩, since level k has m = s − k, and d = 2s + 1.
    raising = torch.diag((k * (d - k)).sqrt(), 1)
    spin = (d - 1) / 2
    operators = {
        "Sx": (raising + raising.T) / 2,
        "Sy": (raising - raising.T) / 2j,
        "Sz": torch.diag(spin - levels),
        "a": annihilation,
        "adag": annihilation.T,
        "n": torch.diag(levels),
    }
    return operators[name].to(torch.complex128)


def site_dimension(dims: Sequence[int], site: int) -> int:
    """The number of levels of a site, counted from 1. A site that does not exist is refused."""
    if not 1 <= site <= len(dims):
        raise InputError(f"there is no site {site}: system.dims has {len(dims)}, numbered from 1")
    return dims[site - 1]


def embed(matrix: Tensor, dims: Sequence[int], site: int) -> Tensor:
    """1 ⊗ matrix ⊗ 1: one site's operator on the whole system, with site 1 as the left factor."""
    levels_before = prod(dims[: site - 1])
    levels_after = prod(dims[site:])
    left = torch.eye(levels_before, dtype=matrix.dtype)
    right = torch.eye(levels_after, dtype=matrix.dtype)
    # torch.kron fails on a transposed view.
    return torch.kron(torch.kron(left, matrix.contiguous()), right)
