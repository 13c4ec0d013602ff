"""A weighted sum of squares of rows that are affine in two complex arrays, and its gradient."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from torchheng.engine.compiled.jit import Kernel
from torchheng.engine.compiled.lanes import clear, copy


class _Rows(NamedTuple):
    """The matrix in compressed sparse rows."""

    starts: np.ndarray
    columns: np.ndarray
    slopes: np.ndarray
    offset: np.ndarray
    blocks: np.ndarray  # which of the weights each row has


class SumOfSquares:
    """Σ weight · row², for rows = matrix · entries + offset. They come in blocks of `counts`.

    The entries are the real and imaginary parts of two arrays in turn, for each restart.
    """

    def __init__(self, matrix: csr_array, offset: np.ndarray, counts: Sequence[int]) -> None:
        starts, columns = matrix.indptr.astype(np.uint64), matrix.indices.astype(np.uint64)
        blocks = np.repeat(np.arange(len(counts)), counts)
        self._rows = _Rows(starts, columns, matrix.data, offset, blocks)
        self._entries = matrix.shape[1]

    def __call__(
        self, weights: Sequence[float], first: np.ndarray, second: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The values (restarts,), and their gradients in both arrays."""
        restarts = len(first)
        if 2 * (first.size + second.size) != restarts * self._entries:
            raise ValueError(f"expected {self._entries} real entries for each restart")
        values = np.empty(restarts)
        in_first = np.empty(first.shape, complex)
        in_second = np.empty(second.shape, complex)
        arrays = (first.ravel(), second.ravel(), values, in_first.ravel(), in_second.ravel())
        _evaluate(1, 0, self._rows, np.array(weights, float), *arrays)
        return values, in_first, in_second


@Kernel
def _evaluate(
    _: int,
    __: int,
    rows: _Rows,
    weights: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    values: np.ndarray,
    in_first: np.ndarray,
    in_second: np.ndarray,
) -> None:
    """All the restarts, which are little enough work for a single task."""
    ahead = len(first) // len(values)
    behind = len(second) // len(values)
    entries = np.empty(ahead + behind, np.complex128)
    in_entries = np.empty(ahead + behind, np.complex128)
    parts, in_parts = entries.view(np.float64), in_entries.view(np.float64)
    for restart in range(len(values)):
        copy(first[restart * ahead : (restart + 1) * ahead], entries)
        copy(second[restart * behind : (restart + 1) * behind], entries[ahead:])
        clear(in_entries)
        value = 0.0
        for row in range(len(rows.offset)):
            total = rows.offset[row]
            for place in range(rows.starts[row], rows.starts[row + 1]):
                total += rows.slopes[place] * parts[rows.columns[place]]
            weighted = weights[rows.blocks[row]] * total
            value += weighted * total
            for place in range(rows.starts[row], rows.starts[row + 1]):
                in_parts[rows.columns[place]] += 2 * weighted * rows.slopes[place]
        values[restart] = value
        copy(in_entries[:ahead], in_first[restart * ahead :])
        copy(in_entries[ahead:], in_second[restart * behind :])
