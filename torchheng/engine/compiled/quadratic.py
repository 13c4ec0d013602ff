"""A weighted sum of squares of rows that are affine in two complex arrays, and its gradient."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from torchheng.engine.compiled.jit import Kernel
from torchheng.engine.compiled.lanes import clear, copy


class Rows(NamedTuple):
    """The matrix in compressed sparse rows."""

    starts: np.ndarray
    columns: np.ndarray
    slopes: np.ndarray
    offset: np.ndarray
    blocks: np.ndarray  # which of the weights each row has


def rows_of(matrix: csr_array, offset: np.ndarray, counts: Sequence[int]) -> Rows:
    """The rows come in blocks of `counts`, each with a weight of its own."""
    starts, columns = matrix.indptr.astype(np.uint64), matrix.indices.astype(np.uint64)
    blocks = np.repeat(np.arange(len(counts)), counts)
    return Rows(starts, columns, matrix.data, offset, blocks)


class SumOfSquares:
    """Σ weight · row², for rows = matrix · entries + offset. They come in blocks of `counts`.

    The entries are the real and imaginary parts of two arrays in turn, for each restart.
    """

    def __init__(self, matrix: csr_array, offset: np.ndarray, counts: Sequence[int]) -> None:
        self._rows = rows_of(matrix, offset, counts)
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
        work = 2 * len(self._rows.slopes) + self._entries
        _evaluate(restarts, work, self._rows, np.array(weights, float), *arrays)
        return values, in_first, in_second


@Kernel
def _evaluate(
    start: int,
    end: int,
    rows: Rows,
    weights: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    values: np.ndarray,
    in_first: np.ndarray,
    in_second: np.ndarray,
) -> None:
    """A task is one restart."""
    ahead = len(first) // len(values)
    behind = len(second) // len(values)
    entries = np.empty(ahead + behind, np.complex128)
    in_entries = np.empty(ahead + behind, np.complex128)
    parts, in_parts = entries.view(np.float64), in_entries.view(np.float64)
    for restart in range(start, end):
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
