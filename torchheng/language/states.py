"""States as labels, vectors, matrices or operator expressions."""

import re
from collections.abc import Sequence
from functools import reduce
from math import inf, prod
from typing import Any

import torch
from torch import Tensor

from torchheng.errors import InputError
from torchheng.language.reader import Reader, require_hermitian

# The phase c in (|0⟩ + c |1⟩) / √2: the states along ±x, and along ±y.
_SUPERPOSITIONS = {"+": 1, "-": -1, "r": 1j, "l": -1j}
_LABEL = re.compile(r"\|?(?P<characters>[0-9+\-rl]+)(?P<dots>\.\.\.)?[>⟩]?")

# A trace or an eigenvalue this small beside the matrix is taken for a rounded zero.
_ROUNDING = 1e-9
# Looser, so that entries typed to seven digits, such as 0.3333333, still sum to one.
_TRACE_TOLERANCE = 1e-6


def read_ket(reader: Reader, entry: Any, key: str) -> Tensor | None:
    """The normalised ket (d,) of a label or a vector, or None for anything else.

    A label has one character per site; `...` repeats the last for the sites that remain.
    """
    dims = reader.scope.dims
    if not isinstance(entry, list):
        label = _LABEL.fullmatch(str(entry).strip())
        if label:
            return _product_ket(label, dims, entry, key)
    vector = reader.array(entry, key)
    if vector is None or vector.ndim != 1:
        return None
    levels = prod(dims)
    norm = vector.norm()
    if len(vector) != levels or not 0 < norm < inf:
        expected = f"a nonzero ket of {levels} amplitudes"
        raise InputError(f"wrong dimension: expected {expected}, got {len(vector)}", key)
    return vector / norm


def _product_ket(label: re.Match[str], dims: Sequence[int], entry: Any, key: str) -> Tensor:
    characters = label["characters"]
    if label["dots"]:
        characters = characters.ljust(len(dims), characters[-1])
    if len(characters) != len(dims):
        expected = f"a quoted label with {len(dims)} characters"
        raise InputError(f"wrong dimension: expected {expected}, got {entry!r}", key)
    kets = []
    for character, levels in zip(characters, dims, strict=True):
        kets.append(_site_ket(character, levels, key))
    return reduce(torch.kron, kets)


def _site_ket(character: str, levels: int, key: str) -> Tensor:
    basis = torch.eye(levels, dtype=torch.complex128)
    if character in _SUPERPOSITIONS:
        phase = _SUPERPOSITIONS[character]
        return (basis[0] + phase * basis[1]) * 0.5**0.5
    if int(character) >= levels:
        raise InputError(f"a site with {levels} levels has no level {character}", key)
    return basis[int(character)]


def read_state(reader: Reader, entry: Any, key: str) -> Tensor:
    """A density matrix (d, d), or a traceless observable scaled to unit Hilbert-Schmidt norm."""
    ket = read_ket(reader, entry, key)
    if ket is not None:
        return torch.outer(ket, ket.conj())
    matrix = reader.matrix(entry, key)
    require_hermitian(matrix, key)
    norm = float(torch.linalg.matrix_norm(matrix))
    trace = float(matrix.trace().real)
    if abs(trace) < _ROUNDING * norm:
        return matrix / norm
    if abs(trace - 1) > _TRACE_TOLERANCE or _lowest_eigenvalue(matrix) < -_ROUNDING:
        raise InputError(
            "expected a density matrix (positive, trace 1) or a traceless observable; "
            f"the trace is {trace:.6g}",
            key,
        )
    return matrix / trace


def _lowest_eigenvalue(matrix: Tensor) -> float:
    return float(torch.linalg.eigvalsh(matrix)[0])
