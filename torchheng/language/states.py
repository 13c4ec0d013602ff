"""States as labels, vectors, matrices or operator expressions."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from math import inf, prod
from typing import Any

import torch
from torch import Tensor

from torchheng.algebra.symbolic import Operator, Values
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


@dataclass(frozen=True, eq=False)
class State:
    """A ket, a density matrix or a traceless observable, as a function of parameters.

    Attributes:
        written: As in the config, not yet normalised. A ket is a single column.
        key: Where it was written.
    """

    written: Operator
    key: str

    @property
    def is_ket(self) -> bool:
        """Whether it was written as a label or a vector."""
        return self.written.matrices.shape[-1] == 1

    def ket(self, values: Values, device: torch.device | str = "cpu") -> Tensor:
        """The normalised column (..., d, 1)."""
        column = self.written(values, device)
        return column / self._norm(column)

    def matrix(self, values: Values, device: torch.device | str = "cpu") -> Tensor:
        """The density matrix (..., d, d), or the observable at unit Hilbert-Schmidt norm."""
        if self.is_ket:
            ket = self.ket(values, device)
            return ket @ ket.mH
        matrix = self.written(values, device)
        require_hermitian(matrix.detach(), self.key)
        norm = self._norm(matrix)
        trace = matrix.diagonal(dim1=-2, dim2=-1).sum(-1).real[..., None, None]
        if bool((trace.abs() < _ROUNDING * norm).all()):
            return matrix / norm
        furthest = float(trace.flatten()[(trace - 1).abs().argmax()])
        lowest = float(torch.linalg.eigvalsh(matrix.detach()).min())
        if abs(furthest - 1) > _TRACE_TOLERANCE or lowest < -_ROUNDING:
            expected = "a density matrix (positive, trace 1) or a traceless observable"
            raise InputError(f"expected {expected}; the trace is {furthest:.6g}", self.key)
        return matrix / trace

    def _norm(self, matrices: Tensor) -> Tensor:
        norms = torch.linalg.matrix_norm(matrices, keepdim=True)
        size = float(self.written.matrices.abs().max())
        if not bool(((norms > _ROUNDING * size) & norms.isfinite()).all()):
            reason = "the state is zero or not finite"
            if self.written.names:
                reason += " at the nominal values of its parameters, or at others that they take"
            raise InputError(reason, self.key)
        return norms


def read_state(reader: Reader, entry: Any, key: str) -> State:
    """A label, a vector, a matrix or an operator expression. It follows its parameters."""
    dims = reader.scope.dims
    label = None if isinstance(entry, list) else _LABEL.fullmatch(str(entry).strip())
    if label:
        return State(Operator.constant(_product_ket(label, dims, entry, key)[:, None]), key)
    written = reader.operator(entry, key)
    levels = prod(dims)
    rows, columns = written.matrices.shape[1:]
    if columns == 1 and rows != levels:
        expected = f"a nonzero ket of {levels} amplitudes"
        raise InputError(f"wrong dimension: expected {expected}, got {rows}", key)
    if rows != levels or columns not in (1, levels):
        expected = f"a {levels}×{levels} matrix"
        raise InputError(f"wrong dimension: expected {expected}, got shape {(rows, columns)}", key)
    return State(written, key)
