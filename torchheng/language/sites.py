"""The named operators of one site, and the named gates."""

import re
from collections.abc import Sequence
from math import prod

import torch
from torch import Tensor

from torchheng.errors import InputError

_HALF = 0.5**0.5
QUBIT_GATES = {
    "X": [[0, 1], [1, 0]],
    "Y": [[0, -1j], [1j, 0]],
    "Z": [[1, 0], [0, -1]],
    "H": [[_HALF, _HALF], [_HALF, -_HALF]],
    "S": [[1, 0], [0, 1j]],
    "T": [[1, 0], [0, _HALF * (1 + 1j)]],
}
GATES = QUBIT_GATES | {
    "CNOT": [[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 0, 1], [0, 0, 1, 0]],
    "CZ": [[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, -1]],
    "SWAP": [[1, 0, 0, 0], [0, 0, 1, 0], [0, 1, 0, 0], [0, 0, 0, 1]],
    "ISWAP": [[1, 0, 0, 0], [0, 0, 1j, 0], [0, 1j, 0, 0], [0, 0, 0, 1]],
}
SITE_OPERATORS = (*QUBIT_GATES, "Sx", "Sy", "Sz", "a", "adag", "n")
NUMBERED = re.compile(rf"({'|'.join(SITE_OPERATORS)})([0-9]{{1,4}})")


def site_operator(name: str, d: int) -> Tensor:
    """On `d` levels. Level 0 has the largest Sz, and qubit operators act on the two lowest levels."""
    if name in QUBIT_GATES:
        return torch.nn.functional.pad(
            torch.tensor(QUBIT_GATES[name], dtype=torch.complex128), (0, d - 2, 0, d - 2)
        )
    level = torch.arange(d, dtype=torch.float64)
    lower = torch.diag(level[1:].sqrt(), 1)
    raising = torch.diag((level[1:] * (d - level[1:])).sqrt(), 1)
    return {
        "Sx": (raising + raising.T) / 2,
        "Sy": (raising - raising.T) / 2j,
        "Sz": torch.diag((d - 1) / 2 - level),
        "a": lower,
        "adag": lower.T,
        "n": torch.diag(level),
    }[name].to(torch.complex128)


def site_dimension(dims: Sequence[int], site: int) -> int:
    """The number of levels of a site, counted from 1."""
    if not 1 <= site <= len(dims):
        raise InputError(f"there is no site {site}: system.dims has {len(dims)}, numbered from 1")
    return dims[site - 1]


def embed(matrix: Tensor, dims: Sequence[int], site: int) -> Tensor:
    """One site's operator on the whole system; site 1 is the left factor."""
    left, right = (
        torch.eye(prod(part), dtype=matrix.dtype) for part in (dims[: site - 1], dims[site:])
    )
    return torch.kron(torch.kron(left, matrix.contiguous()), right)
