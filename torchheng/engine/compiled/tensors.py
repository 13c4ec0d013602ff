"""Arithmetic for C-integrals inside kernels, with four pulses in the lanes.

Matrices are (n, n, LANES) and block diagonal. A tensor series is (1 + n + n² + …, LANES): its
degrees in turn, each flattened as in `engine.signature`.
"""

from typing import NamedTuple

import numpy as np

from torchheng.engine.compiled.jit import inline, routine
from torchheng.engine.compiled.lanes import LANES, add_to_row, row, set_row


class Space(NamedTuple):
    """The n coordinates, and the tensors over them."""

    edges: np.ndarray  # where each block starts, and then n
    levels: np.ndarray  # where each degree starts in a series, and then its length


class View(NamedTuple):
    """Entry (i, j) of a matrix is the row start + i · down + j · across of some array."""

    start: int
    down: int
    across: int


@routine
def add_view_product(
    sizes: tuple[int, int, int],
    a: np.ndarray,
    in_a: View,
    b: np.ndarray,
    in_b: View,
    out: np.ndarray,
    in_out: View,
) -> None:
    """out += a b, for `sizes` (rows, inner, columns). Four sums at a time share their factors."""
    rows, inner, columns = sizes
    for top in range(0, rows, 2):
        # An odd last row or column is computed twice, and written twice to the same place.
        bottom = min(top + 1, rows - 1)
        for left in range(0, columns, 2):
            right = min(left + 1, columns - 1)
            upper = in_out.start + top * in_out.down
            lower = in_out.start + bottom * in_out.down
            upper_left = row(out, upper + left * in_out.across)
            upper_right = row(out, upper + right * in_out.across)
            lower_left = row(out, lower + left * in_out.across)
            lower_right = row(out, lower + right * in_out.across)
            for k in range(inner):
                a_top = row(a, in_a.start + top * in_a.down + k * in_a.across)
                a_bottom = row(a, in_a.start + bottom * in_a.down + k * in_a.across)
                b_left = row(b, in_b.start + k * in_b.down + left * in_b.across)
                b_right = row(b, in_b.start + k * in_b.down + right * in_b.across)
                upper_left += a_top * b_left
                upper_right += a_top * b_right
                lower_left += a_bottom * b_left
                lower_right += a_bottom * b_right
            set_row(out, upper + left * in_out.across, upper_left)
            set_row(out, upper + right * in_out.across, upper_right)
            set_row(out, lower + left * in_out.across, lower_left)
            set_row(out, lower + right * in_out.across, lower_right)


@inline
def add_matrix_product(space: Space, a: np.ndarray, b: np.ndarray, out: np.ndarray) -> None:
    """out += a b."""
    n = len(a)
    for block in range(len(space.edges) - 1):
        start = space.edges[block]
        size = space.edges[block + 1] - start
        view = View(start * n + start, n, 1)
        add_view_product((size, size, size), a, view, b, view, out, view)


@routine
def add_images(space: Space, a: np.ndarray, vectors: np.ndarray, out: np.ndarray) -> None:
    """out += a v, for each v of some `vectors`, which follow one another."""
    n = len(a)
    count = vectors.size // (n * LANES)
    for block in range(len(space.edges) - 1):
        start = space.edges[block]
        size = space.edges[block + 1] - start
        view = View(start, 1, n)
        in_a = View(start * n + start, n, 1)
        add_view_product((size, size, count), a, in_a, vectors, view, out, view)


@inline
def transpose(a: np.ndarray, out: np.ndarray) -> None:
    """out = aᵀ."""
    n = len(a)
    for i in range(n):
        for j in range(n):
            set_row(out, i * n + j, row(a, j * n + i))


@routine
def add_tensor_product(
    space: Space, factor: float, a: np.ndarray, b: np.ndarray, lowest: int, out: np.ndarray
) -> None:
    """out += factor · a ⊗ b, truncated, with b's degrees from the `lowest` on.

    If that is at least 1, `out` may be `a`: each degree is complete before it is read.
    """
    levels = space.levels
    for degree in range(len(levels) - 1):
        for right in range(lowest, degree + 1):
            target = levels[degree]
            for i in range(levels[degree - right], levels[degree - right + 1]):
                entry = factor * row(a, i)
                for j in range(levels[right], levels[right + 1]):
                    add_to_row(out, target, entry * row(b, j))
                    target += 1


@routine
def add_turn(space: Space, turn: np.ndarray, series: np.ndarray, out: np.ndarray) -> None:
    """out += the change of a series when every index turns by the small matrix `turn`."""
    n = len(turn)
    for degree in range(1, len(space.levels) - 1):
        # The last index runs fastest, so turning it is one product for the whole degree.
        first, last = space.levels[degree], space.levels[degree + 1]
        add_images(space, turn, series[first:last], out[first:last])
        stride = n
        for _ in range(degree - 1):
            for block in range(len(space.edges) - 1):
                edge = space.edges[block]
                size = space.edges[block + 1] - edge
                in_turn = View(edge * n + edge, n, 1)
                for start in range(first + edge * stride, last, stride * n):
                    view = View(start, stride, 1)
                    add_view_product((size, size, stride), turn, in_turn, series, view, out, view)
            stride *= n


@inline
def add_scaled(factor: float, a: np.ndarray, out: np.ndarray) -> None:
    """out += factor · a, for arrays of any shape."""
    for index in range(a.size // LANES):
        add_to_row(out, index, factor * row(a, index))
