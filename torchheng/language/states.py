"""States as labels, vectors, matrices or operator expressions."""

import re
from functools import reduce
from math import prod
from typing import Any

import torch
from torch import Tensor

from torchheng.errors import InputError
from torchheng.language.reader import Reader, require_hermitian

_SUPERPOSITIONS = {"+": 1, "-": -1, "r": 1j, "l": -1j}
_LABEL = re.compile(r"\|?([0-9+\-rl]+)(\.\.\.)?[>⟩]?")


def read_ket(reader: Reader, entry: Any, key: str) -> Tensor | None:
    """The normalised ket of a label or a vector, or None for anything else.

    A label has one character per site; `...` repeats the last for the sites that remain.
    """
    dims = reader.scope.dims
    if not isinstance(entry, list) and (match := _LABEL.fullmatch(str(entry).strip())):
        label = match[1].ljust(len(dims), match[1][-1]) if match[2] else match[1]
        if len(label) != len(dims):
            raise InputError(
                f"wrong dimension: expected a quoted label with {len(dims)} characters, got {entry!r}",
                key,
            )
        return reduce(
            torch.kron,
            (_site_ket(character, d, key) for character, d in zip(label, dims, strict=True)),
        )
    vector = reader.array(entry, key)
    if vector is None or vector.ndim != 1:
        return None
    if len(vector) != prod(dims) or not 0 < vector.norm() < float("inf"):
        raise InputError(
            f"wrong dimension: expected a nonzero ket of {prod(dims)} amplitudes, got {len(vector)}",
            key,
        )
    return vector / vector.norm()


def _site_ket(character: str, d: int, key: str) -> Tensor:
    levels = torch.eye(d, dtype=torch.complex128)
    if character in _SUPERPOSITIONS:
        return (levels[0] + _SUPERPOSITIONS[character] * levels[1]) * 0.5**0.5
    if int(character) >= d:
        raise InputError(f"a site with {d} levels has no level {character}", key)
    return levels[int(character)]


def read_state(reader: Reader, entry: Any, key: str) -> Tensor:
    """A density matrix, or a traceless observable scaled to unit norm."""
    if (ket := read_ket(reader, entry, key)) is not None:
        return torch.outer(ket, ket.conj())
    matrix = reader.matrix(entry, key)
    require_hermitian(matrix, key)
    size, trace = float(torch.linalg.matrix_norm(matrix)), float(matrix.trace().real)
    if abs(trace) < 1e-9 * size:
        return matrix / size
    if abs(trace - 1) > 1e-6 or float(torch.linalg.eigvalsh(matrix)[0]) < -1e-9:
        raise InputError(
            f"expected a density matrix (positive, trace 1) or a traceless observable; the trace is {trace:.6g}",
            key,
        )
    return matrix / trace
